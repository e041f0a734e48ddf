"""One forest on linear rows, from start to finish: what centring, pilots and the bootstrap repeat."""

from dataclasses import dataclass, replace

from momentforest.data._storage import storable
from momentforest.data._types import Floats
from momentforest.forest._aggregate import Predictor, leaf_table
from momentforest.forest._engine import Bag, Engine
from momentforest.forest._rows import Scale
from momentforest.forest._shrinkage import choose_shares, shrink
from momentforest.forest._space import subkey
from momentforest.forest._trend import Trend, fit_trend
from momentforest.trees._arrays import LEAF, Trees, check_trees


@storable("estimated")
@dataclass(frozen=True, eq=False)
class Estimated:
    """Pruned trees with the values of their leaves, ready for any rule of aggregation."""

    trees: Trees
    values: Floats  # (leaves, k)
    scale: Scale
    trend: Trend | None
    shares: Floats | None  # of `choose_shares`, if tuned

    def _after_load(self) -> None:
        check_trees(self.trees, len(self.values))

    def aggregate(self, rule: str) -> Predictor:
        table = leaf_table(rule, self.values, self.scale.layout)
        return Predictor(self.trees, table, rule, self.scale, self.trend)


def detrended(engine: Engine, trend: Trend | None) -> Engine:
    """The engine for what the trend leaves of θ."""
    return (
        engine if trend is None else replace(engine, rows=engine.rows.less(trend.cross_fitted(engine.space)))
    )


def estimate_leaves(
    engine: Engine, trees: Trees, trend: Trend | None, shares: Floats | None = None
) -> Estimated:
    """Honest re-estimation on a `detrended` engine, then shrinkage by given or by tuned shares."""
    trees, values = engine.estimate(trees)
    if shares is None and engine.options.tune is True:
        shares = choose_shares(engine, trees, values, engine.bag(len(trees.sizes)))
    if shares is not None:
        trees, values = shrink(trees, values, shares)
    return Estimated(trees, values[trees.column == LEAF], engine.rows.scale, trend, shares)


def learn(engine: Engine, trend: Trend | None = None, shares: Floats | None = None) -> Predictor:
    engine = detrended(engine, trend)
    trees = engine.grow(range(engine.options.n_trees or 0))
    return estimate_leaves(engine, trees, trend, shares).aggregate(engine.options.aggregate)


def predict_out_of_bag(
    engine: Engine, predictor: Predictor, bag: Bag | None = None, values: Floats | None = None
) -> Floats:
    """Each training row's θ from the trees and the trend that never saw it, perhaps at other `values`."""
    values = engine.space.values if values is None else values
    theta = predictor.from_trees(values, bag or engine.bag(len(predictor.trees.sizes)), engine.n_jobs)
    trend = predictor.trend
    return theta if trend is None else theta + trend.predict(values, trend.folds(engine.space))


def trend_of(engine: Engine) -> Trend | None:
    return fit_trend(engine.rows.scores(), engine.space, subkey(engine.key, "trend"))


def fit_regression(engine: Engine) -> Predictor:
    return learn(engine, trend_of(engine) if engine.options.trend else None)


def pilot(engine: Engine) -> tuple[Floats, bool]:
    """Out-of-bag θ from the better of two small forests, and whether that is the one with a trend."""
    engine = replace(engine, options=engine.options.for_pilot(len(engine.space)))
    bag, scores = engine.bag(engine.options.n_trees or 0), engine.rows.scores()
    plain = predict_out_of_bag(engine, learn(engine), bag)
    if not engine.options.trend:
        return plain, False
    smooth = predict_out_of_bag(engine, learn(engine, trend_of(engine)), bag)
    return (smooth, True) if scores.loss(smooth).sum() < scores.loss(plain).sum() else (plain, False)
