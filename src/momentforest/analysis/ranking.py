"""An order in which to treat the rows: the forest's held-out one, or the user's."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, is_categorical, is_ordered, numeric


class Queue(NamedTuple):
    """Rows that are ranked against one another. Those of equal priority share a place."""

    rows: Ints
    places: Ints  # each row's, from 0 for the highest priority
    edges: Floats  # (places + 1,): the share of the weight ahead of each place, then 1


@dataclass(frozen=True, eq=False)
class Ranking:
    """Priorities, highest first. Held-out ones come in several versions, over which results are averaged."""

    name: str
    priorities: Floats  # (versions, rows, terms), NaN for a row that is not ranked
    pools: Ints  # (versions, rows): only rows of one pool are compared, as one forest predicted them
    steadier: float = 1.0  # the most that the mean over versions can vary, as a share of one's standard error

    def queues(self, version: int, term: int, weights: Floats) -> Iterator[Queue]:
        priorities, pools = self.priorities[version, :, term], self.pools[version]
        ranked = ~np.isnan(priorities)
        for pool in np.unique(pools[ranked]):
            rows = np.flatnonzero(ranked & (pools == pool))
            places = np.unique(-priorities[rows], return_inverse=True)[1]
            ahead = np.r_[0, np.cumsum(np.bincount(places, weights[rows]))]
            yield Queue(rows, places, ahead / ahead[-1])


def given_ranking(
    table: pd.DataFrame, terms: tuple[str, ...], late: Mapping[str, pd.Series | None]
) -> Ranking:
    """From one column for all terms, or a column named after each. None may order rows as a `late` one."""
    if table.shape[1] != 1:
        if not set(terms) <= set(table.columns) or not table.columns.is_unique:
            raise InputError(
                f"priority must be one column, or a table with a column for each of {listing(terms)}; got "
                f"{listing(table.columns) or 'none'}."
            )
        table = table[list(terms)]
    values = np.column_stack([_numbers(column) for _, column in table.items()])
    if (gaps := np.isnan(values).sum(axis=0)).max() > len(values) - 3:
        raise InputError("priority has fewer than three values that are not gaps.")
    refuse_late("priority", table.columns, values, late)
    if gaps.any():
        warn(f"{gaps.max():,} rows have no priority, and are left out of the ranking.")
    if (np.nanmin(values, axis=0) == np.nanmax(values, axis=0)).any():
        warn("The priority is the same for all rows, so it ranks nobody.")
    named = table.shape[1] == 1 and table.columns[0] != "group"
    priorities = np.broadcast_to(values, (1, len(values), len(terms)))
    name = repr(table.columns[0]) if named else "the priority given"
    return Ranking(name, priorities, np.zeros((1, len(values)), np.int64))


def refuse_late(
    argument: str, names: Collection[str], values: Floats, late: Mapping[str, pd.Series | None]
) -> None:
    """Refuse columns that only repeat a `late` one, under any name, scale or rounding."""
    for name, column in late.items():
        repeated = name in names
        if column is not None:
            codes = factorize(column)[0].astype(np.float64) if is_categorical(column) else numeric(column)
            order = np.argsort(codes)
            repeated = any(_follows(each[order], codes[order]) for each in values.T)
        if repeated:
            raise InputError(
                f"{argument} ranks the rows as {name!r} does, which is not known before treatment, so it "
                "would show a gain where there is none. Use only what was known before."
            )


def _follows(values: Floats, ordered: Floats) -> bool:
    """Whether the values are a rising or falling function of `ordered`, in more rows than chance explains."""
    known = np.isfinite(values) & np.isfinite(ordered)
    values, steps = values[known], np.diff(values[known])
    if not ((steps >= 0).all() or (steps <= 0).all()) or steps[np.diff(ordered[known]) == 0].any():
        return False
    return bool(steps.any() and (values != np.median(values)).sum() >= 3)


def _numbers(column: pd.Series) -> Floats:
    if is_ordered(column):
        codes = factorize(column)[0]
        return np.where(codes < 0, np.nan, codes)
    if is_categorical(column) and column.nunique() > 2:
        raise InputError(
            f"priority must order the rows, but holds the labels {listing(column.dropna().unique(), 3)}"
            ". Give numbers, or an ordered category."
        )
    return numeric(column)
