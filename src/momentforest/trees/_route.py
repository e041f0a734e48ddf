"""Sending rows down trees."""

from typing import NamedTuple

import numpy as np

from momentforest.data._types import Floats, Ints
from momentforest.trees._arrays import LEAF, Trees
from momentforest.trees._jit import as_int, inlined, kernel, step

_BLOCK_VALUES = 320_000  # rows × columns that stay in cache while all trees pass over them


class Routing(NamedTuple):
    """Work space for sending some rows down a tree."""

    rows: Ints  # filled by the caller, and left grouped by leaf
    nodes: Ints  # the leaf of each
    spare: Ints
    pending: Ints  # a stack of (node, start, stop)


def new_routing(n_rows: int) -> Routing:
    rows, nodes, spare = np.empty((3, n_rows + 1), np.uint32)
    return Routing(rows, nodes, spare, np.empty((n_rows + 2, 3), np.int64))


@inlined
def level_goes_left(trees: Trees, node: int, code: int) -> bool:
    return trees.left_levels[node, code >> 3] >> (code & 7) & 1 == 1


@inlined
def _goes_left(trees: Trees, node: int, value: float) -> bool:
    threshold = trees.threshold[node]
    if np.isnan(value):
        return trees.missing_left[node]
    if np.isnan(threshold):
        return level_goes_left(trees, node, as_int(np.uint32(value)))
    return value <= threshold


@inlined
def _divide(trees: Trees, node: int, column: Floats, rows: Ints, spare: Ints) -> int:
    """Move the rows that go left to the front, keeping their order, and count them."""
    threshold, n_left, n_right = trees.threshold[node], np.uint64(0), np.uint64(0)
    categorical, gaps_left = np.isnan(threshold), trees.missing_left[node]
    for i in range(len(rows)):
        rows[n_left] = spare[n_right] = row = rows[i]
        if categorical:
            left = np.uint64(_goes_left(trees, node, column[row]))
        else:  # every comparison with a gap is false
            left = np.uint64(not column[row] > threshold if gaps_left else column[row] <= threshold)
        n_left, n_right = n_left + left, n_right + (np.uint64(1) - left)
    right = rows[as_int(n_left) :]
    for i in range(len(right)):
        right[i] = spare[i]
    return as_int(n_left)


@step
def route(trees: Trees, root: int, values: Floats, n_rows: int, work: Routing) -> None:
    """Find the leaves of `work.rows[:n_rows]` in (columns, rows) `values`, a whole node at a time."""
    pending, n_pending = work.pending, 1
    pending[0, 0], pending[0, 1], pending[0, 2] = root, 0, n_rows
    while n_pending:
        n_pending -= 1
        node, start, stop = pending[n_pending]
        while start < stop and trees.column[node] != LEAF:
            middle = start + _divide(
                trees, node, values[trees.column[node]], work.rows[start:stop], work.spare
            )
            node += trees.to_left[node]
            pending[n_pending, 0], pending[n_pending, 1], pending[n_pending, 2] = node + 1, middle, stop
            n_pending += middle < stop
            stop = middle
        leaves = work.nodes[start:stop]
        for i in range(len(leaves)):
            leaves[i] = node


@kernel
def _sum_leaves(
    trees: Trees,
    slot: Ints,
    table: Floats,
    values: Floats,
    units: Ints,
    allowed: Ints,
    work: Routing,
    sums: Floats,
) -> None:
    root = as_int(0)
    for tree in range(len(trees.sizes)):
        n_rows = np.uint64(0)
        for row in range(len(sums)):
            work.rows[n_rows] = row
            n_rows += np.uint64(allowed[tree, units[row] >> 3] >> (units[row] & 7) & 1 if len(allowed) else 1)
        route(trees, root, values, as_int(n_rows), work)
        for i in range(as_int(n_rows)):
            total, entry = sums[work.rows[i]], table[slot[work.nodes[i]]]
            if len(total) == 2:  # one treatment effect; too short for a loop to pay
                total[0], total[1] = total[0] + entry[0], total[1] + entry[1]
            else:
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
    size = min(max(_BLOCK_VALUES // values.shape[1], 8000), 32_000)
    table, work = np.require(table, np.float64, ["C", "W"]), new_routing(min(len(values), size))
    for first in range(0, len(values), size):
        block = slice(first, first + size)
        _sum_leaves(trees, slot, table, values[block].T.copy(), units[block], allowed, work, sums[block])
    return sums


def find_leaves(tree: Trees, values: Floats) -> Ints:
    """Each row's node in a single tree."""
    nodes = np.arange(len(tree.column), dtype=np.uint32)
    return sum_leaves(tree, nodes, nodes[:, None].astype(np.float64), values)[:, 0].astype(np.int64)


def members(tree: Trees, values: Floats) -> list[Ints]:
    """For each node of a single tree, the rows of `values` that pass through it."""
    leaves = find_leaves(tree, values)
    inside: list[Ints] = np.split(
        np.argsort(leaves, kind="stable"), np.cumsum(np.bincount(leaves, minlength=len(tree.column)))[:-1]
    )
    for node in np.flatnonzero(tree.to_left)[::-1]:
        left = node + tree.to_left[node]
        inside[node] = np.concatenate(inside[left : left + 2])
    return inside
