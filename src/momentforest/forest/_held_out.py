"""Regrowing a forest along random orders of its rows, for the held-out checks."""

import math
from dataclasses import replace

import numpy as np

from momentforest.analysis.held_out import STARTS, HeldOut
from momentforest.core.errors import InputError
from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats
from momentforest.forest.components.blend import learn
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.space import subkey
from momentforest.inference.row_scores import RowScores

MAX_TREES = 30  # in each forest; averaging over the orders does the rest
LEAST_UNITS = 20  # so that every stretch has three
#: One order's statistic moves by about 0.55 with the seed, and the mean of eight by 0.2. Beyond the rows
#: given here there are fewer orders, to bound the time.
N_ORDERS, ROWS_FOR_ALL_ORDERS = 8, 12_500


def hold_out(engine: Engine, scores: RowScores, precision: Floats, shrinkage: Shrinkage | None) -> HeldOut:
    """Predict each stretch of each order by a small forest grown on the rows before it."""
    space = engine.space
    if space.n_units < LEAST_UNITS:
        raise InputError(
            f"Held-out checks need at least {LEAST_UNITS} rows or clusters; the data have {space.n_units}."
        )
    n_orders = min(N_ORDERS, math.ceil(N_ORDERS * ROWS_FOR_ALL_ORDERS / len(space)))
    places = np.stack([space.places(subkey(engine.key, "order", order)) for order in range(n_orders)])
    stretches = np.searchsorted(STARTS, places, side="right") - 1
    n_trees = min(engine.options.n_trees or 1, MAX_TREES)
    engine = engine.with_options(n_trees=n_trees, products=False, smooth=False)
    engine = replace(engine, joint=None)  # it has seen every row

    def predict(job: int) -> Floats:
        order, number = divmod(job, len(STARTS))
        before = engine.take(np.flatnonzero(stretches[order] < number))
        forest = learn(replace(before, key=subkey(engine.key, "stretch", job)), shrinkage)
        return forest.predict(space.values[stretches[order] == number], engine.n_jobs)

    predicted = np.zeros((n_orders, *scores.values.shape))
    for job, values in enumerate(
        map_threads(predict, range(n_orders * len(STARTS)), engine.n_jobs, "Checking")
    ):
        predicted[job // len(STARTS), stretches[job // len(STARTS)] == job % len(STARTS)] = values
    return HeldOut(scores, precision, places, predicted)
