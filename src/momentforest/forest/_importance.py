"""Which columns the predictions rest on, and how they move with one column."""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats
from momentforest.forest.components.blend import Predictor
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.rows import Rows
from momentforest.forest.engine.space import Space, subkey

# Bounds on time: the rows that judge importance, and those over which a dependence is averaged.
MAX_ROWS, BACKGROUND_ROWS = 20_000, 500


class Importance(NamedTuple):
    shares: Floats  # (columns,), as are the others
    rise: Floats
    se: Floats


def importance(engine: Engine, centred: Rows, predictor: Predictor) -> Importance:
    """The rise in out-of-bag loss when a column is shuffled, less one standard error, as shares.

    A column without signal gains nothing out of bag, however many splits it offered.
    """
    used = engine.space.at_most(MAX_ROWS, subkey(engine.key, "importance"))
    space, scores = engine.space.take(used), centred.scores().take(used)

    def loss(values: Floats) -> Floats:
        return scores.loss(predictor.predict_unseen(values, engine.n_jobs, used))

    intact, shuffle = (
        loss(space.values),
        np.random.default_rng(subkey(engine.key, "shuffle")).permutation(len(used)),
    )
    values, rises = space.values.copy(), np.empty((len(used), len(space.n_levels)))
    for column, original in enumerate(space.values.T):
        values[:, column] = original[shuffle]
        rises[:, column] = loss(values) - intact
        values[:, column] = original
    mean = rises.mean(axis=0)
    se = np.sqrt(space.variance(rises - mean) / len(used))
    evident = np.maximum(mean - se, 0.0)
    return Importance(evident / (evident.sum() or 1.0), mean, se)


def grid_of(space: Space, column: int, n_points: int) -> Floats:
    """Every level or distinct value if there are few, else quantiles."""
    present = space.values[:, column][~np.isnan(space.values[:, column])]
    distinct = np.unique(present)
    if space.n_levels[column] or len(distinct) <= n_points:
        return distinct
    return np.unique(np.quantile(present, np.linspace(0.02, 0.98, n_points), method="nearest"))


def partial_dependence(
    engine: Engine, weights: Floats, predictor: Predictor, column: int, grid: Floats
) -> Floats:
    """(grid, terms): the mean prediction over training rows with one column set to each value."""
    rows = np.random.default_rng(subkey(engine.key, "background")).permutation(len(weights))[:BACKGROUND_ROWS]
    values, means = engine.space.values[rows], []
    for value in grid:
        values[:, column] = value
        means.append(np.average(predictor.predict(values, engine.n_jobs), axis=0, weights=weights[rows]))
    return np.array(means)
