"""Partially linear instrumental variables."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing
from momentforest.data.coding import code_outcome
from momentforest.dml.fitting import Fitting, Problem, one_name, some_names
from momentforest.dml.scores._partialling import PartiallyLinear, code_regressors, partial_out
from momentforest.inference.scores import Scores
from momentforest.learners.cross_fit import Nuisance
from momentforest.moments.algebra import gram
from momentforest.moments.first_stage import are_many, jackknifed, strength


@dataclass(frozen=True)
class PLIV(PartiallyLinear):
    """Partially linear instrumental variables: PLR with a treatment that is confounded beyond the controls.

    The nuisances are `outcome`, `treatment` and `instrument`, the conditional means given the controls.

    Parameters
    ----------
    outcome, treatment : str
        The treatment is a quantity or has two values.
    controls, categorical, base, fixed_effects
        As in `PLR`.
    instrument : str or list of str
        Several instruments are combined by the first stage of two-stage least squares. With 20 or more,
        such as the labels of examiners, each row's first stage comes from the other rows or clusters.
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    instrument: str | Sequence[str] = ()
    _: KW_ONLY
    categorical: Sequence[str] = ()
    base: object = None
    fixed_effects: Sequence[str] = ()

    def __post_init__(self) -> None:
        names = some_names("instrument", self.instrument)
        self._settle(
            outcome=one_name("outcome", self.outcome),
            treatment=one_name("treatment", self.treatment),
            instrument=names[0] if len(names) == 1 else names,
        )
        self._check_roles()

    @property
    def _modelled(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment, *some_names("instrument", self.instrument))

    def describe(self) -> str:
        return (
            f"Partially linear effect of {self.treatment!r} on {self.outcome!r}, "
            f"instrumented by {listing(self._modelled[2:])}{self._describe_effects()}"
        )

    def _bind(self, frame: pd.DataFrame) -> Problem:
        outcome = Nuisance("outcome", code_outcome(frame[self.outcome]).values)
        treatment = code_regressors("treatment", frame, [self.treatment], self.base)
        instrument = code_regressors("instrument", frame, self._modelled[2:], None)
        if len(treatment.terms) > 1:
            raise InputError(f"Column {self.treatment!r} has more than two labels; PLIV takes one treatment.")

        def scores(fitting: Fitting) -> Scores:
            residuals = partial_out(self, fitting, outcome, treatment, instrument)
            d, z = residuals.regressors
            weights, design = fitting.sample.weights, fitting.sample.design
            if are_many(z.shape[1]):
                z, excess, notes = jackknifed(
                    residuals.outcome, d, z, instrument.nuisance.target, weights, design
                )
                fitting.warnings += notes
                fitting.sample = replace(fitting.sample, design=replace(design, excess=excess))
            found = strength(d[:, 0], z, np.ones_like(d), weights, design)
            fitting.first_stage_f = found / residuals.inflation**2
            if z.shape[1] > 1:
                z = z @ np.linalg.solve(gram(z, z, weights), gram(z, d, weights))
            return fitting.regression(z[:, 0], d[:, 0], residuals.inflated_outcome(z, weights))

        nuisances = {"outcome": 1, "treatment": 1, "instrument": len(instrument.terms)}
        strata = treatment.arms if instrument.arms is None else instrument.arms
        return Problem(treatment.terms, nuisances, scores, strata, notes=treatment.notes)
