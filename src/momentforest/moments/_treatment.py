"""The effect of a treatment: binary, a dose or several arms, on one outcome or several."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, check_choice, listing
from momentforest.core.types import PerRow
from momentforest.data.coding import outcome_notes
from momentforest.data.follow_up import Study
from momentforest.data.sample import Sample
from momentforest.moments import _propensity
from momentforest.moments import _regressors as regression
from momentforest.moments._known_blocks import for_mean_effect
from momentforest.moments._stack import Stacked, stack
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.lost.completing import LOST, follow
from momentforest.moments.model import Model, Splitting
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
    lost : {"drop", "adjust"}
        Drop the rows without an outcome, or keep them by a doubly robust adjustment for loss that the
        treatment, the controls, the fixed effects and a forest's `by` explain.
    """

    outcome: str | Sequence[str]
    treatment: str | Sequence[str]
    controls: Sequence[str] = ()
    _: KW_ONLY
    fixed_effects: Sequence[str] = ()
    base: Any = None
    propensity: Any = field(default=None, hash=False)
    lost: str = "drop"

    def __post_init__(self) -> None:
        self._settle_names(several=("outcome", "treatment"), controls=True, fixed_effects=True)
        self._settle(base=self.base.item() if isinstance(self.base, np.generic) else self.base)
        self._settle(propensity=_propensity.checked(self.propensity))
        check_choice("lost", self.lost, LOST)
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
        if self.lost == "adjust" or self._study(Splitting()).censoring is not None:
            raise InputError("stack cannot adjust for lost or censored outcomes; fit this model as it is.")
        return stack(self, data)

    @property
    def _labels(self) -> tuple[str, ...]:
        """The columns to absorb even if they hold numbers."""
        return tuple(self.fixed_effects)

    def _study(self, splitting: Splitting) -> Study:
        known = _propensity.named_columns(self.propensity)
        names = dict.fromkeys((*splitting.by, *self.controls, *self.fixed_effects, *known))
        return Study(
            tuple(self.outcome),
            tuple(self.treatment),
            tuple(name for name in names if name not in self.treatment),
            (*splitting.categorical, *self._labels),
            tuple(self.fixed_effects),
            self.base,
            self.propensity,
            self.lost,
            seed=splitting.seed,
            n_jobs=splitting.n_jobs,
        )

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
        """The equations hold the completed outcomes, and their sample the columns as given."""
        study, sampling = self._study(splitting or Splitting()), (weights, cluster, frequency)
        sample, completed, record, notes = follow(data, study, self.columns, sampling, expand)
        equations = self._equations(replace(sample, frame=completed))
        return replace(
            equations,
            sample=replace(equations.sample, frame=sample.frame),
            notes=(*sample.notes, *outcome_notes(sample.frame, self.outcome), *notes, *equations.notes),
            follow_up=record,
        )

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
        others = [name for name in self.controls if name not in self._labels]
        controls, notes = regression.bind_controls(frame, others, self._labels, weights)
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
