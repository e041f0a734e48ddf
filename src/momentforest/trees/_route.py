"""Sending rows down trees."""

import numpy as np

from momentforest.data._types import Floats, Ints
from momentforest.trees._arrays import LEAF, Trees
from momentforest.trees._jit import kernel, step

_BLOCK = 1024  # rows whose values stay in cache while all trees pass over them


@step
def goes_left(trees: Trees, node: int, value: float) -> bool:
    threshold = trees.threshold[node]
    if np.isnan(value):
        return trees.missing_left[node]
    if np.isnan(threshold):
        code = np.uint32(value)
        return trees.left_levels[node, code >> 3] >> (code & 7) & 1 == 1
    return value <= threshold


@step
def route(trees: Trees, root: int, values: Floats, rows: Ints, moving: Ints, nodes: Ints) -> None:
    """Set `nodes[i]` to the leaf of `values[rows[i]]`.

    All rows take one step at a time, so that the processor overlaps their look-ups.
    """
    n_moving = len(rows) if trees.column[root] != LEAF else 0
    for i in range(len(rows)):
        moving[i], nodes[i] = i, root
    while n_moving:
        still = np.uint64(0)
        for i in moving[:n_moving]:
            node = nodes[i]
            left = goes_left(trees, node, values[rows[i], np.uint32(trees.column[node])])
            nodes[i] = node = np.uint32(node + trees.to_left[node] + 1 - left)
            moving[still] = i
            still += np.uint64(trees.column[node] != LEAF)
        n_moving = np.int64(still)


@kernel
def _sum_leaves(
    trees: Trees,
    slot: Ints,
    table: Floats,
    values: Floats,
    units: Ints,
    allowed: Ints,
    work: Ints,
    sums: Floats,
) -> None:
    rows, moving, nodes = work[0], work[1], work[2]
    for first in range(0, len(values), _BLOCK):
        root = np.int64(0)
        for tree in range(len(trees.sizes)):
            n = 0
            for row in range(first, min(first + _BLOCK, len(values))):
                rows[n] = row
                n += allowed[tree, units[row] >> 3] >> (units[row] & 7) & 1 if len(allowed) else 1
            route(trees, root, values, rows[:n], moving, nodes)
            for i in range(n):
                total, entry = sums[rows[i]], table[slot[nodes[i]]]
                for s in range(len(total)):
                    total[s] += entry[s]
            root += trees.sizes[tree]


def leaf_slots(trees: Trees) -> Ints:
    """Each leaf's number among all leaves, by node."""
    return np.cumsum(trees.column == LEAF, dtype=np.uint32) - np.uint32(1)


def sum_leaves(
    trees: Trees, slot: Ints, table: Floats, values: Floats, bag: tuple[Ints, Ints] | None = None
) -> Floats:
    """For each row of `values`, the sum over trees of `table[slot[its leaf]]`.

    `bag` holds the rows' units and the bits of `out_of_bag`; only trees that left a row out then count.
    """
    units, allowed = bag or (np.empty(0, np.uint32), np.empty((0, 0), np.uint8))
    sums = np.zeros((len(values), table.shape[1]))
    work = np.empty((3, _BLOCK + 1), np.uint32)
    _sum_leaves(trees, slot, _plain(table), _plain(values), units, allowed, work, sums)
    return sums


def find_leaves(tree: Trees, values: Floats) -> Ints:
    """Each row's node in a single tree."""
    nodes = np.arange(len(tree.column), dtype=np.uint32)
    return sum_leaves(tree, nodes, nodes[:, None] * 1.0, values)[:, 0].astype(np.int64)


def members(tree: Trees, values: Floats) -> list[Ints]:
    """For each node of a single tree, the rows of `values` that pass through it."""
    leaves = find_leaves(tree, values)
    inside = np.split(
        np.argsort(leaves, kind="stable"), np.cumsum(np.bincount(leaves, minlength=len(tree.column)))[:-1]
    )
    for node in np.flatnonzero(tree.to_left)[::-1]:
        left = node + tree.to_left[node]
        inside[node] = np.concatenate(inside[left : left + 2])
    return inside


def _plain(array: Floats) -> Floats:
    """Any other kind of array would make numba compile the kernel again."""
    return np.require(array, np.float64, ["C", "W"])
