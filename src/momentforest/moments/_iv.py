"""Instrumental variables, by two-stage least squares."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError, check_between, listing, warn
from momentforest.data.sample import Sample
from momentforest.moments import _regressors as regression
from momentforest.moments.equations import LinearEquations, Unidentified
from momentforest.moments.estimate import WEAK_F
from momentforest.moments.model import Model
from momentforest.moments.solve import solve


@dataclass(frozen=True, repr=False)
class IV(Model):
    """outcome = α(Z) + τ(Z)·treatment + β·controls + error, with instruments unrelated to the error.

    Parameters
    ----------
    outcome : str
    treatment : str or list of str
        The endogenous columns, coded as in `Treatment`.
    instruments : list of str
        The excluded instruments. With more of them than treatments, the fit reports Hansen's J.
    controls, fixed_effects, base
        As in `Treatment`.
    min_first_stage_f : float
        No leaf may have a first-stage F below this.
    """

    outcome: str
    treatment: str | Sequence[str]
    instruments: Sequence[str]
    controls: Sequence[str] = ()
    _: KW_ONLY
    fixed_effects: Sequence[str] = ()
    base: Any = None
    min_first_stage_f: float = WEAK_F

    def __post_init__(self) -> None:
        self._settle_names(("outcome",), ("treatment", "instruments"), controls=True, fixed_effects=True)
        check_between("min_first_stage_f", self.min_first_stage_f, 0, np.inf, "[)")
        self._settle(min_first_stage_f=float(self.min_first_stage_f))

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.outcome, *self.treatment, *self.instruments, *self.controls, *self.fixed_effects)

    def describe(self) -> str:
        return (
            f"Effect of {listing(self.treatment)} on {self.outcome!r}, instrumented by "
            f"{listing(self.instruments)}{regression.adjusted_for(*self.controls, *self.fixed_effects)}"
        )

    def _remedy(self) -> str:
        return "use instruments that move each treatment, more rows or fewer controls."

    def _equations(self, sample: Sample) -> LinearEquations:
        frame, ones = sample.frame, np.ones((len(sample), 1))
        treatment = regression.treatments(frame, self.treatment, self.base)
        instruments = regression.treatments(frame, self.instruments, quiet=True)
        controls, notes = regression.bind_controls(frame, self.controls, self.fixed_effects, sample.weights)
        regression.require_variation(treatment, ones, controls, sample.weights)
        regression.require_variation(instruments, ones, controls, sample.weights)
        if len(instruments.terms) < len(treatment.terms):
            raise InputError(
                f"{listing(treatment.terms)} need at least {len(treatment.terms)} instruments, but there is "
                f"only {listing(instruments.terms)}; add instruments or remove treatments."
            )
        equations = LinearEquations(
            sample=sample,
            weights=sample.weights,
            terms=treatment.terms,
            arms=instruments.arms,
            notes=(*treatment.notes, *notes),
            outcomes=regression.outcome_values(frame, [self.outcome]),
            targets=treatment.values,
            nuisances=ones,
            instruments=instruments.values,
            controls=controls,
            min_first_stage_f=self.min_first_stage_f,
            kind="iv",
        )
        return check_first_stage(self, equations, listing(self.instruments))


def check_first_stage(model: Model, equations: LinearEquations, instrument: str) -> LinearEquations:
    """Refuse instruments that move nothing, and warn of weak ones, before any tree is grown."""
    try:
        strength = solve(equations).first_stage_f
    except Unidentified as cause:
        raise model._refusal(equations, cause) from None
    needed = max(WEAK_F, equations.min_first_stage_f)
    if strength >= needed:
        return equations
    note = Caution(
        "weak_instrument",
        f"Weak instrument: the first-stage F of {instrument} for {listing(equations.terms)} is "
        f"{strength:.2f}, below {needed:g}. Estimates may be biased and intervals too narrow.",
    )
    warn(note)
    return replace(equations, notes=(*equations.notes, note))
