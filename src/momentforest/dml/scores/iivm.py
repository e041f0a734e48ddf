"""The doubly robust score for the effect on those whom a binary instrument moves."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from momentforest.core.errors import check_between
from momentforest.data.coding import code_outcome
from momentforest.dml.fitting import BaseScore, Fitting, Problem, one_name
from momentforest.dml.scores._arms import adopt, by_arm, code_binary, contrast, weights_of, within_levels
from momentforest.inference.scores import Scores
from momentforest.learners.cross_fit import Nuisance


@dataclass(frozen=True)
class IIVM(BaseScore):
    """The interactive IV model: the average effect among those whom a binary instrument moves.

    The nuisances are `outcome_0`, `outcome_1`, `treatment_0` and `treatment_1`, the conditional means at
    each value of the instrument, and `instrument`, its probability. One-sided compliance needs no option.

    Parameters
    ----------
    outcome, treatment, instrument : str
        The treatment and the instrument have two values each.
    controls, categorical, base, clip
        As in `IRM`.
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    instrument: str = ""
    _: KW_ONLY
    clip: float = 0.01
    categorical: Sequence[str] = ()
    base: object = None

    _absorbs: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._settle(
            **{
                role: one_name(role, getattr(self, role) or None)
                for role in ("outcome", "treatment", "instrument")
            }
        )
        self._check_roles()
        check_between("clip", self.clip, 0, 0.5, "[)")

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment, self.instrument)

    @property
    def _population(self) -> str:
        return "compliers"

    def describe(self) -> str:
        return f"Effect of {self.treatment!r} on {self.outcome!r} among those moved by {self.instrument!r}"

    def _bind(self, frame: pd.DataFrame) -> Problem:
        y, treatment = code_outcome(frame[self.outcome]).values, code_binary(frame[self.treatment], self.base)
        instrument = code_binary(frame[self.instrument], None, quiet=True)
        d, z = treatment.values[:, 0], instrument.values[:, 0]
        nuisances = [
            *by_arm("outcome", y, instrument),
            *by_arm("treatment", d, instrument),
            Nuisance("instrument", z),
        ]

        def scores(fitting: Fitting) -> Scores:
            g0, g1, r0, r1, _ = fitting.predict(*nuisances)
            m = fitting.clip("instrument", self.clip)
            if fitting.absorbed is None:
                riesz = weights_of(z, m).riesz[:, 0]
                found = fitting.linear(contrast(d, z, r0, r1, riesz), contrast(y, z, g0, g1, riesz), riesz)
            else:
                y_left, d_left = y - (1 - m) * g0 - m * g1, d - (1 - m) * r0 - m * r1
                arms, chance, guess = z.astype(np.int64), np.column_stack([1 - m, m]), 0 * d[:, None]
                found = adopt(fitting, within_levels(fitting, arms, chance, "all", guess, y_left, d_left))
            assert fitting.row_scores is not None
            slopes = fitting.row_scores.slopes
            uptake = np.ones(len(d)) if slopes is None else slopes[:, 0]
            share = np.average(uptake, weights=fitting.sample.weights)
            variance = float(np.sum(fitting.unit_sums(uptake[:, None] - share) ** 2)) / len(d) ** 2
            fitting.first_stage_f = float(share**2 / variance) if variance else np.inf
            return found

        names = {nuisance.name: 1 for nuisance in nuisances}
        return Problem(
            treatment.terms,
            names,
            scores,
            instrument.arms,
            self.instrument,
            (treatment.note, instrument.note),
        )
