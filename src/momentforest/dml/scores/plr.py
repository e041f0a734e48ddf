"""Partially linear regression."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from momentforest.analysis.levels import Observed
from momentforest.analysis.sensitivity import BiasScores
from momentforest.core.errors import InputError, listing
from momentforest.data.coding import code_outcome
from momentforest.data.design import Design
from momentforest.dml.fitting import Fitting, Problem, one_name, some_names
from momentforest.dml.scores._partialling import PartiallyLinear, Residuals, code_regressors, partial_out
from momentforest.inference.linear import projection_scores
from momentforest.inference.row_scores import RowScores
from momentforest.inference.scores import Scores
from momentforest.learners.cross_fit import Nuisance


@dataclass(frozen=True)
class PLR(PartiallyLinear):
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
    fixed_effects : list of str
        Columns of labels, such as unit and year, each of whose levels has an intercept of its own.
    """

    outcome: str
    treatment: str | Sequence[str]
    controls: Sequence[str] = ()
    _: KW_ONLY
    categorical: Sequence[str] = ()
    base: object = None
    fixed_effects: Sequence[str] = ()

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
    def _modelled(self) -> tuple[str, ...]:
        return (self.outcome, *some_names("treatment", self.treatment))

    def describe(self) -> str:
        return (
            f"Partially linear effect of {listing(self._modelled[1:])} on {self.outcome!r}"
            + self._describe_effects()
        )

    def _bind(self, frame: pd.DataFrame) -> Problem:
        outcome = Nuisance("outcome", code_outcome(frame[self.outcome]).values)
        treatment = code_regressors("treatment", frame, self._modelled[1:], self.base)

        def scores(fitting: Fitting) -> Scores:
            residuals = partial_out(self, fitting, outcome, treatment)
            d = residuals.regressors[0]
            y = residuals.inflated_outcome(d, fitting.sample.weights)
            fitting.bias_scores = _bias_scores(residuals, fitting.sample.design)
            if d.shape[1] == 1:
                return fitting.regression(d[:, 0], d[:, 0], y)
            sample = fitting.sample
            return projection_scores(
                y[:, None], d, list(treatment.terms), sample.weights, fitting.folds, sample.clusters
            )

        nuisances = {"outcome": 1, "treatment": len(treatment.terms)}
        observed = Observed(outcome.target[:, None], (self.outcome,), ())
        return Problem(
            treatment.terms, nuisances, scores, treatment.arms, notes=treatment.notes, observed=observed
        )


def _bias_scores(residuals: Residuals, design: Design) -> BiasScores:
    """A term's Riesz weight is what the controls and other terms leave of it, over the variance of that."""
    d, weights = residuals.regressors[0], design.weights / design.weights.sum()
    size = np.sqrt(weights @ d**2)
    inverse = np.linalg.pinv((d.T * weights) @ d / size / size[:, None]) / size / size[:, None]
    riesz = d @ inverse
    theta = (weights * residuals.outcome) @ riesz
    errors = (residuals.outcome - d @ theta)[:, None]
    scores = RowScores((), theta + riesz * residuals.inflation * errors, design, riesz)
    return BiasScores(scores, errors, np.diag(inverse)[None])
