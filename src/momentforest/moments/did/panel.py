"""A long table read as a panel: who is seen when, and when each unit adopts the treatment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing
from momentforest.core.types import Bools, Floats, Ints, PerRow
from momentforest.data.coding import code_outcome, code_treatment, outcome_notes
from momentforest.data.columns import factorize, is_categorical, is_ordered, quantity
from momentforest.data.design import Design, nested
from momentforest.data.sample import Sample, select_rows
from momentforest.data.times import Clock, as_times, holds_times

MAX_GRID = 100_000_000  # units × periods: 400 MB
#: How the notes end that qualify a panel's estimates. The first bears on event time alone.
UNEVEN = "Event time counts periods, whatever their length."
CONTROLS_MOVE = (
    "Controls are read before adoption, so the effect includes whatever their later changes cause."
)
WEIGHTS_MOVE = "Each comparison weighs a unit by its row in the period whose effect is estimated."


@dataclass(frozen=True, eq=False)
class Panel:
    """Periods are positions in time order. A unit that is never seen treated adopts at `n_periods`."""

    sample: Sample  # clustered by unit, unless coarser clusters were given
    outcome: Floats  # (rows,)
    units: Ints  # (rows,)
    grid: Ints  # (units, periods): the row of the sample, or -1
    adoption: Ints  # (units,): the first period in which it is seen treated
    dated: Bools  # (units,): whether it is known to be untreated in the period before that
    periods: tuple[Any, ...]
    notes: tuple[str, ...]

    @property
    def n_periods(self) -> int:
        return len(self.periods)

    @property
    def untreated(self) -> Bools:
        """(units, periods): seen, and not yet treated."""
        return (self.grid >= 0) & (np.arange(self.n_periods) < self.adoption[:, None])

    @property
    def first_rows(self) -> Ints:
        return self.grid[np.arange(len(self.grid)), (self.grid >= 0).argmax(axis=1)]

    @property
    def design(self) -> Design:
        """Of the units. The weights are left to the comparisons, as they may change over time."""
        return replace(self.sample.design.take(self.first_rows), weights=np.ones(len(self.grid)))


def read_panel(
    data: pd.DataFrame, names: tuple[str, str, str, str], base: Any, weights: PerRow, cluster: PerRow
) -> Panel:
    """`names` are those of the outcome, treatment, unit and time."""
    outcome, treatment, unit, time = names
    sample = select_rows(data, names, weights, cluster)
    # A row that lacks only its outcome still tells when its unit adopted.
    told = (data[outcome].isna() & data[[treatment, unit, time]].notna().all(axis=1)).to_numpy()
    history = data[[treatment, unit, time]].take(np.r_[sample.rows, np.flatnonzero(told)])
    units, labels = factorize(history[unit])
    times, periods, notes = _periods(history[time])
    if len(labels) * len(periods) > MAX_GRID:
        raise InputError(
            f"{len(labels):,} units by {len(periods):,} periods are too many; round {time!r} to periods that "
            "the units share, such as years."
        )
    treated, coding = _treated(history[treatment], base)
    repeated = pd.Series(units * len(periods) + times).duplicated().to_numpy()
    if repeated.any():
        first = repeated.argmax()
        raise InputError(
            f"{repeated.sum():,} rows repeat a unit and period, such as {unit} {labels[units[first]]!r} in "
            f"{time} {periods[times[first]]!r}. A panel has one row for each; drop duplicates, or average "
            "the rows of each unit and period."
        )
    adoption = np.full(len(labels), len(periods))
    np.minimum.at(adoption, units[treated], times[treated])
    if (off := ~treated & (times > adoption[units])).any():
        first = off.argmax()
        raise InputError(
            f"The treatment {treatment!r} switches off in {len(np.unique(units[off])):,} of the units, such "
            f"as {unit} {labels[units[first]]!r} in {time} {periods[times[first]]!r}. It must stay on from a "
            "unit's adoption; drop the rows from the switch on, or keep it on to study having ever adopted."
        )
    dated = np.bincount(units, times == adoption[units] - 1, len(labels)) > 0
    present, own = np.unique(units[: len(sample)], return_inverse=True)
    grid = np.full((len(present), len(periods)), -1, np.int32)
    grid[own, times[: len(sample)]] = np.arange(len(sample))
    return Panel(
        _clustered(sample, own, unit),
        code_outcome(sample.frame[outcome]).values,
        own,
        grid,
        adoption[present],
        dated[present],
        periods,
        (*outcome_notes(sample.frame, outcome), *coding, *notes),
    )


def _periods(column: pd.Series) -> tuple[Ints, tuple[Any, ...], tuple[str, ...]]:
    """Each row's period, the periods in time order, and a note if they are unevenly spaced."""
    name = column.name
    if isinstance(column.dtype, pd.CategoricalDtype) and not is_ordered(column):
        column = column.astype(object)
    if holds_times(column):
        column = as_times(column)[0]
        column = column.astype("category") if isinstance(column.dtype, pd.PeriodDtype) else column
    elif is_categorical(column) and not is_ordered(column):
        try:
            column = pd.Series(quantity(column))
        except InputError:
            raise InputError(
                f"Column {name!r} holds labels with no order in time ({listing(column.unique(), 3)}); give "
                "numbers, dates or an ordered category."
            ) from None
    codes, periods = factorize(column)
    if len(periods) < 2:
        raise InputError(f"Column {name!r} has one period; difference-in-differences needs at least two.")
    note = f"The periods of {name!r} are unevenly spaced. {UNEVEN}"
    return codes, periods, (note,) * _uneven(column.drop_duplicates())


def _uneven(periods: pd.Series) -> bool:
    periods = periods.astype(object) if isinstance(periods.dtype, pd.CategoricalDtype) else periods
    try:
        places = Clock.of(periods).numbers(periods) if holds_times(periods) else periods.astype(float)
    except (ValueError, TypeError):  # labels that have only an order
        return False
    steps = np.diff(np.sort(places))
    return bool(steps.max() > 1.2 * steps.min())  # months differ by less


def qualifying(notes: Iterable[str], event_time: bool) -> tuple[str, ...]:
    """Those of a fit's notes that every mean of its comparisons inherits."""
    return tuple(
        note for note in notes if note.endswith((CONTROLS_MOVE, WEIGHTS_MOVE, *[UNEVEN] * event_time))
    )


def _treated(column: pd.Series, base: Any) -> tuple[Bools, tuple[str, ...]]:
    coded = code_treatment(column, base) if column.nunique() <= 2 else None
    if coded is None or coded.arms is None:
        raise InputError(
            f"Column {column.name!r} must be 0 before a unit adopts the treatment and 1 from then on; it "
            f"holds {listing(factorize(column)[1], 4)}. From a column of adoption dates, use time >= date."
        )
    return coded.arms == 1, (coded.note,) if coded.note else ()


def _clustered(sample: Sample, units: Ints, name: str) -> Sample:
    design = sample.design
    if not all(codes is None or nested(units, codes) for codes in (design.clusters, design.crossing)):
        raise InputError(
            f"cluster changes within a unit of {name!r}. A unit's rows are compared with one another, so "
            "they must share a cluster; leave cluster out to cluster by unit, or name groups of whole units."
        )
    return sample if design.clusters is not None else replace(sample, design=replace(design, clusters=units))
