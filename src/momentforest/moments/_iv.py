"""Instrumental variables, by two-stage least squares."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.cautions import raised
from momentforest.core.errors import InputError, check_between, check_choice, listing
from momentforest.data.sample import Sample
from momentforest.moments import _regressors as regression
from momentforest.moments.algebra import centred, gram, independent, standardize
from momentforest.moments.equations import Controls, LinearEquations, Unidentified
from momentforest.moments.estimate import WEAK_F
from momentforest.moments.first_stage import has_many_labels, indicators, jackknifed, weak_notes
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
    jackknife : bool, optional
        Take each row's first stage from the other rows or clusters, which removes the bias of many
        instruments. By default, only if an instrument has more than 20 labels, as examiners do.
    """

    outcome: str
    treatment: str | Sequence[str]
    instruments: Sequence[str]
    controls: Sequence[str] = ()
    _: KW_ONLY
    fixed_effects: Sequence[str] = ()
    base: Any = None
    min_first_stage_f: float = WEAK_F
    jackknife: bool | None = None

    def __post_init__(self) -> None:
        self._settle_names(("outcome",), ("treatment", "instruments"), controls=True, fixed_effects=True)
        check_between("min_first_stage_f", self.min_first_stage_f, 0, np.inf, "[)")
        check_choice("jackknife", self.jackknife, (None, False, True))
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
        instruments = _instruments(frame, self.instruments)
        many = any(has_many_labels(frame[name]) for name in self.instruments)
        jackknife = many if self.jackknife is None else self.jackknife
        controls, notes = regression.bind_controls(frame, self.controls, self.fixed_effects, sample.weights)
        regression.require_variation(treatment, ones, controls, sample.weights)
        if not (many or jackknife):  # examiners within courts have a redundant label in each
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
        equations, n_jackknifed = _left_out(equations) if jackknife else (equations, 0)
        return check_first_stage(self, equations, listing(self.instruments), n_jackknifed)


def _instruments(frame: pd.DataFrame, names: Sequence[str]) -> regression.Block:
    few = [name for name in names if not has_many_labels(frame[name])]
    blocks = [regression.treatments(frame, few, quiet=True)] if few else []
    blocks += [regression.Block(*indicators(frame[name])) for name in names if name not in few]
    if len(blocks) == 1:
        return blocks[0]
    values, terms = np.hstack([each.values for each in blocks]), sum((each.terms for each in blocks), ())
    return regression.Block(values, terms)


def _left_out(equations: LinearEquations) -> tuple[LinearEquations, int]:
    """With one jackknifed instrument for each treatment, and the number of those that they replace."""
    weights, controls = equations.weights, equations.controls or Controls(equations.nuisances[:, :0], ())
    instruments = standardize(centred(equations.instruments, weights), weights).columns
    instruments, targets = (controls.residualize(each, weights) for each in (instruments, equations.targets))
    kept = independent(gram(instruments, instruments, weights))
    if (n_kept := int(kept.sum())) < targets.shape[1]:
        raise InputError("The controls or fixed effects absorb the instruments; leave out those that do.")
    design = equations.sample.design.tied_by(controls.fixed_effects)
    outcome = controls.residualize(equations.outcomes, weights)
    found = jackknifed(outcome, targets, instruments[:, kept], equations.instruments, weights, design)
    note = (
        f"The {n_kept:,} instruments are combined by the jackknife: each row's first stage comes from the "
        "other rows or clusters."
    )
    notes = (*equations.notes, note, *raised(*found.notes))
    sample = replace(equations.sample, design=replace(equations.sample.design, excess=found.excess))
    return replace(equations, sample=sample, instruments=found.instruments, arms=None, notes=notes), n_kept


def check_first_stage(
    model: Model, equations: LinearEquations, instrument: str, n_jackknifed: int = 0
) -> LinearEquations:
    """Refuse instruments that move nothing, and warn of weak ones, before any tree is grown."""
    try:
        found = solve(equations).first_stage_f
    except Unidentified as cause:
        raise model._refusal(equations, cause) from None
    k = equations.instruments.shape[1] - equations.targets.shape[1] + 1
    notes = weak_notes(
        f"of {instrument} for {listing(equations.terms)} ",
        found,
        n_jackknifed or k,
        bool(n_jackknifed),
        " With this many instruments, jackknife=True has less bias." * (k > 2),
        equations.min_first_stage_f,
    )
    return replace(equations, notes=(*equations.notes, *raised(*notes))) if notes else equations
