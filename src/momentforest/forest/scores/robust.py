"""Γ = θ̂(z) + a correction, whose mean given z is θ(z) if either θ̂ or the correction's weights are right."""

from dataclasses import dataclass, replace

import numpy as np

from momentforest.analysis.blocks import assigned_in_pairs
from momentforest.analysis.corrections import Corrections, Scoring
from momentforest.analysis.effects import LONE_UNIT
from momentforest.analysis.riesz import in_blocks
from momentforest.core.cautions import Caution
from momentforest.core.types import Floats
from momentforest.forest.components.blend import learn_out_of_bag
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.rows import LinearRows, Rows, explained
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.adjusters import Adjusters
from momentforest.forest.prepare.centring import Centring
from momentforest.forest.prepare.nonlinear import centre_index, centre_moments
from momentforest.forest.prepare.overlap import fitted_propensities, has_arms
from momentforest.forest.prepare.training import Training
from momentforest.forest.scores.information import correct, weak_notes, with_index
from momentforest.forest.scores.weights import assignment_weights, take_up_notes
from momentforest.moments.algebra import absorb, centred


@dataclass(frozen=True, eq=False)
class ForestScores:
    """For the mean over all rows. Only a treatment's arms without fixed effects need no `corrections`."""

    rows: Rows  # centred
    theta: Floats  # (rows, terms), out of bag
    correction: Floats  # (rows, terms)
    riesz: Floats  # (rows, terms)
    precision: Floats  # (rows,): roughly the inverse of a score's variance
    propensities: Floats | None  # (rows, arms), not clipped
    corrections: Corrections | None
    notes: tuple[str, ...]

    @property
    def values(self) -> Floats:
        return self.theta + self.correction


def own_centring(engine: Engine, training: Training) -> Centring:
    """For learning from the adjusters after the fit, always by our own forest."""
    options = engine.options if engine.options.center is not False else replace(engine.options, trend=True)
    return Centring(
        training.space, training.design.weights, options, subkey(training.key, "centring"), engine.n_jobs,
        adjusters=None if training.kind == "rdd" else training.adjusters,
    )  # fmt: skip


def robust_scores(engine: Engine, training: Training, theta: Floats, scoring: Scoring | None) -> ForestScores:
    """From out-of-bag `theta`. A forest grown without centring is centred now."""
    centring = own_centring(engine, training)
    if not training.centred:
        training = _centre_now(replace(engine, options=centring.options), training, centring, scoring)
    rows, absorbed = training.rows, training.absorbed
    if absorbed is not None and absorbed.theta is not None:
        theta = absorbed.theta  # the outcomes were demeaned net of this guess, and of no other
    further = _further_effects(rows, theta, centring, training.kind == "rdd")
    if absorbed is not None:
        scores = _within(training, theta, further, centring)
    elif has_arms(rows, training.kind):
        scores = _of_arms(training, theta + further, centring)
    else:
        linearised, theta = training.linearised, theta + further
        corrections = correct(
            rows, theta, centring, training.kind == "rdd", linearised and linearised.exposure
        )
        corrections = with_index(corrections, training) if linearised else corrections
        scores = _corrected(rows, theta, corrections, None, weak_notes(corrections))
    precision = scores.precision if training.precision is None else scores.precision * training.precision
    notes = (*scores.notes, *training.cautions, *[LONE_UNIT] * _has_lone_unit(training))
    return replace(scores, precision=precision, notes=notes)


