"""One forest on linear rows, from start to finish: what centring, checks and the bootstrap repeat."""

from dataclasses import dataclass

from momentforest.core.types import Floats
from momentforest.forest.components.shrinkage import Shrinkage, grade, shrink, tune
from momentforest.forest.components.trend import Trend, fit_trend
from momentforest.forest.engine.aggregate import Predictor, leaf_table
from momentforest.forest.engine.growing import Bag, Engine
from momentforest.forest.engine.rows import Scale
from momentforest.forest.engine.space import subkey
from momentforest.trees.arrays import LEAF, Trees, check_trees


@dataclass(frozen=True, eq=False)
class Estimated:
    """Pruned trees with the values of their leaves, ready for any rule of aggregation."""

    trees: Trees
    values: Floats  # (leaves, k)
    scale: Scale
    trend: Trend | None = None  # times its weight
    shrinkage: Shrinkage | None = None

    def _after_load(self) -> None:
        check_trees(self.trees, len(self.values))

    def aggregate(self, rule: str) -> Predictor:
        table = leaf_table(rule, self.values, self.scale.layout)
        return Predictor(self.trees, table, rule, self.scale, self.trend)


def estimate_leaves(engine: Engine, grown: Trees | None, shrinkage: Shrinkage | None = None) -> Estimated:
    """Growth, unless `grown`; honest re-estimation; shrinkage as given, or tuned if the options ask."""
    rows, options = engine.rows, engine.options
    if shrinkage is None and options.tune is not True:
        trees, (values,) = engine.estimate(grown)
        return Estimated(trees, _at_leaves(trees, values), rows.scale)
    wants_trend = options.trend if shrinkage is None else shrinkage.trend_weight > 0
    trend = fit_trend(rows.scores(), engine.space, subkey(engine.key, "trend")) if wants_trend else None
    fitted = None if trend is None else trend.predict(engine.space.values, trend.folds(engine.space))
    trees, versions = engine.estimate(grown, None if fitted is None else rows.statistics_about(fitted))
    grades = grade(trees)
    shrinkage = tune(engine, trees, grades, versions, fitted) if shrinkage is None else shrinkage
    trees, values = shrink(trees, grades, versions, shrinkage)
    weight = shrinkage.trend_weight if values[:, 0].any() else 0.0
    trend = trend.times(weight) if trend is not None and weight else None
    return Estimated(trees, _at_leaves(trees, values), rows.scale, trend, shrinkage)


def _at_leaves(trees: Trees, values: Floats) -> Floats:
    return values.compress(trees.column == LEAF, axis=0)  # several times as fast as indexing by a mask


def learn(engine: Engine, shrinkage: Shrinkage | None = None) -> Predictor:
    """Grow, estimate, aggregate."""
    return estimate_leaves(engine, None, shrinkage).aggregate(engine.options.aggregate)


def predict_out_of_bag(engine: Engine, predictor: Predictor, bag: Bag | None = None) -> Floats:
    """Each training row's θ from the trees and the trend that never saw it."""
    folds = None if predictor.trend is None else predictor.trend.folds(engine.space)
    bag = bag or engine.bag(len(predictor.trees.sizes))
    return predictor.predict(engine.space.values, engine.n_jobs, bag, folds)
