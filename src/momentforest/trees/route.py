"""Sending rows down trees."""

import math
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.trees._jit import as_int, inlined, kernel, step
from momentforest.trees._simd_routing import MOST_ROWS, ROW, at_most, at_most_or_missing, pack
from momentforest.trees.arrays import LEAF, Trees

_BLOCK_VALUES = 700_000  # rows × columns (5.6 MB) that stay in a last-level cache while all trees pass
_LEAST_BLOCK = 8000  # rows; with fewer, visiting the nodes costs more than the cache saves


class Routing(NamedTuple):
    """Work space for sending a block of rows down a tree."""

    sent: Ints  # the rows to send; at first, all
    leaf: Ints  # by row: the node that it reached
    stacks: Ints  # two stacks of rows, one in each half
    pending: Ints  # a stack of (node, start, stop, top of the other stack)


def new_routing(n_rows: int) -> Routing:
    # Rows are read and written eight at a time, which can overrun a stack's top. So each stack has eight
    # spare places, and they start as row 0, which is safe to look up.
    stacks = np.zeros(2 * (n_rows + 8), ROW)
    pending = np.empty((n_rows + 1, 4), np.int64)
    return Routing(np.arange(n_rows, dtype=ROW), np.empty(n_rows, np.uint32), stacks, pending)


def block_size(n_rows: int, n_columns: int) -> int:
    """How many rows to send together, so that the blocks are equal and their rows can be numbered."""
    most = min(max(_BLOCK_VALUES // n_columns, _LEAST_BLOCK), MOST_ROWS)
    return math.ceil(n_rows / math.ceil(n_rows / most)) if n_rows else 1


@inlined
def level_goes_left(trees: Trees, node: int, code: int) -> bool:
    return trees.left_levels[node, code >> 3] >> (code & 7) & 1 == 1


@inlined
def _levels_going_left(trees: Trees, node: int, column: Floats, rows: Ints, first: int) -> int:
    chosen = 0
    for i in range(8):
        value = column[rows[np.uint64(first + i)]]
        if np.isnan(value):
            chosen |= as_int(trees.missing_left[node]) << i
        else:
            chosen |= as_int(level_goes_left(trees, node, as_int(np.uint32(value)))) << i
    return chosen


@inlined
def _split_rows(
    trees: Trees, node: int, column: Floats, rows: Ints, start: int, stop: int, right: int
) -> int:
    """Close up those of `rows[start:stop]` that go left; return their end. The others move to `right`."""
    threshold, gaps_left, left, first = trees.threshold[node], trees.missing_left[node], start, start
    while first < stop:
        if np.isnan(threshold):
            chosen = _levels_going_left(trees, node, column, rows, first)
        elif gaps_left:
            chosen = at_most_or_missing(column, rows, first, threshold)
        else:
            chosen = at_most(column, rows, first, threshold)
        chosen &= 255 >> max(first + 8 - stop, 0)  # places past `stop` go right, above that stack's top
        right = pack(rows, first, chosen ^ 255, right)
        left = pack(rows, first, chosen, left)
        first += 8
    return left


@step
def route(trees: Trees, root: int, values: Floats, n_rows: int, work: Routing) -> None:
    """Send `work.sent[:n_rows]` of (columns, rows) `values` down a tree, and fill in their `work.leaf`.

    A node's rows are the top of one stack. Its left child's stay there; its right child's go on the other.
    """
    rows, pending, n_pending = work.stacks, work.pending, 1
    for i in range(n_rows):
        rows[i] = work.sent[i]
    pending[0, 0], pending[0, 1], pending[0, 2], pending[0, 3] = root, 0, n_rows, len(rows) // 2
    while n_pending:
        n_pending -= 1
        node, start, stop, other = pending[n_pending]
        while start < stop and trees.column[node] != LEAF:
            middle = _split_rows(trees, node, values[trees.column[node]], rows, start, stop, other)
            node, entry, moved = node + trees.to_left[node], pending[n_pending], other + stop - middle
            entry[0], entry[1], entry[2], entry[3] = node + 1, other, moved, start
            n_pending += middle < stop
            stop, other = middle, moved
        for row in rows[start:stop]:
            work.leaf[row] = node


@kernel
def _sum_leaves(
    trees: Trees, slot: Ints, table: Floats, values: Floats, units: Ints, allowed: Ints,
    work: Routing, sums: Floats,
) -> None:  # fmt: skip
    root, n_rows = as_int(0), len(sums)
    for tree in range(len(trees.sizes)):
        if len(allowed):
            n_rows = as_int(0)
            for row in range(len(sums)):
                work.sent[n_rows] = row
                n_rows += allowed[tree, units[row] >> 3] >> (units[row] & 7) & 1
        route(trees, root, values, n_rows, work)
        if table.shape[1] == 2:  # one treatment effect; too short for a loop to pay
            for row in work.sent[:n_rows]:
                line = slot[work.leaf[row]]
                sums[row, 0], sums[row, 1] = sums[row, 0] + table[line, 0], sums[row, 1] + table[line, 1]
        else:
            for row in work.sent[:n_rows]:
                total, entry = sums[row], table[slot[work.leaf[row]]]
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
    table, size = np.require(table, np.float64, ["C", "W"]), block_size(*values.shape)
    for first in range(0, len(values), size):
        block = slice(first, first + size)
        work = new_routing(len(sums[block]))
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
