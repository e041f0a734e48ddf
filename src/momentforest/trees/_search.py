"""The search for one node's best split: every candidate of every column goes through one queue."""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.trees._jit import as_int, inlined, source_inlined, step
from momentforest.trees._score import (
    BATCH,
    ROUNDING,
    Batch,
    at,
    n_parameters,
    new_batch,
    node_variance,
    outcome_squares,
    score,
    solve,
)
from momentforest.trees._simd_sums import load, plus, store
from momentforest.trees.arrays import LANES, LEAF, MISSING_RANK, SAME_NUMBER, Layout, Rules, Trees
from momentforest.trees.sampling import Half

#: Up to this many levels, all partitions are tried: 511, about the cost of a few continuous columns.
MAX_EXHAUSTIVE_LEVELS = 10
#: A node with at least two cells to a bin is scanned coarsely first. That scores N_BINS thresholds in each
#: column and 2 / N_BINS of the cells in one, which is least for ten columns at about 5,000 cells.
N_BINS = 32
#: With less room than this the queue is scored first, so that thresholds are not queued a few at a time.
_LEAST_ROOM = 16
MISSING_LEFT = 1 << 32  # flags a continuous candidate that sends gaps to the left

_STATE = np.dtype(
    [
        ("n_queued", "i8"),
        ("n_rows", "f8"),
        ("variance", "f8"),
        ("tolerance", "f8"),  # the rounding error of a gain, before magnification
        ("least_gain", "f8"),
        ("to_beat", "f8"),
        ("column", "i8"),  # this and the next two describe the best candidate so far
        ("code", "i8"),
        ("gain", "f8"),
    ]
)


class Search(NamedTuple):
    """Work space for one node. A candidate is a column and a code, which says how that column is cut."""

    batch: Batch
    state: np.ndarray  # one record of _STATE
    queued_column: Ints  # (BATCH,)
    queued_code: Ints
    handicap: Floats  # (columns,) in this node
    running: Floats  # (statistics,)
    level_sums: Floats  # (levels present, statistics)
    level_code: Ints  # (levels present,), as are the next two
    level_effect: Floats
    level_order: Ints


def new_search(n_statistics: int, n_levels: Ints) -> Search:
    levels = int(n_levels.max()) + 1  # gaps are a level too
    return Search(
        new_batch(n_statistics),
        np.zeros(1, _STATE),
        np.empty(BATCH, np.int64),
        np.empty(BATCH, np.int64),
        np.zeros(len(n_levels)),
        np.empty(n_statistics),
        np.empty((levels, n_statistics)),
        np.empty(levels, np.int64),
        np.empty(levels),
        np.empty(levels, np.int64),
    )


@inlined
def _as_tuple(x: Floats) -> tuple[float, ...]:
    """A tuple stays in registers, where an array would go through memory at every addition."""
    return x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]


@inlined
def _add_to_tuple(a: tuple[float, ...], x: Floats) -> tuple[float, ...]:
    return (
        a[0] + x[0],
        a[1] + x[1],
        a[2] + x[2],
        a[3] + x[3],
        a[4] + x[4],
        a[5] + x[5],
        a[6] + x[6],
        a[7] + x[7],
    )


@inlined
def _add_cells(statistics: Floats, keys: Ints, sums: Floats) -> None:
    for first in range(0, len(sums), LANES):
        lanes = load(sums, first)
        for i in range(len(keys)):
            lanes = plus(lanes, load(statistics, as_int(np.uint32(keys[i])) * len(sums) + first))
        store(lanes, sums, first)


@inlined
def sum_cells(statistics: Floats, keys: Ints, sums: Floats) -> None:
    for s in range(len(sums)):
        sums[s] = 0.0
    _add_cells(statistics, keys, sums)


