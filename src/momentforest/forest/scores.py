"""Doubly robust scores of the rows' parameters, and their averages and projections."""

from dataclasses import dataclass, replace

import numpy as np

from momentforest.core.types import Floats
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.centring import Centring, has_arms, propensities
from momentforest.forest.prepare.training import Training

LEAST_INFORMATION = 0.1  # of a row, against the average


@dataclass(frozen=True, eq=False)
class RobustScores:
    """Γ = θ̂(z) + M(z)⁻¹ × the row's moment at θ̂(z), whose mean given z is θ(z) if θ̂ or M is right."""

    engine: Engine  # on centred rows
    values: Floats  # (rows, terms)
    weights: Floats
    precision: Floats  # (rows,): roughly the inverse of a score's variance
    notes: tuple[str, ...]


def robust_scores(engine: Engine, training: Training, theta: Floats) -> RobustScores:
    """From out-of-bag `theta`. A forest grown without centring is centred now."""
    options, rows = engine.options, engine.rows
    options = replace(options, center=True, trend=True) if options.center is False else options
    centring = Centring(
        engine.space, training.design.weights, options, subkey(engine.key, "centring"), engine.n_jobs
    )
    if not training.centred and isinstance(rows, LinearRows):
        centred = replace(centring, weights=rows.weights).centre(rows, training.kind == "rdd")
        rows = centred.rows if centred else rows
    if isinstance(rows, LinearRows) and has_arms(rows, training.kind):
        correction, precision, notes = _inverse_propensity(rows, theta)
    else:
        plain = (
            rows if training.precision is None else replace(rows, weights=rows.weights / training.precision)
        )
        scores = plain.scores()
        weights = training.design.weights / training.design.weights.mean()
        information = np.einsum("ikk->i", scores.slope) / scores.slope.shape[1] / weights
        fitted = replace(centring, options=replace(options, center=True)).predict(information)
        precision, n_weak = np.maximum(fitted, LEAST_INFORMATION), int((fitted < LEAST_INFORMATION).sum())
        residual = scores.residual(scores.standardize(theta)).reshape(theta.shape)
        correction = scores.scale.factor * residual / (weights * precision)[:, None]
        notes = (
            f"For {n_weak:,} of {len(theta):,} rows, similar rows say little about the parameters "
            "(poor overlap or a weak first stage). Their weights are clipped, so averages lean on the "
            "forest there.",
        ) * (n_weak > 0)
    precision = precision if training.precision is None else precision * training.precision
    return RobustScores(
        replace(engine, rows=rows), theta + correction, training.design.weights, precision, notes
    )


def _inverse_propensity(rows: LinearRows, theta: Floats) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The augmented inverse-propensity correction: residual × (1{arm k} / e_k − 1{base} / e_0)."""
    propensity, notes = propensities(rows)
    inverse = np.eye(propensity.shape[1])[rows.arms] / propensity
    residual = rows.demean(rows.residuals(theta))
    correction = residual[:, :, None] * (inverse[:, 1:] - inverse[:, :1])[:, None, :]
    return correction.reshape(theta.shape), 1 / (1 / propensity).sum(axis=1), notes
