"""Rows must land where a plain walk down the tree puts them, whatever the scale of the values."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import mean_rows
from momentforest.forest.engine.space import Space
from momentforest.trees._simd_routing import MOST_ROWS
from momentforest.trees.arrays import LEAF, Trees, join_trees
from momentforest.trees.route import _sum_leaves, find_leaves, leaf_slots, new_routing, sum_leaves
from momentforest.trees.sampling import ESTIMATION, half_rows


def walk(tree, row):
    node = 0
    while tree.to_left[node]:
        value = row[tree.column[node]]
        if np.isnan(value):
            left = tree.missing_left[node]
        elif np.isnan(tree.threshold[node]):
            left = np.unpackbits(tree.left_levels[node], bitorder="little")[int(value)]
        else:
            left = value <= tree.threshold[node]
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


def random_tree(rng, n_splits=40):
    """Any shape, with splits that send every row one way. Column 2 is a category of 20 levels."""
    n_nodes, leaves = 2 * n_splits + 1, [0]
    column, to_left = np.full(n_nodes, LEAF, np.int32), np.zeros(n_nodes, np.int32)
    for left in range(1, n_nodes, 2):
        node = leaves.pop(rng.integers(len(leaves)))
        column[node], to_left[node] = rng.integers(3), left - node
        leaves += [left, left + 1]
    threshold = np.where(column == 2, np.nan, rng.integers(-1, 21, n_nodes))
    levels, gaps_left = rng.integers(256, size=(n_nodes, 3), dtype=np.uint8), rng.random(n_nodes) < 0.5
    return Trees(np.array([n_nodes]), column, to_left, threshold, levels, gaps_left, np.zeros(n_nodes))


def random_rows(rng, n_rows):
    return np.where(rng.random((n_rows, 3)) < 0.1, np.nan, rng.integers(20, size=(n_rows, 3)))


@pytest.mark.parametrize("width", [1, 2, 5])
def test_any_number_of_rows_sums_the_leaves_of_the_trees_allowed(width):
    rng = np.random.default_rng(width)
    for n_rows in range(36):
        trees, values = [random_tree(rng, n) for n in (40, 0, 1, 15)], random_rows(rng, n_rows)
        forest, units = join_trees(trees), rng.integers(9, size=n_rows, dtype=np.uint32)
        slots, table = leaf_slots(forest), rng.integers(1000, size=(forest.n_leaves.sum(), width))
        nodes = np.array([[walk(tree, row) for row in values] for tree in trees], dtype=int)
        lines = table[slots[nodes + forest.roots[:, None]]]
        np.testing.assert_array_equal(sum_leaves(forest, slots, table, values), lines.sum(axis=0))

        allowed = rng.random((4, 9)) < np.array([[0.5], [0.5], [0.0], [1.0]])
        found = sum_leaves(forest, slots, table, values, (units, np.packbits(allowed, 1, "little")))
        np.testing.assert_array_equal(found, (lines * allowed[:, units, None]).sum(axis=0))


@pytest.mark.parametrize("n_rows", [MOST_ROWS, MOST_ROWS + 1, 2 * MOST_ROWS + 3])
def test_rows_beyond_what_a_block_can_number(n_rows):
    rng = np.random.default_rng(0)
    tree, distinct, picks = random_tree(rng), random_rows(rng, 500), rng.integers(500, size=n_rows)
    expected = np.array([walk(tree, row) for row in distinct])
    np.testing.assert_array_equal(find_leaves(tree, distinct[picks]), expected[picks])


def test_routing_keeps_within_its_stacks_and_its_rows():
    rng, unused = np.random.default_rng(0), MOST_ROWS - 1
    every_row = np.empty(0, np.uint32), np.empty((0, 0), np.uint8)
    for n_rows in [*range(1, 20)] * 5:
        forest, work = join_trees([random_tree(rng) for _ in range(5)]), new_routing(n_rows)
        fenced = np.pad(work.stacks, 16, constant_values=unused)
        table, values = np.ones((forest.n_leaves.sum(), 1)), random_rows(rng, n_rows).T.copy()
        work, sums = work._replace(stacks=fenced[16:-16]), np.zeros((n_rows, 1))
        _sum_leaves(forest, leaf_slots(forest), table, values, *every_row, work, sums)
        assert (np.r_[fenced[:16], fenced[-16:]] == unused).all()
        assert work.stacks.max() < n_rows


def test_a_processor_without_wide_instructions_finds_the_same_leaves(tmp_path):
    rng = np.random.default_rng(0)
    tree, values = random_tree(rng), random_rows(rng, 500)
    code = (
        "import pickle, sys; from momentforest.trees.route import find_leaves; "
        "print(*find_leaves(*pickle.load(sys.stdin.buffer)))"
    )
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    found = subprocess.check_output(
        [sys.executable, "-c", code], input=pickle.dumps((tree, values)), env=plain
    )
    assert [int(word) for word in found.split()] == [walk(tree, row) for row in values]
