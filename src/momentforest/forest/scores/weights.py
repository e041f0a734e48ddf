"""The Riesz weights of what was assigned in a linear model: its treatments, or else its instruments."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from momentforest.analysis.riesz import arm_weights, arms_within, doses_within
from momentforest.core.cautions import Caution
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import tail_between
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.prepare.centring import Centring
from momentforest.forest.prepare.overlap import (
    TOLERATED,
    fitted_propensities,
    floors,
    poor_overlap,
)
from momentforest.forest.prepare.training import Training
from momentforest.forest.scores.information import correct, weak_notes


class Assignment(NamedTuple):
    """Arrays are (rows, k), but for `information`."""

    riesz: Floats
    members: Floats
    varied: Floats  # what was assigned, centred
    information: Floats
    contrasts: Floats | None  # as in `Weights`, where they are known
    notes: tuple[Caution, ...]


def assignment_weights(rows: LinearRows, training: Training, target: str, centring: Centring) -> Assignment:
    """For centred `rows`. Only arms have another `target` than "all"."""
    design, absorbed, k = training.design, training.absorbed, rows.targets.shape[1]
    factors = () if absorbed is None else absorbed.controls.fixed_effects
    raw = None if absorbed is None or rows.instruments.size else absorbed.targets
    arms = rows.arms if training.kind in ("treatment", "iv") else None
    if arms is not None and (arms.max() != k or rows.instruments.shape[1] not in (0, k)):
        arms = None
    if rows.instruments.size:
        offers = rows.standardized[1] if arms is None else rows.instruments
        rows = replace(rows, targets=offers, instruments=offers[:, :0])
    if arms is not None:
        return _of_arms(rows, training, target, factors)
    local = correct(rows, np.tile(rows.scale.offset, (len(design), 1)), centring, training.kind == "rdd")
    riesz, varied = local.lever[:, -k:, 0] / rows.spread, local.regressors[:, 0, -k:] * rows.spread
    notes: tuple[Caution, ...] = ()
    if factors:
        riesz, notes = doses_within(riesz, varied, varied if raw is None else raw, factors, design.weights)
    return Assignment(riesz, np.ones_like(riesz), varied, local.information, None, notes or weak_notes(local))


def _of_arms(rows: LinearRows, training: Training, target: str, factors: tuple[Ints, ...]) -> Assignment:
    assert rows.arms is not None
    known = training.design.propensities
    chance, floor = (fitted_propensities(rows), floors(rows)) if known is None else (known, np.zeros(1))
    if factors:
        weights, notes = arms_within(rows.arms, chance, target, floor, factors, training.design)
        notes = notes or poor_overlap(weights.thin, floor, target, TOLERATED)
    else:
        weights = arm_weights(rows.arms, chance, target, floor)
        notes = poor_overlap(weights.thin, floor, target)
    raised = np.maximum(chance, floor)
    information = 1 / (raised.sum(axis=1, keepdims=True) / raised).sum(axis=1)
    varied = rows.demean(rows.targets)
    return Assignment(weights.riesz, weights.members, varied, information, weights.contrasts, notes)


def take_up_notes(training: Training) -> tuple[Caution, ...]:
    """A caution if the first stage differs between levels that are too small to learn it from."""
    arms, absorbed, adjusters = training.rows.arms, training.absorbed, training.adjusters
    if arms is None or absorbed is None or adjusters is None:
        return ()
    differs = any(
        tail_between(column[arms == arm], codes[arms == arm]) < 0.01
        for codes in adjusters.hidden
        for column in absorbed.targets.T
        for arm in np.unique(arms)
    )
    note = (
        "Take-up differs between the levels of the fixed effects, so this is a weighted mean in which each "
        "level counts by its compliers. For the mean that the design identifies, use target='compliers'."
    )
    return (Caution("estimand", note),) * differs
