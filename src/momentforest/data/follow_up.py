"""Who was assigned what, and what became of them: the rows of a comparison before any outcome was lost."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from momentforest.data.design import Design


class Censoring(NamedTuple):
    """What makes a study's one outcome a censored time."""

    event: str
    horizon: float
    scale: str

    def describe(self, time: str) -> str:
        """The outcome in words, given the time's."""
        if self.scale == "time":
            return f"the mean of {time} up to {self.horizon:g}"
        return f"the chance that {time} exceeds {self.horizon:g}"


class Study(NamedTuple):
    """The columns of a comparison by their roles, and how to learn from them."""

    outcomes: tuple[str, ...]
    treatments: tuple[str, ...]
    adjusters: tuple[str, ...]  # `by`, the controls and the fixed effects
    categorical: tuple[str, ...] = ()
    fixed_effects: tuple[str, ...] = ()
    base: Any = None
    propensity: Any = None
    lost: str = "drop"
    censoring: Censoring | None = None
    seed: int = 0
    n_jobs: int = -1
    supplied: bool = False  # whether the fit had chances of assignment that `propensity` does not hold

    @property
    def measured(self) -> tuple[str, ...]:
        """The columns in which a gap is a lost outcome."""
        return self.outcomes if self.censoring is None else (*self.outcomes, self.censoring.event)


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The rows that lack nothing but perhaps an outcome."""

    study: Study
    frame: pd.DataFrame
    design: Design


class CompleteFollowUp(FollowUp):
    """One in which every outcome was seen. It is not saved, so that such a fit's file holds no more rows."""

    def __repr__(self) -> str:
        return "the rows, of which none was lost"
