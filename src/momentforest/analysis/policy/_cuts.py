"""The splits that a column offers, as orders of its codes that are cut in two."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from momentforest.analysis.policy._rows import Rows, Split
from momentforest.core.types import Bools, Floats, Ints


class Order(NamedTuple):
    """Cut number k sends left the codes whose rank is at most k."""

    column: int
    ranks: Ints  # of the codes that the rows have, from 0 with none skipped

    @property
    def n_cuts(self) -> int:
        return int(self.ranks.max())

    def of_rows(self, rows: Rows) -> Ints:
        return self.ranks[rows.present[self.column][1]]

    def allowed(self, rows: Rows) -> Bools:
        """For each cut, whether both sides have enough rows for a leaf."""
        if rows.least == 1:
            return np.ones(self.n_cuts, bool)
        left = np.bincount(self.of_rows(rows))[:-1].cumsum()
        return np.minimum(left, len(rows) - left) >= rows.least

    def split(self, rows: Rows, cut: int) -> Split:
        present, left = rows.present[self.column][0], np.zeros(rows.sizes[self.column], bool)
        left[present] = self.ranks <= cut
        if not rows.unordered[self.column]:
            left[:-1] = np.arange(len(left) - 1) <= np.flatnonzero(left[:-1]).max(initial=-1)
        return Split(self.column, left)

    def left_sums(self, by_code: Floats) -> Floats:
        """(quantities, cuts), from the quantities' sums for each code."""
        return np.array([np.bincount(self.ranks, each)[:-1].cumsum() for each in by_code])


def sums_by_code(rows: Rows, column: int, quantities: Floats) -> Floats:
    return np.array([np.bincount(rows.present[column][1], each) for each in quantities])


def thresholds(rows: Rows, column: int) -> Iterator[Order]:
    """A quantity's own order, with its gaps last and, if it has any, with them first."""
    present = rows.present[column][0]
    yield Order(column, np.arange(len(present)))
    if present[-1] == rows.sizes[column] - 1 and len(present) > 2:
        yield Order(column, np.roll(np.arange(len(present)), -1))


def orders(rows: Rows, column: int, rewards: Floats, subsets: bool) -> Iterator[Order]:
    """A quantity's thresholds. For labels, all `subsets` if asked for and few enough.

    Otherwise labels are sorted by the mean difference in `rewards` for each pair of options. The best
    single split is a cut of one of these orders, unless that cut's leaves are too small.
    """
    n_codes = len(rows.present[column][0])
    if n_codes < 2:
        return
    if not rows.unordered[column]:
        yield from thresholds(rows, column)
    elif subsets and n_codes <= rows.subset_levels:
        for number in range(1, 2 ** (n_codes - 1)):
            yield Order(column, (2 * number >> np.arange(n_codes)) & 1)
    else:
        *sums, weights = sums_by_code(rows, column, np.vstack([rewards, rows.weights]))
        for first, second in combinations(sums, 2):
            means = (second - first) / np.maximum(weights, 1)
            yield Order(column, np.unique(means, return_inverse=True)[1])
            if 1 < rows.least <= len(rows) // 2:
                yield from _large_enough(rows, column, second - first)


def _large_enough(rows: Rows, column: int, gains: Floats) -> Iterator[Order]:
    """The levels with the highest sum of `gains` that make two leaves, if the gaining ones do not.

    This is a knapsack problem, solved for every number of rows in turn.
    """
    counts, most = np.bincount(rows.present[column][1]), len(rows) - rows.least
    if rows.least <= counts[gains > 0].sum() <= most or (gains >= 0).all() or (gains <= 0).all():
        return
    highest, taken = np.r_[0.0, np.full(len(rows), -np.inf)], []
    for count, gain in zip(counts, gains, strict=True):
        with_it = np.r_[np.full(count, -np.inf), highest[:-count] + gain]
        taken.append(with_it > highest)
        highest = np.maximum(highest, with_it)
    size = rows.least + int(highest[rows.least : most + 1].argmax())
    ranks = np.zeros(len(counts), np.int64)
    for level in reversed(range(len(counts))) if np.isfinite(highest[size]) else ():
        ranks[level] = taken[level][size]
        size -= ranks[level] * counts[level]
    yield Order(column, ranks)


def all_orders(rows: Rows, rewards: Floats, subsets: bool) -> list[Order]:
    found = (order for column in range(len(rows.codes)) for order in orders(rows, column, rewards, subsets))
    return [order for order in found if order.allowed(rows).any()]


def cut_sums(rows: Rows, candidates: list[Order], quantities: Floats) -> Iterator[Floats]:
    """For each order, (quantities, cuts): the sums on the left."""
    column, by_code = -1, quantities
    for order in candidates:
        if order.column != column:
            column, by_code = order.column, sums_by_code(rows, order.column, quantities)
        yield order.left_sums(by_code)
