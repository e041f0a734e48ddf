"""Algorithm 1, which is `_grow_tree`: growing a tree's structure.

A cell is a row, or all the rows that agree on every splitting column.
A tree holds its cells once per column, in that column's order. A node is the same range of every
such list, and a split partitions each list stably, so nothing is ever sorted again.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.trees._jit import as_int, inlined, kernel, source_inlined, step
from momentforest.trees._search import (
    MISSING_LEFT,
    N_BINS,
    Search,
    new_search,
    scan_categorical,
    scan_continuous,
    score_queue,
    start_node,
    sum_cells,
    write_categorical,
    write_continuous,
)
from momentforest.trees.arrays import (
    LEAF,
    MISSING_RANK,
    Columns,
    Layout,
    Rules,
    Sampling,
    Trees,
    empty_trees,
    make_leaf,
)
from momentforest.trees.route import level_goes_left
from momentforest.trees.sampling import COLUMNS, STRUCTURE, Half, gather, new_half, open_stream, random_below


class _Work(NamedTuple):
    keys: Ints  # (columns, cells): rank << 32 | the cell's number
    spare: Ints  # (cells,)
    is_left: Ints  # (cells,)
    pending: Ints  # a stack of (node, start, stop, depth)
    candidates: Ints  # (columns,)


@step
def _sort_half(columns: Columns, half: Half, work: _Work) -> None:
    """Filter the forest's sorted keys down to this half's cells, which then need no sorting."""
    for column in range(len(columns.keys)):
        kept, n = work.keys[column], np.uint64(0)
        for key in columns.keys[column]:
            number = half.number[np.uint32(key)]
            kept[n] = key >> 32 << 32 | number
            n += np.uint64(number >= 0)


@step
def _draw_columns(work: _Work, start: int, stop: int, most: int, stream: np.uint64, node: int) -> int:
    """Choose at most `most` of the columns that vary in this node, in their given order."""
    n_columns, n_varying, n_chosen = len(work.keys), 0, 0
    for column in range(n_columns):
        work.candidates[n_varying] = column
        n_varying += work.keys[column, start] >> 32 != work.keys[column, stop - 1] >> 32
    if n_varying <= most:
        return n_varying
    for i in range(n_varying):
        work.candidates[n_chosen] = work.candidates[i]
        n_chosen += random_below(stream, node * n_columns + i, n_varying - i) < most - n_chosen
    return n_chosen


@step
def _mark_left(keys: Ints, last: int, trees: Trees, node: int, is_left: Ints) -> int:
    """Mark and count the cells that go left. A continuous split sends the keys up to `last` there."""
    n_left, categorical = 0, np.isnan(trees.threshold[node])
    for i in range(len(keys)):
        rank = keys[i] >> 32
        if rank == MISSING_RANK:
            left = trees.missing_left[node]
        else:
            left = level_goes_left(trees, node, rank) if categorical else i <= last
        is_left[np.uint32(keys[i])] = left
        n_left += left
    return n_left


@step
def _partition(work: _Work, start: int, middle: int, stop: int) -> None:
    """Move the left child's cells to the front of every column's range.

    Most splits are lopsided, so the larger child closes up in place and only the smaller is set aside.
    """
    spare, is_left, one = work.spare, work.is_left, np.uint64(1)
    for column in range(len(work.keys)):
        keys, n_aside = work.keys[column, start:stop], np.uint64(0)
        if middle - start >= stop - middle:
            for i in range(len(keys)):
                keys[np.uint64(i) - n_aside] = spare[n_aside] = key = keys[i]
                n_aside += one - is_left[np.uint32(key)]
            right = work.keys[column, middle:stop]
            for i in range(len(right)):
                right[i] = spare[i]
        else:
            for i in range(len(keys) - 1, -1, -1):
                keys[np.uint64(i) + n_aside] = spare[n_aside] = key = keys[np.uint64(i)]
                n_aside += is_left[np.uint32(key)]
            for i in range(middle - start):
                keys[i] = spare[np.uint64(middle - start - 1 - i)]


@step
def _can_split(total: Floats, layout: Layout, rules: Rules) -> bool:
    enough = True
    for arm in range(layout.n_arms):
        enough &= total[arm] >= 2 * rules.min_leaf
    return enough


@source_inlined
def _solve_node(
    search: Search, layout: Layout, rules: Rules, statistics: Floats, keys: Ints, depth: int
) -> bool:  # fmt: skip
    """Sum a node's moments and solve them. False if it is too deep, too small or fitted exactly."""
    if depth >= rules.max_depth or len(keys) < 2:
        return False
    sum_cells(statistics, keys, search.batch.total)
    return _can_split(search.batch.total, layout, rules) and start_node(search, layout, rules)