@source_inlined
def start_node(search: Search, layout: Layout, rules: Rules) -> bool:
    """Start on the node whose statistics are in `batch.total`. False if its model fits exactly."""
    state = search.state[0]
    state.variance = node_variance(search.batch, layout, rules.targets_only)
    state.n_rows = search.batch.n_rows[0]
    unit = 1.0 if rules.studentize else state.variance  # one residual variance, on the scale of gains
    freedom = max(state.n_rows - n_parameters(layout), 1.0) * layout.n_outcomes
    state.tolerance = ROUNDING * outcome_squares(layout, search.batch.total) * unit / state.variance
    state.least_gain = rules.min_gain * freedom * unit
    state.n_queued, state.to_beat, state.column = 0, -np.inf, LEAF
    return state.variance > 0


@step
def score_queue(search: Search, layout: Layout, rules: Rules) -> None:
    """Score the queue. Of candidates whose gains differ by no more than rounding, the first stays."""
    state = search.state[0]
    if state.n_queued == 0:
        return
    score(search.batch, state.n_queued, layout, rules, state.n_rows, state.variance)
    gain, to_beat, best = search.batch.gain, state.to_beat, -1
    for i in range(state.n_queued):
        if gain[i] > to_beat:
            net = gain[i] - search.handicap[search.queued_column[i]]
            error = state.tolerance * search.batch.magnification[i]
            if net - error > to_beat and gain[i] - error > state.least_gain:
                to_beat, best = net + error, i
    if best >= 0:
        state.to_beat, state.column, state.code = (
            to_beat,
            search.queued_column[best],
            search.queued_code[best],
        )
        state.gain = gain[best] - search.handicap[state.column]
    state.n_queued = 0


@source_inlined
def _queue_running(search: Search, layout: Layout, rules: Rules, column: int, code: int) -> None:
    state = search.state[0]
    if state.n_queued == BATCH:
        score_queue(search, layout, rules)
    for s in range(len(search.running)):
        search.batch.left[s, state.n_queued] = search.running[s]
    search.queued_column[state.n_queued], search.queued_code[state.n_queued] = column, code
    state.n_queued += 1


@inlined
def _queue_cuts(search: Search, statistics: Floats, keys: Ints, column: int, first_code: int) -> None:
    """Queue the cut after each key but the last, unless the next is tied with it."""
    state, running = search.state[0], search.running
    for first in range(0, len(running), LANES):
        lanes, left, slot = _as_tuple(running[first:]), search.batch.left[first:], np.uint64(state.n_queued)
        for i in range(len(keys) - 1):
            lanes = _add_to_tuple(lanes, statistics[np.uint32(keys[i]), first:])
            left[0, slot], left[1, slot], left[2, slot], left[3, slot] = lanes[:4]
            left[4, slot], left[5, slot], left[6, slot], left[7, slot] = lanes[4:]
            search.queued_column[slot], search.queued_code[slot] = column, first_code + i
            slot += np.uint64((keys[i] ^ keys[i + 1]) >> 32 != 0)  # after a tie, the slot is reused
        for lane in range(LANES):
            running[first + lane] = lanes[lane]
    state.n_queued = slot


@inlined
def _count_present(keys: Ints) -> int:
    n_present = len(keys)
    while n_present and keys[n_present - 1] >> 32 == MISSING_RANK:
        n_present -= 1
    return n_present


@inlined
def _count_too_short(layout: Layout, rules: Rules, statistics: Floats, keys: Ints) -> int:
    """How many leading keys lack `min_leaf` rows in the first or last arm. Cuts there need no scoring."""
    n, first_arm, last_arm = 0, 0.0, 0.0
    for key in keys:
        first_arm += statistics[np.uint32(key), 0]
        last_arm += statistics[np.uint32(key), layout.n_arms - 1]
        if min(first_arm, last_arm) >= rules.min_leaf:
            break
        n += 1
    return n


