"""Scores that partial the controls out of a linear model: PLR and PLIV."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import code_treatment, is_categorical, numeric
from momentforest.dml.fitting import BaseScore, Fitting, Problem, one_name, some_names
from momentforest.inference.linear import projection_scores
from momentforest.inference.scores import Scores
from momentforest.learners.cross_fit import Nuisance

ABSORBED, NEARLY_ABSORBED = 1e-4, 1e-2  # shares of a regressor's variance that the controls leave


@dataclass(frozen=True)
class PLR(BaseScore):
    """Partially linear regression: outcome = θ·treatment + g(controls) + noise.

    The nuisances are `outcome` and `treatment`, the conditional means given the controls.

    Parameters
    ----------
    outcome : str
        A numeric column.
    treatment : str or list of str
        One or several columns, estimated jointly. Labels become one indicator per arm beside the base.
    controls : list of str
        Columns to adjust for. They may hold text and gaps.
    categorical : list of str
        Controls whose numbers are labels.
    base : optional
        The untreated level of a single treatment, if it is not the lowest or a word such as "control".
    """

    outcome: str
    treatment: str | Sequence[str]
    controls: Sequence[str] = ()
    _: KW_ONLY
    categorical: Sequence[str] = ()
    base: object = None

    def __post_init__(self) -> None:
        names = some_names("treatment", self.treatment)
        self._settle(
            outcome=one_name("outcome", self.outcome), treatment=names[0] if len(names) == 1 else names
        )
        self._check_roles()
        if self.base is not None and len(names) > 1:
            raise InputError(
                "base applies to a single treatment; order the categories of each column instead."
            )

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, *some_names("treatment", self.treatment))

    def describe(self) -> str:
        return f"Partially linear effect of {listing(self.variables[1:])} on {self.outcome!r}"

    def _bind(self, frame: pd.DataFrame) -> Problem:
        outcome = Nuisance("outcome", numeric(frame[self.outcome]))
        treatment = _regressors("treatment", frame, self.variables[1:], self.base)

        def scores(fitting: Fitting) -> Scores:
            y, d = _residuals(fitting, outcome, treatment)
            if d.shape[1] == 1:
                return fitting.linear(d[:, 0] ** 2, d[:, 0] * y)
            sample = fitting.sample
            return projection_scores(
                y[:, None], d, list(treatment.terms), sample.weights, fitting.folds, sample.clusters
            )

        nuisances = {"outcome": 1, "treatment": len(treatment.terms)}
        return Problem(treatment.terms, nuisances, scores, treatment.arms, notes=treatment.notes)


@dataclass(frozen=True)
class PLIV(BaseScore):
    """Partially linear instrumental variables: PLR with a treatment that is confounded beyond the controls.

    The nuisances are `outcome`, `treatment` and `instrument`, the conditional means given the controls.

    Parameters
    ----------
    outcome, treatment : str
        The treatment is a quantity or has two values.
    controls, categorical, base
        As in `PLR`.
    instrument : str or list of str
        Several instruments are combined by the first stage of two-stage least squares.
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    instrument: str | Sequence[str] = ()
    _: KW_ONLY
    categorical: Sequence[str] = ()
    base: object = None

    def __post_init__(self) -> None:
        names = some_names("instrument", self.instrument)
        self._settle(
            outcome=one_name("outcome", self.outcome),
            treatment=one_name("treatment", self.treatment),
            instrument=names[0] if len(names) == 1 else names,
        )
        self._check_roles()

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment, *some_names("instrument", self.instrument))

    def describe(self) -> str:
        return (
            f"Partially linear effect of {self.treatment!r} on {self.outcome!r}, "
            f"instrumented by {listing(self.variables[2:])}"
        )

    def _bind(self, frame: pd.DataFrame) -> Problem:
        outcome = Nuisance("outcome", numeric(frame[self.outcome]))
        treatment = _regressors("treatment", frame, [self.treatment], self.base)
        instrument = _regressors("instrument", frame, self.variables[2:], None)
        if len(treatment.terms) > 1:
            raise InputError(f"Column {self.treatment!r} has more than two labels; PLIV takes one treatment.")

        def scores(fitting: Fitting) -> Scores:
            y, d, z = _residuals(fitting, outcome, treatment, instrument)
            slopes, fitting.first_stage_f = _first_stage(fitting, d[:, 0], z)
            combined = z[:, 0] if z.shape[1] == 1 else z @ slopes
            return fitting.linear(combined * d[:, 0], combined * y)

        nuisances = {"outcome": 1, "treatment": 1, "instrument": len(instrument.terms)}
        strata = treatment.arms if instrument.arms is None else instrument.arms
        return Problem(treatment.terms, nuisances, scores, strata, notes=treatment.notes)


class _Regressors(NamedTuple):
    nuisance: Nuisance
    terms: tuple[str, ...]
    arms: Ints | None
    notes: tuple[str | None, ...]


def _regressors(role: str, frame: pd.DataFrame, names: Sequence[str], base: object) -> _Regressors:
    coded = [code_treatment(frame[name], base) for name in names]
    # Numbers keep their own values, 1/2 included, as those are what supplied predictions predict.
    values = np.column_stack(
        [
            each.values if base is not None or is_categorical(frame[name]) else numeric(frame[name])
            for name, each in zip(names, coded, strict=True)
        ]
    )
    terms = tuple(term for each in coded for term in each.terms)
    if len(terms) > 1:
        centred = values - values.mean(axis=0)
        pivots = np.abs(np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r")))
        if pivots.min() < 1e-7:
            raise InputError(
                f"The {role} {terms[pivots.argmin()]!r} repeats or combines those before it; leave it out."
            )
    nuisance = Nuisance(role, values, labels=[f"{role} {term}" for term in terms] if len(terms) > 1 else ())
    return _Regressors(nuisance, terms, coded[0].arms, tuple(each.note for each in coded))


def _residuals(fitting: Fitting, outcome: Nuisance, *regressors: _Regressors) -> list[Floats]:
    """What the controls leave of the outcome and of each regressor. Something must be left of the latter."""
    nuisances = [outcome, *(each.nuisance for each in regressors)]
    residuals = [
        each.target - mean for each, mean in zip(nuisances, fitting.predict(*nuisances), strict=True)
    ]
    for each, left in zip(regressors, residuals[1:], strict=True):
        shares = (left**2).mean(axis=0) / each.nuisance.target.var(axis=0)
        for term, share in zip(each.terms, shares, strict=True):
            finding = (
                f"The controls predict {1 - share:.2%} of the variance of the {each.nuisance.name} {term!r}"
            )
            if share < ABSORBED:
                raise InputError(
                    f"{finding}, so no effect is identified; leave out the controls that determine it."
                )
            if share < NEARLY_ABSORBED:
                fitting.warnings.append(
                    f"{finding}. If they determine it, the estimate is only the learner's error."
                )
    return residuals


def _first_stage(fitting: Fitting, treatment: Floats, instruments: Floats) -> tuple[Floats, float]:
    """The instruments' slopes, and the robust Wald statistic that all are zero over their number."""
    weighted = instruments.T * fitting.sample.weights
    moment = weighted @ treatment
    slopes = np.linalg.solve(weighted @ instruments, moment).astype(np.float64)
    sums = fitting.unit_sums(instruments * (treatment - instruments @ slopes)[:, None])
    try:
        return slopes, float(moment @ np.linalg.solve(sums.T @ sums, moment)) / len(slopes)
    except np.linalg.LinAlgError:  # the instruments predict the treatment without error
        return slopes, np.inf