def _has_lone_unit(training: Training) -> bool:
    """Under fixed effects such a unit is compared with itself, which needs no guess."""
    arms, design = training.rows.arms, training.design
    if arms is None or training.kind == "nonlinear" or training.absorbed is not None:
        return False
    return bool(np.bincount(np.unique(arms * design.n_units + design.units) // design.n_units).min() == 1)


def _centre_now(engine: Engine, training: Training, centring: Centring, scoring: Scoring | None) -> Training:
    rows, absorbed, design, linearised = (
        training.rows,
        training.absorbed,
        training.design,
        training.linearised,
    )
    if not isinstance(rows, LinearRows):
        return replace(training, rows=centre_moments(engine, None))
    if scoring is not None and training.outcome is not None:
        weights = design.weights * (linearised.exposure if linearised else 1.0)
        found, working = centre_index(centring, rows, training.outcome, weights, scoring)
        linearised = linearised and linearised._replace(working=working)
    else:
        raw = rows if design.propensities is None else replace(rows, weights=design.weights)
        centring = replace(centring, weights=raw.weights, propensities=design.propensities)
        if absorbed is not None:
            raw, centring = (
                replace(raw, targets=absorbed.targets),
                replace(centring, controls=absorbed.controls),
            )
        found = centring.centre(raw, training.kind == "rdd")
    if found is None:
        return training
    absorbed = absorbed and replace(absorbed, theta=found.theta)
    return replace(training, rows=found.rows, absorbed=absorbed, linearised=linearised)


def _further_effects(rows: Rows, theta: Floats, centring: Centring, local: bool) -> Floats:
    """How the effect varies with the adjusters beside `by`, and with the regressors that are no targets.

    Without this, an error in the propensity would bias an average wherever a control moves both.
    """
    if not isinstance(rows, LinearRows):
        return np.zeros_like(theta)
    others = rows.exogenous[:, (np.ptp(rows.exogenous, axis=0) > 0) & (not local)].round(10)
    names = ("",) * others.shape[1]
    features = Adjusters(others, np.zeros(len(names), np.int64), names).beside(centring.features)
    if features is centring.space:
        return np.zeros_like(theta)
    options = centring.options.for_pilot(len(theta), fragile=rows.instruments.size > 0)
    rest = replace(rows, outcomes=rows.residuals(theta))
    key = subkey(centring.key, "further")
    return learn_out_of_bag(Engine(rest, features, options, key, centring.n_jobs))


def arm_residuals(rows: LinearRows, theta: Floats) -> Floats:
    """(rows, terms): each term's outcome, less its prediction."""
    return rows.demean(rows.residuals(theta)).repeat(rows.targets.shape[1], axis=1)


def _of_arms(training: Training, theta: Floats, centring: Centring) -> ForestScores:
    rows, known = training.rows, training.design.propensities
    assert isinstance(rows, LinearRows)
    found = assignment_weights(rows, training, "all", centring)
    riesz = np.tile(found.riesz, rows.outcomes.shape[1])
    fitted = fitted_propensities(rows) if known is None else known
    return ForestScores(
        rows, theta, arm_residuals(rows, theta) * riesz, riesz, found.information, fitted, None, found.notes
    )


def _within(training: Training, theta: Floats, further: Floats, centring: Centring) -> ForestScores:
    """Under fixed effects, weights that let every level count by its rows."""
    rows, absorbed, design = training.rows, training.absorbed, training.design
    assert isinstance(rows, LinearRows) and absorbed is not None
    factors, weights = absorbed.controls.fixed_effects, design.weights
    # The baseline holds none of the effect of what the levels explain of the treatment.
    between = centred(absorbed.targets, weights) - absorb(absorbed.targets, factors, weights)
    residuals = rows.residuals(theta) - explained(rows.demean(rows.targets) + between, further)
    found = assignment_weights(rows, training, "all", centring)
    riesz, information, notes = found.riesz, found.information, found.notes
    if rows.instruments.size:  # the offer's weights, over the local first stage
        local = correct(replace(rows, instruments=riesz), theta, centring, False)
        riesz = absorb(local.lever[:, -riesz.shape[1] :, 0], factors, weights)
        information, notes = local.information, (*notes, *weak_notes(local), *take_up_notes(training))
    whole = None
    if absorbed.outcomes is not None and assigned_in_pairs(absorbed.targets, factors):
        whole = absorbed.outcomes - explained(absorbed.targets, theta + further)
        whole -= np.column_stack([centring.predict(column) for column in whole.T])
    corrections = Corrections.of(
        riesz, absorbed.targets, residuals, design, factors, whole, not rows.instruments.size
    )
    fitted = None
    if has_arms(rows, training.kind) and (fitted := design.propensities) is None:
        assert rows.arms is not None
        fitted = in_blocks(rows.arms, fitted_propensities(rows), factors, np.full(1, 1e-6))[0]
    return _corrected(rows, theta + further, replace(corrections, information=information), fitted, notes)


def _corrected(
    rows: Rows, theta: Floats, corrections: Corrections, fitted: Floats | None, notes: tuple[Caution, ...]
) -> ForestScores:
    values, riesz = corrections.values, corrections.riesz
    return ForestScores(rows, theta, values, riesz, corrections.information, fitted, corrections, notes)