@source_inlined
def scan_continuous(
    search: Search, layout: Layout, rules: Rules, statistics: Floats, keys: Ints, column: int,
    start: int, stop: int, stride: int,
) -> None:  # fmt: skip
    """Thresholds after the keys `start` to `stop`, about `stride` apart, with gaps on either side.

    A code is the last key that goes left.
    """
    state, n_present = search.state[0], _count_present(keys)
    has_gaps = int(n_present < len(keys))
    if not has_gaps:
        start = max(start, _count_too_short(layout, rules, statistics, keys))
        stop = min(stop, len(keys) - 1 - _count_too_short(layout, rules, statistics, keys[::-1]))
    if start >= stop:
        return
    for gaps_left in range(1 + has_gaps):
        sum_cells(statistics, keys[n_present if gaps_left else len(keys) :], search.running)
        _add_cells(statistics, keys[:start], search.running)
        done, last, flag = start, start, gaps_left * MISSING_LEFT
        end = min(stop, n_present - 1 + has_gaps - gaps_left)
        while stride == 1 and done < end:
            if state.n_queued > BATCH - _LEAST_ROOM:
                score_queue(search, layout, rules)
            n = min(end - done, BATCH - state.n_queued)
            _queue_cuts(search, statistics, keys[done : done + n + 1], column, done + flag)
            done += n
        while stride > 1 and last < end:
            if (keys[last] ^ keys[last + 1]) >> 32:
                _add_cells(statistics, keys[done : last + 1], search.running)
                _queue_running(search, layout, rules, column, last + flag)
                done, last = last + 1, last + stride
            else:
                last += 1


@step
def _sum_levels(search: Search, statistics: Floats, keys: Ints) -> int:
    """Sum the statistics of each level present, and count those levels."""
    n_levels, start = 0, 0
    for stop in range(1, len(keys) + 1):
        if stop == len(keys) or keys[stop] >> 32 != keys[start] >> 32:
            sum_cells(statistics, keys[start:stop], search.level_sums[n_levels])
            search.level_code[n_levels] = keys[start] >> 32
            n_levels, start = n_levels + 1, stop
    return n_levels


@step
def _order_levels(search: Search, layout: Layout, rules: Rules, n_levels: int, direction: int) -> None:
    """Order levels by one parameter's estimate for one outcome. The queue must be empty.

    Each level gains one average row of the node, so that it has an estimate however small it is.
    Estimates are compared to six decimals, so that equal ones keep their order whatever the rounding.
    """
    batch, effect, order = search.batch, search.level_effect, search.level_order
    outcome = layout.size - 1 - direction % layout.n_outcomes
    parameter = layout.size - layout.n_outcomes - 1 - direction // layout.n_outcomes
    if parameter < layout.n_exogenous + layout.n_instruments:
        parameter -= layout.n_instruments
    for first in range(0, n_levels, BATCH):
        n = min(BATCH, n_levels - first)
        for s in range(len(batch.total)):
            for i in range(n):
                batch.left[s, i] = search.level_sums[first + i, s] + batch.total[s] / search.state[0].n_rows
        solve(batch, batch.left, n, layout, rules.targets_only)
        cross, square = (
            batch.solved[at(layout, parameter, outcome)],
            batch.solved[at(layout, parameter, parameter)],
        )
        for i in range(n):
            effect[first + i] = np.rint(cross[i] / square[i] * 1e6)
    for level in range(n_levels):  # an insertion sort, which needs no allocation
        place = level
        while place and effect[order[place - 1]] > effect[level]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = level


