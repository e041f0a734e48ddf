"""Sending rows down trees."""

from typing import NamedTuple

import numpy as np

from momentforest.data._types import Floats, Ints
from momentforest.trees._arrays import LEAF, Trees
from momentforest.trees._jit import as_int, inlined, kernel, step

_BLOCK_VALUES = 320_000  # rows × columns that stay in cache while all trees pass over them


class Routing(NamedTuple):
    """Work space for sending some rows down a tree."""

    rows: Ints  # twice as long as the rows, which the caller puts first
    pending: Ints  # a stack of (node, start, rows, start of as many free places)
    reached: Ints  # (leaf, start, stop) for each leaf with rows, which keep their order


def new_routing(n_rows: int) -> Routing:
    return Routing(
        np.empty(2 * n_rows + 1, np.uint32),
        np.empty((n_rows + 2, 4), np.int64),
        np.empty((n_rows, 3), np.int64),
    )


@inlined
def level_goes_left(trees: Trees, node: int, code: int) -> bool:
    return trees.left_levels[node, code >> 3] >> (code & 7) & 1 == 1


@inlined
def _move(rows: Ints, right: Ints, i: int, n_left: np.uint64, left: bool) -> np.uint64:
    """Writing the row to both sides, and counting it on one, needs no branch."""
    rows[n_left] = right[np.uint64(i) - n_left] = rows[i]
    return n_left + np.uint64(left)


@inlined
def _divide(trees: Trees, node: int, column: Floats, rows: Ints, right: Ints) -> int:
    """Close up the rows that go left, and count them. The others move to `right`."""
    threshold, gaps_left, n_left = trees.threshold[node], trees.missing_left[node], np.uint64(0)
    if np.isnan(threshold):
        for i in range(len(rows)):
            value = column[rows[i]]
            left = gaps_left if np.isnan(value) else level_goes_left(trees, node, as_int(np.uint32(value)))
            n_left = _move(rows, right, i, n_left, left)
    elif gaps_left:  # every comparison with a gap is false
        for i in range(len(rows)):
            n_left = _move(rows, right, i, n_left, not column[rows[i]] > threshold)
    else:
        for i in range(len(rows)):
            n_left = _move(rows, right, i, n_left, column[rows[i]] <= threshold)
    return as_int(n_left)


@step
def route(trees: Trees, root: int, values: Floats, n_rows: int, work: Routing) -> int:
    """Send `work.rows[:n_rows]` of (columns, rows) `values` down a tree; count the leaves reached.

    A right child stays in the free places that it moved to, and the places that it left become free for it.
    """
    pending, reached, n_pending, n_reached = work.pending, work.reached, int(n_rows > 0), 0
    pending[0, 0], pending[0, 1], pending[0, 2], pending[0, 3] = root, 0, n_rows, n_rows
    while n_pending:
        n_pending -= 1
        node, start, n, free = pending[n_pending]
        while n and trees.column[node] != LEAF:
            rows, right = work.rows[start : start + n], work.rows[free:]
            n_left = _divide(trees, node, values[trees.column[node]], rows, right)
            node, entry = node + trees.to_left[node], pending[n_pending]
            entry[0], entry[1], entry[2], entry[3] = node + 1, free, n - n_left, start + n_left
            n_pending += n_left < n
            n, free = n_left, free + n - n_left
        if n:
            reached[n_reached, 0], reached[n_reached, 1], reached[n_reached, 2] = node, start, start + n
            n_reached += 1
    return n_reached


@kernel
def _sum_leaves(
    trees: Trees, slot: Ints, table: Floats, values: Floats, units: Ints, allowed: Ints,
    work: Routing, sums: Floats,
) -> None:  # fmt: skip
    root = as_int(0)
    for tree in range(len(trees.sizes)):
        n_rows = np.uint64(0 if len(allowed) else len(sums))
        if len(allowed):
            for row in range(len(sums)):
                work.rows[n_rows] = row
                n_rows += np.uint64(allowed[tree, units[row] >> 3] >> (units[row] & 7) & 1)
        else:
            for row in range(len(sums)):
                work.rows[row] = row
        for leaf in range(route(trees, root, values, as_int(n_rows), work)):
            node, start, stop = work.reached[leaf]
            rows, entry = work.rows[start:stop], table[slot[node]]
            if len(entry) == 2:  # one treatment effect; too short for a loop to pay
                first, second = entry[0], entry[1]
                for row in rows:
                    sums[row, 0], sums[row, 1] = sums[row, 0] + first, sums[row, 1] + second
            else:
                for row in rows:
                    total = sums[row]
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
