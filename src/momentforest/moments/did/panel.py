"""A long table read as a panel: who is seen when, and when each unit adopts the treatment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError, listing
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.coding import code_outcome, code_treatment, outcome_notes
from momentforest.data.columns import factorize, is_categorical, is_ordered, quantity
from momentforest.data.design import Design, nested
from momentforest.data.sample import Sample
from momentforest.data.times import Clock, as_times, holds_times

MAX_GRID = 100_000_000  # units × periods: 400 MB
#: How the notes end that qualify a panel's estimates. The first bears on event time alone.
UNEVEN = "Event time counts periods, whatever their length."
CONTROLS_MOVE = (
    "Controls are read before adoption, so the effect includes whatever their later changes cause."
)
WEIGHTS_MOVE = "Each comparison weighs a unit by its row in the period whose effect is estimated."
LONE_SIDE = Caution(
    "few_units",
    "Only one unit adopts, or only one is left to compare with, so the intervals take the rows to be "
    "independent. They leave out any shock that a unit's rows share in a period, and are then too short.",
)


@dataclass(frozen=True, eq=False)
class Panel:
    """Periods are positions in time order. A unit that is never seen treated adopts at `n_periods`."""

    sample: Sample  # clustered by unit, unless other clusters were given
    outcome: Floats  # (rows,)
    units: Ints  # (rows,)
    times: Ints  # (rows,)
    grid: Ints  # (units, periods): the row of the sample, or -1; in repeated cross-sections, one of them
    adoption: Ints  # (units,): the first period in which it is seen treated
    dated: Bools  # (units,): whether it is known to be untreated in the period before that
    onset: Ints  # (units,): the first period in which its outcome may react
    anticipation: int
    periods: tuple[Any, ...]
    notes: tuple[str, ...]

    @property
    def n_periods(self) -> int:
        return len(self.periods)

    @property
    def untreated(self) -> Bools:
        """(units, periods): seen, and neither treated nor anticipating it."""
        return (self.grid >= 0) & (np.arange(self.n_periods) < self.onset[:, None])

    @cached_property
    def sizes(self) -> Ints:
        """(units, periods): the number of rows."""
        places = self.units * self.n_periods + self.times
        return np.bincount(places, minlength=self.grid.size).astype(np.int32).reshape(self.grid.shape)

    @property
    def first_rows(self) -> Ints:
        return self.grid[np.arange(len(self.grid)), (self.grid >= 0).argmax(axis=1)]

    @property
    def design(self) -> Design:
        """Of the units. The weights are left to the comparisons, as they may change over time."""
        return replace(self.sample.design.take(self.first_rows), weights=np.ones(len(self.grid)))


def read_panel(
    data: pd.DataFrame,
    sample: Sample,
    names: tuple[str, str, str, str],
    base: Any,
    anticipation: int,
    repeated: bool,
    never_treated: bool,
) -> Panel:
    """`sample` has the usable rows of `data`. `names` are those of the outcome, treatment, unit and time."""
    outcome, treatment, unit, time = names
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
    if not repeated and (again := pd.Series(units * len(periods) + times).duplicated().to_numpy()).any():
        first = again.argmax()
        raise InputError(
            f"{again.sum():,} rows repeat a unit and period, such as {unit} {labels[units[first]]!r} in "
            f"{time} {periods[times[first]]!r}. A panel has one row for each; drop duplicates, or pass "
            "repeated=True if the rows are different people."
        )
    adoption = np.full(len(labels), len(periods))
    np.minimum.at(adoption, units[treated], times[treated])
    if (mixed := ~treated & (times == adoption[units])).any():
        first = mixed.argmax()
        raise InputError(
            f"{unit} {labels[units[first]]!r} has both treated and untreated rows in {time} "
            f"{periods[times[first]]!r}. A unit is a group that adopts {treatment!r} as a whole; if only "
            "some of its people are eligible, make them a unit of their own."
        )
    if (off := ~treated & (times > adoption[units])).any():
        first = off.argmax()
        raise InputError(
            f"The treatment {treatment!r} switches off in {len(np.unique(units[off])):,} of the units, such "
            f"as {unit} {labels[units[first]]!r} in {time} {periods[times[first]]!r}. It must stay on from a "
            "unit's adoption; drop the rows from the switch on, or keep it on to study having ever adopted."
        )
    dated = np.bincount(units, times == adoption[units] - 1, len(labels)) > 0
    # After a gap, the unit may have adopted in any period since it was last seen untreated.
    earliest = np.zeros(len(labels), np.int64)
    np.maximum.at(earliest, units[~treated], times[~treated] + 1)
    onset = np.where(adoption < len(periods), earliest - anticipation, len(periods))
    present, own = np.unique(units[: len(sample)], return_inverse=True)
    grid = np.full((len(present), len(periods)), -1, np.int32)
    grid[own, times[: len(sample)]] = np.arange(len(sample))
    if repeated:
        sample, doubts = _clustered_people(sample, own, adoption[present], len(periods), never_treated)
    else:
        sample, doubts = _clustered(sample, own, unit), ()
    return Panel(
        sample,
        code_outcome(sample.frame[outcome]).values,
        own,
        times[: len(sample)],
        grid,
        adoption[present],
        dated[present],
        onset[present],
        anticipation,
        periods,
        (*outcome_notes(sample.frame, outcome), *coding, *notes, *doubts),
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
    endings = (CONTROLS_MOVE, WEIGHTS_MOVE, LONE_SIDE, *[UNEVEN] * event_time)
    return tuple(note for note in notes if note.endswith(endings))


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


def _clustered_people(
    sample: Sample, units: Ints, adoption: Ints, n_periods: int, never_treated: bool
) -> tuple[Sample, tuple[Caution, ...]]:
    """By unit, at which the treatment is assigned. By row if a side has one unit, whose shocks hide."""
    if sample.design.clusters is not None:
        return sample, ()
    adopters = adoption[(adoption > 0) & (adoption < min(adoption.max(), n_periods))]
    lone = len(adopters) < 2 or (adoption > (n_periods - 1 if never_treated else adopters.min())).sum() < 2
    clusters = np.arange(len(units)) if lone else units
    return replace(sample, design=replace(sample.design, clusters=clusters)), (LONE_SIDE,) * bool(lone)
