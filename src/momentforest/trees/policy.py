"""The best split of every leading part of an order of the rows: the inner loop of a policy tree's search.

If one side of a split gets arm a and the other arm b, the split is worth Σ reward_b plus the sum of
reward_a − reward_b over the first side. So the best threshold is where the running sum of these differences
is highest or lowest, which a segment tree keeps up to date in log(rows) steps for each row that is added.
Rewards are whole numbers, so every sum is exact. With a least size of a leaf, a second tree counts the rows,
and only the thresholds that leave enough of them on both sides are read.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Ints
from momentforest.trees._jit import inlined, kernel, step

_SUM, _HIGHEST, _LOWEST = 0, 1, 2  # of a segment's running sums, which start at 0
#: Every subset of this many levels is tried: 2,047 splits, as much work as about 200 continuous columns.
MAX_SUBSET_LEVELS = 12


class Scales(NamedTuple):
    """The ways to split some rows. A column with gaps gives two: with its gaps first, and with them last."""

    codes: np.ndarray  # (scales, rows) int32, from 0
    sizes: Ints  # (scales,): how many codes each has
    unordered: Bools  # (scales,): whether any subset of the codes may go left


class Sweep(NamedTuple):
    """Rows in the order in which they are added, a batch at a time."""

    order: Ints
    ends: Ints  # (batches,): how many rows are in after each
    rewards: Ints  # (arms, rows), in this order
    totals: Ints  # (arms, batches): the rewards' sums after each
    least: int  # rows on each side of a split


class Room(NamedTuple):
    """To work in."""

    codes: Ints  # (rows,)
    segments: Ints  # (4 × the largest size, 3)
    counts: Ints  # (4 × the largest size,): the rows in each segment


@inlined
def _join(segments: Ints, node: int) -> None:
    left, right = 2 * node, 2 * node + 1
    total = segments[left, _SUM]
    segments[node, _SUM] = total + segments[right, _SUM]
    segments[node, _HIGHEST] = max(segments[left, _HIGHEST], total + segments[right, _HIGHEST])
    segments[node, _LOWEST] = min(segments[left, _LOWEST], total + segments[right, _LOWEST])


@inlined
def _add(segments: Ints, leaf: int, amount: int) -> None:
    total = segments[leaf, _SUM] + amount
    segments[leaf, _SUM] = total
    segments[leaf, _HIGHEST] = max(total, 0)
    segments[leaf, _LOWEST] = min(total, 0)


@inlined
def _holding(segments: Ints, counts: Ints, n_leaves: int, rank: int) -> tuple[int, int]:
    """The leaf with the row of this rank, from 1, and the running sum at that leaf's end."""
    node, total = 1, 0
    while node < n_leaves:
        node *= 2
        if counts[node] < rank:
            rank, total = rank - counts[node], total + segments[node, _SUM]
            node += 1
    return node, total + segments[node, _SUM]


@inlined
def _extremes(segments: Ints, first: int, stop: int) -> tuple[int, int]:
    """The highest and lowest running sum over the leaves from `first` to just before `stop`."""
    total, highest, lowest, later_highest, later_lowest = 0, 0, 0, 0, 0
    while first < stop:
        if first & 1:
            highest = max(highest, total + segments[first, _HIGHEST])
            lowest = min(lowest, total + segments[first, _LOWEST])
            total += segments[first, _SUM]
            first += 1
        if stop & 1:
            stop -= 1
            later_highest = max(segments[stop, _HIGHEST], segments[stop, _SUM] + later_highest)
            later_lowest = min(segments[stop, _LOWEST], segments[stop, _SUM] + later_lowest)
        first, stop = first >> 1, stop >> 1
    return max(highest, total + later_highest), min(lowest, total + later_lowest)


