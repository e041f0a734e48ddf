"""What PLR and PLIV share: coding regressors, and taking controls and fixed effects out of them."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError, as_names, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import level_codes
from momentforest.data.coding import CodedTreatment, code_treatment
from momentforest.data.columns import is_categorical, numeric
from momentforest.data.times import holds_times
from momentforest.dml.fitting import BaseScore, Fitting
from momentforest.dml.scores._within import Within
from momentforest.learners.cross_fit import Nuisance
from momentforest.learners.features import Features
from momentforest.moments.algebra import SINGULAR
from momentforest.moments.first_stage import are_many, has_many_labels, indicators

#: Shares of a regressor's variance that the controls leave. Below the first, what is left is a good learner's
#: error on a known function, and the fit is refused. Below the second it could be, and the user is warned.
ABSORBED, NEARLY_ABSORBED = 1e-4, 1e-2


class PartiallyLinear(BaseScore):
    """A score in which the controls enter additively, so that fixed effects can join them."""

    fixed_effects: Sequence[str]
    _absorbs: ClassVar[bool] = True

    @property
    def _population(self) -> str:
        return "overlap"

    @property
    @abstractmethod
    def _modelled(self) -> tuple[str, ...]:
        """The outcome, then the treatments and instruments."""

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self._modelled, *self.fixed_effects)

    def _check_roles(self) -> None:
        # A factor may be a control too, as a year is when it interacts with other controls.
        object.__setattr__(self, "fixed_effects", as_names("fixed_effects", self.fixed_effects))
        names = [*self.variables, *self.controls]
        for name in self._modelled:
            if names.count(name) > 1:
                raise InputError(
                    f"Column {name!r} has two roles in the score; the outcome, treatment, instrument and "
                    "controls or fixed effects must be different columns."
                )

    def _describe_effects(self) -> str:
        return f", with fixed effects of {listing(self.fixed_effects)}" if self.fixed_effects else ""


class Residuals(NamedTuple):
    """What the controls and fixed effects leave."""

    outcome: Floats
    regressors: list[Floats]  # (rows, terms) for each role
    inflation: float  # of standard errors, for the degrees of freedom that fixed effects take

    def inflated_outcome(self, instruments: Floats, weights: Floats) -> Floats:
        """The outcome with its errors about the pooled fit inflated, which every variance then inherits."""
        if self.inflation == 1:
            return self.outcome
        treatments, weighted = self.regressors[0], instruments.T * weights
        fitted = treatments @ np.linalg.solve(weighted @ treatments, weighted @ self.outcome)
        return fitted + self.inflation * (self.outcome - fitted)


class Regressors(NamedTuple):
    nuisance: Nuisance
    terms: tuple[str, ...]
    arms: Ints | None
    notes: tuple[str | None, ...]


def code_regressors(role: str, frame: pd.DataFrame, names: Sequence[str], base: object) -> Regressors:
    many = {name for name in names if role == "instrument" and has_many_labels(frame[name])}
    coded = [
        CodedTreatment(*indicators(frame[name]), None, ())
        if name in many
        else code_treatment(frame[name], base, quiet=role == "instrument")
        for name in names
    ]
    # Numbers keep their own values, 1/2 included, as those are what supplied predictions predict.
    values = np.column_stack(
        [
            each.values
            if base is not None or is_categorical(frame[name]) or holds_times(frame[name])
            else numeric(frame[name])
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
    return Regressors(nuisance, terms, coded[0].arms, tuple(each.note for each in coded))


def partial_out(
    score: PartiallyLinear, fitting: Fitting, outcome: Nuisance, *regressors: Regressors
) -> Residuals:
    """Cross-fit the outcome and the regressors. Something must be left of each regressor."""
    nuisances = [outcome, *(each.nuisance for each in regressors)]
    needed = [
        each for each in regressors if each.nuisance.name != "instrument" or not are_many(len(each.terms))
    ]
    variances = [each.nuisance.target.var(axis=0) for each in needed]
    within = _within(score, fitting)
    if within is not None:
        variances = [_variance_within(score, within, each) for each in needed]
        nuisances = [within.prepare(each) for each in nuisances]
    residuals = [
        each.target - mean for each, mean in zip(nuisances, fitting.predict(*nuisances), strict=True)
    ]
    if within is not None:  # supplied predictions may lack the effects
        residuals = [within.absorb(each) for each in residuals]
    for each, left, variance in zip(needed, residuals[1:], variances, strict=False):
        shares = (left**2).mean(axis=0) / variance
        for term, share in zip(each.terms, shares, strict=True):
            finding = (
                f"The controls predict {1 - share:.2%} of the variance of the {each.nuisance.name} {term!r}"
            )
            if share < ABSORBED:
                raise InputError(
                    f"{finding}, so no effect is identified; leave out the controls that determine it."
                )
            if share < NEARLY_ABSORBED:
                doubt = f"{finding}. If they determine it, the estimate is only the learner's error."
                fitting.warnings.append(Caution("overlap", doubt))
    return Residuals(residuals[0], residuals[1:], 1.0 if within is None else within.inflation)


def _within(score: PartiallyLinear, fitting: Fitting) -> Within | None:
    if not score.fixed_effects:
        return None
    frame = fitting.sample.frame
    controls = Features(frame, score.controls, score.categorical) if score.controls else None
    return Within([level_codes(frame[name]) for name in score.fixed_effects], controls, fitting.sample.design)


def _variance_within(score: PartiallyLinear, within: Within, regressors: Regressors) -> Floats:
    """Each term's variance within the levels, of which it must have some of its own."""
    values = regressors.nuisance.target
    left = within.absorb(values)
    own = np.diag(np.linalg.qr(left, mode="r")) ** 2 / len(left) / values.var(axis=0)
    if own.min() < SINGULAR:
        others = " and the terms before it" if own.argmin() else ""
        raise InputError(
            f"The fixed effects of {listing(score.fixed_effects)}{others} determine the "
            f"{regressors.nuisance.name} {regressors.terms[own.argmin()]!r}, so no effect is identified; it "
            "must vary within their levels."
        )
    return (left**2).mean(axis=0)
