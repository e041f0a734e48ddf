"""Sorting the splitting columns, once for a whole forest."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.trees._jit import kernel
from momentforest.trees.arrays import MISSING_RANK, Columns


def index_columns(values: Floats, n_levels: Ints, spread: Callable[..., Iterable[Any]]) -> Columns:
    """Sort each column of (rows, columns) `values`, and merge identical rows where few can differ.

    `spread` is a `map` over the columns, which may use threads.
    """
    n_rows, columns = len(values), np.ascontiguousarray(values.T)
    ranks = np.empty(columns.shape, np.int64)
    tops = list(spread(lambda j: _rank(columns[j], int(n_levels[j]), ranks[j]), range(len(columns))))
    cell_of_row = np.arange(n_rows, dtype=np.uint32)
    # Merging takes a table of all possible patterns; beyond four to a row, few rows would share one.
    if math.prod(top + 1 for top in tops) <= 4 * n_rows:
        pattern = np.zeros(n_rows, np.int64)
        for rank, top in zip(ranks, tops, strict=True):
            pattern = pattern * (top + 1) + np.minimum(rank, top)
        example = np.full(pattern.max() + 1, -1)
        example[pattern] = cell_of_row
        cell_of_row = (np.cumsum(example >= 0) - 1).astype(np.uint32)[pattern]
        example = example[example >= 0]
        columns, ranks = columns.take(example, axis=1), ranks.take(example, axis=1)

    def sort_into_keys(j: int) -> None:
        _count_into_keys(ranks[j].astype(np.uint32), np.zeros(tops[j] + 1, np.uint32), ranks[j])

    list(spread(sort_into_keys, range(len(columns))))
    return Columns(columns, ranks, n_levels, cell_of_row)


def _rank(column: Floats, n_levels: int, ranks: Ints) -> int:
    """Fill in dense ranks from 0, or `MISSING_RANK`. Returns a bound above all ranks but that."""
    if n_levels:
        ranks[:] = np.fmin(column, MISSING_RANK)
        return n_levels
    gaps = np.isnan(column)
    order = np.flatnonzero(~gaps)[np.argsort(column[~gaps])] if gaps.any() else np.argsort(column)
    ranks[:] = MISSING_RANK
    return _number_values(column, order, ranks)


@kernel
def _number_values(column: Floats, order: Ints, ranks: Ints) -> int:
    """Give the rows in `order` their dense ranks. Returns the number of distinct values."""
    n_values, previous = 0, np.nan
    for row in order:
        n_values += column[row] != previous
        ranks[row], previous = n_values - 1, column[row]
    return n_values


@kernel
def _count_into_keys(ranks: Ints, ends: Ints, keys: Ints) -> None:
    """A counting sort of `rank << 32 | cell`. `ends` has a zero for each rank, and a last for the gaps."""
    last = len(ends) - 1
    for rank in ranks:
        ends[min(rank, last)] += 1
    for rank in range(last):
        ends[rank + 1] += ends[rank]
    for cell in range(len(ranks) - 1, -1, -1):
        slot = min(ranks[cell], last)
        ends[slot] -= 1
        keys[ends[slot]] = np.int64(ranks[cell]) << 32 | cell