@step
def _by_threshold(size: int, sweep: Sweep, a: int, b: int, room: Room, best: Ints) -> None:
    codes, segments, counts = room.codes, room.segments, room.counts
    n_leaves, height = 1, 1
    while n_leaves < size:
        n_leaves, height = 2 * n_leaves, height + 1
    for node in range(2 * n_leaves):
        segments[node, _SUM] = segments[node, _HIGHEST] = segments[node, _LOWEST] = 0
        counts[node] = 0
    start = 0
    for batch in range(len(sweep.ends)):
        end = sweep.ends[batch]
        rebuild = (end - start) * height > n_leaves  # cheaper than a climb from each row
        for place in range(start, end):
            node = n_leaves + codes[place]
            _add(segments, node, sweep.rewards[a, place] - sweep.rewards[b, place])
            while node > 1 and not rebuild:
                node >>= 1
                _join(segments, node)
        if rebuild:
            for node in range(n_leaves - 1, 0, -1):
                _join(segments, node)
        a_first = sweep.totals[b, batch] + segments[1, _HIGHEST]
        b_first = sweep.totals[a, batch] - segments[1, _LOWEST]
        if sweep.least == 1:
            best[batch] = max(best[batch], a_first, b_first)
        else:
            for place in range(start, end):
                node = n_leaves + codes[place]
                while node > 0:
                    counts[node] += 1
                    node >>= 1
            if end >= 2 * sweep.least and max(a_first, b_first) > best[batch]:
                first, total = _holding(segments, counts, n_leaves, sweep.least)
                last, _ = _holding(segments, counts, n_leaves, end - sweep.least + 1)
                if first < last:
                    highest, lowest = _extremes(segments, first + 1, last)
                    a_first = sweep.totals[b, batch] + total + highest
                    b_first = sweep.totals[a, batch] - total - lowest
                    best[batch] = max(best[batch], a_first, b_first)
        start = end


@step
def _best_subset(size: int, least: int, most: int, room: Room) -> int:
    """The highest sum, or 0, of levels that hold from `least` to `most` rows. Each step moves one level."""
    members, total, count, highest = 0, 0, 0, 0
    for number in range(1, 1 << size):
        code = 0
        while not (number >> code) & 1:
            code += 1
        members ^= 1 << code
        sign = 2 * ((members >> code) & 1) - 1
        total, count = total + sign * room.segments[code, _SUM], count + sign * room.counts[code]
        if least <= count <= most:
            highest = max(highest, total)
    return highest


@step
def _by_subset(size: int, sweep: Sweep, a: int, b: int, room: Room, best: Ints) -> None:
    """Each level takes the better of the two arms. If that leaves a side too small, all subsets are tried."""
    codes, segments, counts = room.codes, room.segments, room.counts
    for code in range(size):
        segments[code, _SUM] = counts[code] = 0
    start, gain, n_gaining = 0, 0, 0
    for batch in range(len(sweep.ends)):
        end = sweep.ends[batch]
        for place in range(start, end):
            before, count = segments[codes[place], _SUM], counts[codes[place]]
            after = before + sweep.rewards[a, place] - sweep.rewards[b, place]
            segments[codes[place], _SUM], counts[codes[place]] = after, count + 1
            gain += max(after, 0) - max(before, 0)
            n_gaining += (count + 1) * (after > 0) - count * (before > 0)
        start, base = end, sweep.totals[b, batch]
        if base + gain <= best[batch]:
            continue
        if sweep.least <= n_gaining <= end - sweep.least:
            best[batch] = base + gain
        elif size <= MAX_SUBSET_LEVELS and end >= 2 * sweep.least:
            best[batch] = max(best[batch], base + _best_subset(size, sweep.least, end - sweep.least, room))


@kernel
def best_splits(scales: Scales, sweep: Sweep, room: Room, best: Ints) -> None:
    """Raise `best` (batches,) from what one arm earns to what one split does on the rows in by each batch."""
    for scale in range(len(scales.sizes)):
        for place in range(len(sweep.order)):
            room.codes[place] = scales.codes[scale, sweep.order[place]]
        for a in range(len(sweep.rewards)):
            for b in range(a):
                if scales.unordered[scale]:
                    _by_subset(scales.sizes[scale], sweep, a, b, room, best)
                else:
                    _by_threshold(scales.sizes[scale], sweep, a, b, room, best)
