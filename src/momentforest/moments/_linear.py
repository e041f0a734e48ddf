"""Linear regression whose coefficients vary."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from momentforest.core.errors import InputError, as_names, listing
from momentforest.data.sample import Sample
from momentforest.moments import _regressors as regression
from momentforest.moments.equations import LinearEquations
from momentforest.moments.model import Model


@dataclass(frozen=True, repr=False)
class Linear(Model):
    """outcome = α(Z) + θ(Z)·regressors + β·common + error.

    Parameters
    ----------
    outcome : str or list of str
    regressors : list of str
        Labels become one indicator for each level beside the first. With no regressors the target
        is the intercept, which gives a regression forest.
    common : list of str
        Columns whose coefficients all leaves share, whether or not they are among `regressors`.
        Labels are absorbed as fixed effects.
    fixed_effects : list of str
        Columns to absorb as fixed effects even if they hold numbers.
    targets : list of str
        The coefficients to report and to split for, which may include ``"intercept"``. The others
        still vary by leaf. By default, every regressor that is not common.
    intercept : bool
    """

    outcome: str | Sequence[str]
    regressors: Sequence[str] = ()
    _: KW_ONLY
    common: Sequence[str] = ()
    fixed_effects: Sequence[str] = ()
    targets: Sequence[str] = ()
    intercept: bool = True

    def __post_init__(self) -> None:
        common = as_names("common", self.common)
        varying = [name for name in as_names("regressors", self.regressors) if name not in common]
        self._settle(
            regressors=varying, targets=as_names("targets", self.targets), intercept=bool(self.intercept)
        )
        self._settle_names(several=("outcome",), regressors=True, common=True, fixed_effects=True)
        regression.check_targets(self.targets, self.regressors, self.intercept)
        if not self.intercept and (self.common or self.fixed_effects):
            raise InputError("common and fixed_effects need an intercept; leave out intercept=False.")

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.outcome, *self.regressors, *self.common, *self.fixed_effects)

    def describe(self) -> str:
        adjusted = regression.adjusted_for(*self.common, *self.fixed_effects)
        regressors = listing(self.regressors) or "a constant"
        return f"Linear regression of {listing(self.outcome)} on {regressors}{adjusted}"

    def _equations(self, sample: Sample) -> LinearEquations:
        frame, nothing = sample.frame, np.empty((len(sample), 0))
        block = regression.regressors(frame, self.regressors, self.intercept, self.targets)
        nuisances, targets = regression.split_targets(block, self.targets)
        controls, notes = regression.bind_controls(frame, self.common, self.fixed_effects, sample.weights)
        if controls is not None and controls.fixed_effects and regression.INTERCEPT in targets.terms:
            raise InputError(
                "Fixed effects absorb the intercept, so it cannot be a target; choose other targets."
            )
        slopes = np.arange(len(block.terms)) >= self.intercept
        regression.require_variation(block.pick(slopes), block.values[:, ~slopes], controls, sample.weights)
        return LinearEquations(
            sample=sample,
            weights=sample.weights,
            terms=regression.outcome_terms(self.outcome, targets.terms),
            notes=(*block.notes, *notes),
            outcomes=regression.outcome_values(frame, self.outcome),
            targets=targets.values,
            nuisances=nuisances.values,
            instruments=nothing,
            controls=controls,
        )
