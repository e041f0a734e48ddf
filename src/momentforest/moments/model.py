"""What every moment model offers."""

from abc import ABC, abstractmethod
from dataclasses import fields, replace
from typing import Any, NamedTuple

import pandas as pd

from momentforest.core.errors import InputError, as_names, listing
from momentforest.core.types import PerRow
from momentforest.data.coding import outcome_notes
from momentforest.data.sample import Sample, select_rows
from momentforest.data.synopsis import Synopsis
from momentforest.moments.equations import Equations, Unidentified
from momentforest.moments.pooled import PooledFit
from momentforest.moments.solve import solve


class Splitting(NamedTuple):
    """What a tree or forest will split on, for a model that must adjust for those columns itself."""

    by: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    seed: int = 0
    n_jobs: int = -1


class Model(ABC):
    """A moment condition in named columns. Fit it pooled, or hand it to a tree or a forest."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns that the model reads. A row with a gap in one of them is dropped."""

    @abstractmethod
    def describe(self) -> str:
        """The model in one line of plain words."""

    @abstractmethod
    def _equations(self, sample: Sample) -> Equations:
        """Check the usable rows and turn them into equations."""

    def _bind(
        self,
        data: pd.DataFrame,
        weights: PerRow = None,
        cluster: PerRow = None,
        frequency: PerRow = None,
        *,
        expand: bool = False,
        splitting: Splitting | None = None,
    ) -> Equations:
        """`expand` repeats counted rows, for methods that split or resample them."""
        outcomes = as_names("outcome", getattr(self, "outcome", ()))
        sample = select_rows(data, self.columns, weights, cluster, frequency, outcomes)
        equations = self._equations(sample.expanded() if expand else sample)
        notes = (*sample.notes, *outcome_notes(sample.frame, outcomes))
        return replace(equations, notes=(*notes, *equations.notes)) if notes else equations

    def fit(
        self, data: pd.DataFrame, weights: PerRow = None, cluster: PerRow = None, frequency: PerRow = None
    ) -> PooledFit:
        """Estimate one set of parameters for all rows.

        Parameters
        ----------
        data : DataFrame
        weights : str or array, optional
            Sampling weights: a column's name, or one value per row. Weight 0 drops a row.
        cluster : str, list of two str, or array, optional
            Groups of rows that may be dependent, for the standard errors. Two columns cluster both ways.
        frequency : str or array, optional
            How many identical observations each row stands for.
        """
        equations = self._bind(data, weights, cluster, frequency)
        # Not in `_pooled`, since a forest must be able to shed its rows and keep that estimate.
        return replace(self._pooled(equations), _follow_up=equations.follow_up)

    def _pooled(self, equations: Equations) -> PooledFit:
        try:
            estimate = solve(equations)
        except Unidentified as cause:
            raise self._refusal(equations, cause) from None
        return PooledFit._of(self.describe(), equations, estimate, Synopsis.of(self, equations.sample))

    def _refusal(self, equations: Equations, cause: Unidentified) -> InputError:
        remedy = self._remedy()
        if cause.culprits:
            return InputError(
                f"{listing(cause.culprits)} cannot be estimated: {cause}. To mend this, {remedy}"
            )
        return InputError(
            f"{listing(equations.terms)} cannot be estimated: {cause}. {self.describe()}: {remedy}"
        )

    def _population(self, target: str) -> str:
        """Which of the equations' rows a forest averages over, when it is asked for `target`."""
        return target

    def _remedy(self) -> str:
        return "use more rows or fewer regressors."

    def _settle(self, **values: Any) -> None:
        """Replace fields of a frozen model by their checked forms, while it is being constructed."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _settle_names(
        self, single: tuple[str, ...] = (), several: tuple[str, ...] = (), **optional: bool
    ) -> None:
        """Check the fields that name columns. A keyword names an optional field, True if it takes several."""
        role_of: dict[str, str] = {}
        for role in (*single, *several, *optional):
            names = as_names(role, getattr(self, role))
            takes_several = role in several or optional.get(role, False)
            if (not names and role not in optional) or (len(names) > 1 and not takes_several):
                wanted = "at least one column" if takes_several else "one column"
                raise InputError(f"{role} must name {wanted}; got {getattr(self, role)!r}.")
            self._settle(**{role: names if takes_several else names[0] if names else None})
            for name in names:
                if role_of.setdefault(name, role) != role:
                    raise InputError(
                        f"Column {name!r} is given as both {role_of[name]} and {role}; choose one."
                    )

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={value!r}"
            for field in fields(self)  # type: ignore[arg-type]
            if field.repr and (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"