@source_inlined
def _find_split(
    search: Search, layout: Layout, rules: Rules, columns: Columns, statistics: Floats,
    work: _Work, start: int, stop: int, n_columns: int,
) -> None:  # fmt: skip
    """Leave the best split in `search.state`.

    A large node tries evenly spaced thresholds, then every one around the best. If none is admissible
    it tries them all, so that coarseness never makes a leaf.
    """
    best, n_cells = search.state[0], stop - start
    stride = max(n_cells // N_BINS, 1)
    candidates, first, last = work.candidates[:n_columns], as_int(0), n_cells
    while True:
        for column in candidates:
            keys = work.keys[column, start:stop]
            if columns.n_levels[column]:
                scan_categorical(search, layout, rules, statistics, keys, column)
            else:
                scan_continuous(search, layout, rules, statistics, keys, column, first, last, stride)
        score_queue(search, layout, rules)
        if stride == 1 or (best.column != LEAF and columns.n_levels[best.column]):
            break
        if best.column != LEAF:
            near, candidates = best.code & (MISSING_LEFT - 1), candidates[:1]
            candidates[0], first, last = best.column, max(near - stride, 0), near + stride
        stride = 1


@source_inlined
def _split_node(
    search: Search, layout: Layout, rules: Rules, columns: Columns, half: Half,
    work: _Work, start: int, stop: int, trees: Trees, node: int, left_child: int,
) -> int:  # fmt: skip
    """Record the best split and divide the node's cells. Returns where the right child's begin."""
    best = search.state[0]
    keys = work.keys[best.column, start:stop]
    trees.column[node], trees.to_left[node], trees.gain[node] = best.column, left_child - node, best.gain
    if columns.n_levels[best.column]:
        write_categorical(search, layout, rules, half.statistics, keys, trees, node)
    else:
        write_continuous(search, layout, half, keys, columns.values, trees, node)
    middle = start + _mark_left(keys, best.code & (MISSING_LEFT - 1), trees, node, work.is_left)
    _partition(work, start, middle, stop)
    return middle


@inlined
def _push(pending: Ints, place: int, node: int, start: int, stop: int, depth: int) -> None:
    pending[place, 0], pending[place, 1], pending[place, 2], pending[place, 3] = node, start, stop, depth


@source_inlined
def _grow_tree(
    columns: Columns, layout: Layout, rules: Rules, half: Half, n_cells: int, stream: np.uint64,
    search: Search, work: _Work, trees: Trees, root: int,
) -> int:  # fmt: skip
    """Algorithm 1 of Nekipelov, Novosad and Ryan, with its steps' numbers. Returns the number of nodes."""
    _push(work.pending, as_int(0), root, as_int(0), n_cells, as_int(0))  # one partition holds all the data
    n_pending, n_nodes = 1, 1
    while n_pending:  # some partition is not yet terminal
        n_pending -= 1
        node, start, stop, depth = work.pending[n_pending]
        make_leaf(trees, node)
        # 1. Solve for θ in this partition.
        if not _solve_node(search, layout, rules, half.statistics, work.keys[0, start:stop], depth):
            continue
        # 2. Choose the splitting columns at random.
        n_columns = _draw_columns(work, start, stop, rules.max_features, stream, node - root)
        # 3 and 4. Find each column's best split, and the best of those that meet the rules.
        _find_split(search, layout, rules, columns, half.statistics, work, start, stop, n_columns)
        # If there is one, two partitions replace this one. Otherwise it is terminal.
        if search.state[0].column != LEAF:
            left = root + n_nodes
            middle = _split_node(search, layout, rules, columns, half, work, start, stop, trees, node, left)
            _push(work.pending, n_pending, left + 1, middle, stop, depth + 1)
            _push(work.pending, n_pending + 1, left, start, middle, depth + 1)
            n_pending, n_nodes = n_pending + 2, n_nodes + 2
    return n_nodes


@kernel
def _grow_trees(
    statistics: Floats, layout: Layout, columns: Columns, sampling: Sampling, rules: Rules, first_tree: int,
    half: Half, search: Search, work: _Work, trees: Trees,
) -> None:  # fmt: skip
    root = as_int(0)
    for position in range(len(trees.sizes)):
        tree = first_tree + position
        n_cells = gather(statistics, columns, sampling, tree, as_int(STRUCTURE), half)
        _sort_half(columns, half, work)
        stream = open_stream(sampling.key, tree, as_int(COLUMNS))
        trees.sizes[position] = _grow_tree(
            columns, layout, rules, half, n_cells, stream, search, work, trees, root
        )
        root += trees.sizes[position]


class Grower:
    """One thread's work space for growing up to `n_trees` trees at a time on (rows, statistics)."""

    def __init__(
        self, statistics: Floats, layout: Layout, columns: Columns, sampling: Sampling, n_trees: int
    ) -> None:
        n_columns, n_cells = columns.keys.shape
        self._problem = statistics, layout, columns, sampling
        self._half = new_half(statistics, columns, sampling)
        self._search = new_search(statistics.shape[1], columns.n_levels)
        self._work = _Work(
            np.empty((n_columns, n_cells + 1), np.int64),
            np.empty(n_cells + 1, np.int64),
            np.empty(n_cells, np.uint8),
            np.empty((n_cells + 1, 4), np.int64),
            np.empty(n_columns + 1, np.int64),
        )
        # Room for the deepest possible trees; pages that are never written cost no memory.
        self._room = empty_trees(n_trees, 2 * n_cells * n_trees, (int(columns.n_levels.max()) + 7) // 8)

    def grow(self, rules: Rules, indices: range) -> Trees:
        """The trees with these indices, each grown on its structure half."""
        trees = self._room._replace(sizes=self._room.sizes[: len(indices)])
        _grow_trees(*self._problem, rules, indices.start, self._half, self._search, self._work, trees)
        return Trees._make(field.copy() for field in trees.take(range(len(indices))))
