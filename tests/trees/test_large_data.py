"""What the kernels do only on many rows: sorting on threads, and estimating block by block."""

import numpy as np
import pytest
from scipy.stats import rankdata

from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import mean_rows
from momentforest.forest.engine.space import Space
from momentforest.trees.arrays import MISSING_RANK
from momentforest.trees.route import block_size, members
from momentforest.trees.sampling import ESTIMATION, half_rows

N = 120_000


def draw_values():
    rng = np.random.default_rng(0)
    values = np.c_[rng.normal(size=N), rng.integers(50, size=N), rng.integers(4, size=N), np.full(N, np.nan)]
    values[rng.random(values.shape) < 0.1] = np.nan
    return values, np.array([0, 0, 4, 0])


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_keys_order_the_rows_by_rank_with_gaps_last(n_jobs):
    values, n_levels = draw_values()
    for column, keys in zip(values.T, Space(values, n_levels).columns(n_jobs).keys, strict=True):
        ranks = np.nan_to_num(rankdata(column, "dense", nan_policy="omit") - 1, nan=MISSING_RANK)
        order = np.argsort(ranks, kind="stable")
        np.testing.assert_array_equal(keys & 0xFFFFFFFF, order)
        np.testing.assert_array_equal(keys >> 32, ranks[order])


def test_every_node_holds_the_count_and_mean_of_its_estimation_rows():
    values, n_levels = draw_values()
    y = np.nan_to_num(values).sum(axis=1) + np.random.default_rng(1).normal(size=N)
    options = (
        Options().updated({"min_leaf": 100, "sample_share": 0.9, "structure_share": 0.3}).for_size(N, False)
    )
    engine = Engine(mean_rows(y[:, None], np.ones(N)), Space(values, n_levels), options, key=5)
    tree, rows, scale = engine.grow(range(1)), half_rows(engine.sampling, 0, ESTIMATION), engine.rows.scale
    found, _ = engine.node_values(tree)
    inside = members(tree, values[rows])
    assert len(inside) > 50
    assert len(rows) > block_size(*values.shape)
    np.testing.assert_array_equal(found[:, 0], [len(part) for part in inside])
    means = scale.offset + scale.factor * found[:, 2]
    np.testing.assert_allclose(means, [y[rows[part]].mean() for part in inside], atol=1e-9)
