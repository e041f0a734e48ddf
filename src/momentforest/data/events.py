"""Outcomes that are nearly always one value, whose noise lies in the events: the rows that have another."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.errors import listing
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design

#: That each arm should expect, and twice as many if they are amounts. In simulated trials with fewer, up to
#: 26% of intervals missed; with more, up to 7%, or 10% with lognormal amounts and arms of 1 to 4.
ENOUGH_EVENTS = 5
#: Events are rare below these shares of rows and of clusters. Above them the t interval counts the units.
RARE_ROWS, RARE_CLUSTERS = 0.2, 0.5
FEW_EVENTS = "Few events for"


def events_in(outcomes: pd.DataFrame, copies: Floats) -> Ints | None:
    """A column for each outcome with one value in most rows: 0 there, and else 1, or 2 if amounts vary."""
    found = []
    for _, column in outcomes.items():
        # A first look spares counting the values of a continuous outcome.
        if not column.iloc[:: max(len(column) // 1000, 1)].astype(str).is_unique:
            codes = pd.factorize(column)[0]
            if (sizes := np.bincount(codes, copies)).max() > sizes.sum() / 2:
                found.append((codes != sizes.argmax()) * (1 + (len(sizes) > 2)))
    return np.column_stack(found).astype(np.int8) if found else None


def have_few_events(design: Design, arms: Ints | None, groups: Ints | None = None) -> Bools:
    """For each group, whether an arm expects few events at the group's rate, in rows or in clusters.

    The arm's own count would pass the samples with many by chance, and fail an arm that can have none.
    """
    few = np.zeros(1 if groups is None else int(groups.max()) + 1, bool)
    if design.events is None:
        return few
    groups, arms = (np.zeros(len(design), np.int64) if each is None else each for each in (groups, arms))
    shape = (len(few), int(arms.max()) + 1)
    cells = groups.astype(np.int64) * shape[1] + arms

    def lacking(cells: Ints, copies: Floats, struck: Bools, rare: float, enough: int) -> Bools:
        sizes, seen = (
            np.bincount(cells, each, np.prod(shape)).reshape(shape) for each in (copies, copies * struck)
        )
        rate, smallest = seen.sum(axis=1) / sizes.sum(axis=1), np.where(sizes > 0, sizes, np.inf).min(axis=1)
        return (rate < rare) & (rate * smallest < enough)

    for events in design.events.T:
        enough = ENOUGH_EVENTS * int(events.max(initial=1))
        few |= lacking(cells, design.copies, events > 0, RARE_ROWS, enough)
        for clusters in (codes for codes in (design.clusters, design.crossing) if codes is not None):
            _, first, parts = np.unique(cells * len(cells) + clusters, return_index=True, return_inverse=True)
            few |= lacking(
                cells[first], np.ones(len(first)), np.bincount(parts, events) > 0, RARE_CLUSTERS, enough
            )
    return few


def few_events_note(terms: Sequence[str]) -> Caution:
    return Caution(
        "few_units",
        f"{FEW_EVENTS} {listing(terms)}: the outcome nearly always has one value, and an arm expects "
        f"another in under {ENOUGH_EVENTS} rows or clusters ({2 * ENOUGH_EVENTS} for amounts). The interval "
        "may be too short.",
    )
