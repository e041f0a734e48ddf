"""Rows must land where a plain walk down the tree puts them, whatever the scale of the values."""

import numpy as np
import pytest

from momentforest.forest._engine import Engine
from momentforest.forest._options import Options
from momentforest.forest._rows import mean_rows
from momentforest.forest._space import Space
from momentforest.trees._route import find_leaves
from momentforest.trees._sampling import ESTIMATION, half_rows


def walk(tree, row):
    node = 0
    while tree.to_left[node]:
        value = row[tree.column[node]]
        left = tree.missing_left[node] if np.isnan(value) else value <= tree.threshold[node]
        node += tree.to_left[node] + (not left)
    return node


@pytest.mark.parametrize(
    ("shift", "scale"), [(0, 1), (1e9, 1), (1e9, 1e3), (0, 1e60), (0, 1e-60), (0, 1e-42)]
)
def test_rows_reach_the_leaves_of_an_exact_walk(shift, scale):
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(600, 2))
    values = np.where(rng.random(plain.shape) < 0.1, np.nan, shift + scale * plain)
    rows = mean_rows(plain.sum(axis=1, keepdims=True), np.ones(600))
    engine = Engine(rows, Space(values, np.array([0, 0])), Options().for_size(600), key=1)
    tree = engine.grow(range(1))
    cuts = tree.threshold[(tree.to_left > 0) & np.isfinite(tree.threshold)]
    edges = np.r_[cuts, np.nextafter(cuts, np.inf)]
    new = np.vstack([values, rng.choice(edges, (2000, 2))])
    expected = np.array([walk(tree, row) for row in new])
    assert len(set(expected)) > 30
    np.testing.assert_array_equal(find_leaves(tree, new), expected)

    counts = np.bincount(expected[half_rows(engine.sampling, 0, ESTIMATION)], minlength=len(tree.column))
    leaves = tree.to_left == 0
    np.testing.assert_array_equal(engine.node_values(tree)[0][leaves, 0], counts[leaves])
