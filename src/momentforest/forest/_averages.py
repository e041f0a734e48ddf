"""Doubly robust scores of the rows' parameters, and their averages and projections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from momentforest.data._columns import factorize, is_categorical, numeric
from momentforest.data._errors import InputError, listing, warn
from momentforest.data._types import Floats
from momentforest.dml._solution import Solution, solve_linear, solve_projection
from momentforest.forest._centring import Centring, has_arms, propensities
from momentforest.forest._engine import Engine
from momentforest.forest._rows import LinearRows
from momentforest.forest._space import subkey
from momentforest.forest._training import Training

LEAST_INFORMATION = 0.1  # of a row, against the average
_TIDY_COLUMNS = ("term", "estimate", "se", "lower", "upper", "p_value", "n")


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
        engine.space, training.weights, options, subkey(engine.key, "centring"), engine.n_jobs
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
        weights = training.weights / training.weights.mean()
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
    return RobustScores(replace(engine, rows=rows), theta + correction, training.weights, precision, notes)


def _inverse_propensity(rows: LinearRows, theta: Floats) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The augmented inverse-propensity correction: residual × (1{arm k} / e_k − 1{base} / e_0)."""
    propensity, notes = propensities(rows)
    inverse = np.eye(propensity.shape[1])[rows.arms] / propensity
    residual = rows.demean(rows.residuals(theta))
    correction = residual[:, :, None] * (inverse[:, 1:] - inverse[:, :1])[:, None, :]
    return correction.reshape(theta.shape), 1 / (1 / propensity).sum(axis=1), notes


def _with_notes(solution: Solution, scores: RobustScores) -> Solution:
    for note in scores.notes:
        warn(note)
    return replace(solution, notes=(*solution.notes, *scores.notes)) if scores.notes else solution


def average(scores: RobustScores, terms: Sequence[str], groups: pd.DataFrame) -> Solution:
    """The scores' mean in each combination of the `groups` columns; a gap is a group too."""
    n_rows, coded = len(scores.values), [factorize(column) for _, column in groups.items()]
    codes = np.column_stack(
        [np.zeros(n_rows, np.int64), *(np.where(code < 0, len(levels), code) for code, levels in coded)]
    )
    _, first, numbers, counts = np.unique(
        codes, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    if len(first) > max(n_rows // 2, 1):
        raise InputError(
            f"{listing(groups.columns)} makes {len(first):,} groups of {n_rows:,} rows; cut it into a few "
            "bins first, for example with pandas.qcut."
        )
    labels = groups.iloc[first.repeat(len(terms))].reset_index(drop=True)
    labels = labels.rename(columns={name: f"{name}_group" for name in _TIDY_COLUMNS})
    labels = labels.assign(term=list(terms) * len(first), n=counts.repeat(len(terms)))
    clusters, group = scores.engine.space.clusters, numbers.ravel() if coded else None
    return _with_notes(solve_linear(1.0, scores.values, labels, scores.weights, clusters, group), scores)


def project(
    scores: RobustScores, terms: Sequence[str], columns: pd.DataFrame, categorical: Sequence[str]
) -> Solution:
    """Least squares of the scores on an intercept and the columns; a category's first level is its base."""
    complete = columns.notna().all(axis=1).to_numpy()
    if not complete.all():
        warn(
            f"The projection leaves out {(~complete).sum():,} rows with a gap in "
            f"{listing(columns.columns[columns.isna().any()])}."
        )
    if not complete.any():
        raise InputError(f"No row has all of {listing(columns.columns)}; project on fewer columns.")
    names, regressors = ["intercept"], [np.ones(complete.sum())]
    for name, column in columns[complete].items():
        if name in categorical or is_categorical(column):
            codes, levels = factorize(column)
            names += [f"{name}[{level}]" for level in levels[1:]]
            regressors += [1.0 * (codes == code) for code in range(1, len(levels))]
        else:
            names.append(str(name))
            regressors.append(numeric(column))
    labels = pd.DataFrame(
        {"column": names * len(terms), "term": np.repeat(np.array(terms, dtype=object), len(names))}
    )
    clusters = scores.engine.space.take(np.flatnonzero(complete)).clusters
    solution = solve_projection(
        scores.values[complete],
        np.column_stack(regressors),
        names,
        labels,
        scores.weights[complete],
        clusters,
    )
    return _with_notes(solution, scores)
