"""From a fitted forest to the draws behind its rows' intervals."""

from dataclasses import replace

from momentforest.core.errors import check_integer, warn
from momentforest.data.encoding import Encoding
from momentforest.forest._bootstrap import (
    MAX_DRAWS,
    ForestBootstrap,
    cautions,
    draw_forests,
    least_freedom,
    undersmooth,
)
from momentforest.forest.components.blend import Predictor
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.options import Options
from momentforest.forest.prepare.training import Training
from momentforest.forest.specification import Specification
from momentforest.inference.bootstrap import check_draws
from momentforest.moments.pooled import PooledFit
from momentforest.resampling import Scheme, as_scheme


def bootstrap_forest(
    forest: Specification,
    training: Training,
    options: Options,
    pooled: PooledFit,
    encoding: Encoding,
    predictor: Predictor,
    shrinkage: Shrinkage | None,
    scheme: str | Scheme | None,
    n_draws: int | None,
    n_trees: int | None,
    seed: int,
) -> ForestBootstrap:
    """`ForestFit.bootstrap`, which describes the last four arguments. The others are the fit's parts."""
    n_grown, published = len(predictor.trees.n_leaves), forest._published
    scheme = as_scheme(scheme or ("efron" if published else "jackknife"))
    n_draws = 50 if n_draws is None else n_draws
    c = scheme.c(training.space.n_units)
    if n_trees is None:
        # The trees' own noise is divided by c too, and is larger where they are not shrunk.
        enough = round((50 if shrinkage is None else 12) / min(c, 1.0) ** 2)
        n_trees = n_grown if published else min(n_grown, enough)
    for name, value, least in (("n_trees", n_trees, 1), ("seed", seed, 0)):
        check_integer(name, value, least)
    check_draws(n_draws, most=MAX_DRAWS)
    for note in cautions(training, pooled, published):
        warn(note)
    engine, shrinkage = undersmooth(training, replace(options, n_trees=n_trees), forest.n_jobs, shrinkage)
    draws = draw_forests(engine, predictor, scheme, n_draws, int(seed), shrinkage)
    return ForestBootstrap(
        pooled.terms,
        scheme,
        c,
        seed,
        encoding,
        predictor.for_prediction(),
        draws,
        0.0 if published else 1.0,
        engine.n_jobs,
        least_freedom(pooled),
    )
