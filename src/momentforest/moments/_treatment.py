"""The effect of a treatment: binary, a dose or several arms, on one outcome or several."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing
from momentforest.data.sample import Sample
from momentforest.moments import _propensity
from momentforest.moments import _regressors as regression
from momentforest.moments._known_blocks import for_mean_effect
from momentforest.moments._stack import Stacked, stack
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.model import Model
from momentforest.moments.pooled import PooledFit


@dataclass(frozen=True, repr=False)
class Treatment(Model):
    """outcome = α(Z) + τ(Z)·treatment + β·controls + error, where τ is the target.

    Parameters
    ----------
    outcome : str or list of str
        With several outcomes, terms are named ``outcome:treatment``.
    treatment : str or list of str
        Labels (text, booleans, categories) and two numbers one apart are arms; other numbers are a
        dose. With more than two arms, terms are named ``treatment[arm]``.
    controls : list of str
        Adjusted for with coefficients common to all leaves. Labels are absorbed as fixed effects.
    fixed_effects : list of str
        Columns to absorb as fixed effects even if they hold numbers.
    base : optional
        The arm that the others are compared with. Naming one makes a numeric column's values arms.
    propensity : float, str or dict, optional
        The known probability of treatment: a number or a column. For several arms, a dict of either by
        arm, which may leave one out. Rows are weighted by its inverse, and a forest does not estimate it.
    """

    outcome: str | Sequence[str]
    treatment: str | Sequence[str]
    controls: Sequence[str] = ()
    _: KW_ONLY
    fixed_effects: Sequence[str] = ()
    base: Any = None
    propensity: Any = field(default=None, hash=False)

    def __post_init__(self) -> None:
        self._settle_names(several=("outcome", "treatment"), controls=True, fixed_effects=True)
        self._settle(base=self.base.item() if isinstance(self.base, np.generic) else self.base)
        self._settle(propensity=_propensity.checked(self.propensity))
        if self.propensity is not None and len(self.treatment) > 1:
            raise InputError(
                f"propensity needs one treatment column; combine {listing(self.treatment)} into one."
            )

    @property
    def columns(self) -> tuple[str, ...]:
        names = (*self.outcome, *self.treatment, *self.controls, *self.fixed_effects)
        return tuple(dict.fromkeys((*names, *_propensity.named_columns(self.propensity))))

    def describe(self) -> str:
        adjusted = regression.adjusted_for(*self.controls, *self.fixed_effects)
        return f"Effect of {listing(self.treatment)} on {listing(self.outcome)}{adjusted}"

    def stack(self, data: pd.DataFrame) -> Stacked:
        """The same comparison with one line per row, arm and outcome, and a single effect.

        A tree that splits on the result's `by` columns then groups the arms or outcomes whose
        effects are equal. Fit it with the result's `cluster`, as each row appears several times.
        """
        return stack(self, data)

    def _pooled(self, equations: Equations) -> PooledFit:
        fit, design = super()._pooled(for_mean_effect(equations)), equations.sample.design
        # The clusters are counted as they were given.
        return replace(fit, n_clusters=None if design.groups is None else design.n_units)

    def _equations(self, sample: Sample) -> LinearEquations:
        frame, ones = sample.frame, np.ones((len(sample), 1))
        treatment = regression.treatments(frame, self.treatment, self.base)
        weights = sample.weights
        if self.propensity is not None:
            sample, weights = _propensity.with_propensities(
                sample, self.propensity, self.treatment[0], self.base
            )
        controls, notes = regression.bind_controls(frame, self.controls, self.fixed_effects, weights)
        if np.ptp(weights / sample.weights) > 1e-9:
            notes += ("Rows are weighted by the inverse of their known probability of assignment.",)
        if controls is not None or len(self.treatment) > 1:
            regression.require_variation(treatment, ones, controls, weights)
        return LinearEquations(
            sample=sample,
            weights=weights,
            terms=regression.outcome_terms(self.outcome, treatment.terms),
            arms=treatment.arms,
            notes=(*treatment.notes, *notes),
            outcomes=regression.outcome_values(frame, self.outcome),
            targets=treatment.values,
            nuisances=ones,
            instruments=ones[:, :0],
            controls=controls,
            kind="treatment",
        )