@source_inlined
def scan_categorical(
    search: Search, layout: Layout, rules: Rules, statistics: Floats, keys: Ints, column: int
) -> None:
    """Every binary partition of a few levels; for more, every cut of the levels in order of effect."""
    running, n_levels = search.running, _sum_levels(search, statistics, keys)
    search.handicap[column] = rules.level_handicap * (n_levels - 2)
    if n_levels <= MAX_EXHAUSTIVE_LEVELS:
        sum_cells(statistics, keys[:0], running)
        for number in range(1, 1 << (n_levels - 1)):
            subset, level = number ^ (number >> 1), 0  # Gray code: one level moves
            while not number >> level & 1:
                level += 1
            sign = 1.0 if subset >> level & 1 else -1.0
            for s in range(len(running)):
                running[s] += sign * search.level_sums[level, s]
            _queue_running(search, layout, rules, column, subset)
        return
    for direction in range(
        layout.n_outcomes * (layout.n_targets if rules.targets_only else n_parameters(layout))
    ):
        score_queue(search, layout, rules)
        _order_levels(search, layout, rules, n_levels, direction)
        sum_cells(statistics, keys[:0], running)
        for last in range(n_levels - 1):
            for s in range(len(running)):
                running[s] += search.level_sums[search.level_order[last], s]
            _queue_running(search, layout, rules, column, direction * n_levels + last)


@step
def _write_level(trees: Trees, node: int, code: int, goes_left: bool) -> None:
    if code == MISSING_RANK:
        trees.missing_left[node] = goes_left
    elif goes_left:
        trees.left_levels[node, code >> 3] |= 1 << (code & 7)
    else:
        trees.left_levels[node, code >> 3] &= 255 ^ (1 << (code & 7))


@step
def _n_rows(layout: Layout, statistics: Floats) -> float:
    n_rows = 0.0
    for arm in range(layout.n_arms):
        n_rows += statistics[arm]
    return n_rows


@source_inlined
def write_categorical(
    search: Search, layout: Layout, rules: Rules, statistics: Floats, keys: Ints, trees: Trees, node: int
) -> None:
    """Record the best split. Levels that the node never saw, gaps included, go with the larger child."""
    state, n_levels = search.state[0], _sum_levels(search, statistics, keys)
    side = search.level_effect  # 1 for left
    if n_levels <= MAX_EXHAUSTIVE_LEVELS:
        for level in range(n_levels):
            side[level] = state.code >> level & 1
    else:
        _order_levels(search, layout, rules, n_levels, state.code // n_levels)
        for place in range(n_levels):
            side[search.level_order[place]] = place <= state.code % n_levels
    n_left = 0.0
    for level in range(n_levels):
        n_left += side[level] * _n_rows(layout, search.level_sums[level])
    trees.threshold[node], trees.missing_left[node] = np.nan, 2 * n_left > state.n_rows
    for byte in range(trees.left_levels.shape[1]):
        trees.left_levels[node, byte] = 255 * trees.missing_left[node]
    for level in range(n_levels):
        _write_level(trees, node, search.level_code[level], side[level] > 0)


@step
def write_continuous(
    search: Search, layout: Layout, half: Half, keys: Ints, values: Floats, trees: Trees, node: int
) -> None:
    """Record the best split, midway between two values. Gaps never seen go with the larger child."""
    state = search.state[0]
    last = state.code & (MISSING_LEFT - 1)
    below = values[state.column, half.cells[np.uint32(keys[last])]]
    above = values[state.column, half.cells[np.uint32(keys[last + 1])]]
    # On a grid, other rows can lie exactly midway. They go left, however their last bit was rounded.
    middle = below / 2 + above / 2 + SAME_NUMBER * (above / 2 - below / 2)
    trees.threshold[node] = np.inf if np.isnan(above) else middle if below <= middle < above else below
    if keys[-1] >> 32 == MISSING_RANK:
        trees.missing_left[node] = state.code >= MISSING_LEFT
    else:
        left_is_shorter = 2 * last < len(keys)
        sum_cells(half.statistics, keys[: last + 1] if left_is_shorter else keys[last + 1 :], search.running)
        n_rows = _n_rows(layout, search.running)
        trees.missing_left[node] = 2 * (n_rows if left_is_shorter else state.n_rows - n_rows) > state.n_rows
