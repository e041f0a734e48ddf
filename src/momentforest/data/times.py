"""Dates, periods, times of day and durations as ordered numbers, and those numbers as times again."""

import datetime as dt
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Floats
from momentforest.data._written_times import WrittenTimes, length_of, looks_like_time
from momentforest.data.tables import native

#: Stata and SAS count from here, so a month or a quarter has the number that it has in their files.
EPOCH = pd.Timestamp("1960-01-01").as_unit("us")
_DAY = np.timedelta64(1, "D")
_TYPED = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")
_PERIODS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day", "h": "hour"}
_REMEDY = (
    "Convert the column with pandas.to_datetime and its `format`, read the file with `date_order`, or make "
    "the column a category if it holds labels."
)


def holds_times(column: pd.Series) -> bool:
    """Whether a column holds dates, periods, times of day or durations, typed or as text."""
    column = _uniform(column)
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if column.dtype.kind in "biufc" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if (kind := pd.api.types.infer_dtype(column.dropna() if column.dtype == object else column)) != "string":
        return kind in _TYPED
    first = column.iloc[:20].dropna()
    if len(first) >= 10 and not any(map(looks_like_time, first)):
        return False
    codes, written = _written(column)
    return written.are_times(np.bincount(codes[codes >= 0]))


def _uniform(column: pd.Series) -> pd.Series:
    """In one of pandas' own types, and all text where a sheet mixed real dates with written ones."""
    column = native(column)
    if column.dtype == object and pd.api.types.infer_dtype(column) == "mixed":
        known = column.dropna()
        if {isinstance(each, str) for each in known} == {True, False} and any(
            isinstance(each, dt.date) for each in known
        ):
            return column.map(str, na_action="ignore")
    return column


def _written(column: pd.Series) -> tuple[np.ndarray, WrittenTimes]:
    codes, texts = pd.factorize(column.mask(column.isin([""])))
    return codes, WrittenTimes(texts.tolist())


def as_times(column: pd.Series, likely_order: str | None = None) -> tuple[pd.Series, str | None]:
    """A column that `holds_times` in pandas' type for them, and the order of day and month in its text."""
    column = _uniform(column)
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return column, None
    name, kind = str(column.name), pd.api.types.infer_dtype(column.dropna())
    if kind == "string":
        codes, written = _written(column)
        if not written.fits.all():
            strays = listing(np.array(written.texts, dtype=object)[~written.fits], 3)
            raise InputError(
                f"Column {name!r} holds dates or times except for {strays}; recode these as missing, or make "
                "the column a category if it holds labels."
            )
        order = written.settle_order(name, None, likely_order, _REMEDY)
        return spread(written.values(name, order), codes, column.name).set_axis(column.index), order
    if kind == "time":
        return column, None
    codes, distinct = pd.factorize(column)
    if kind == "period":
        values = pd.PeriodIndex(distinct)
    elif kind.startswith("timedelta"):
        values = pd.to_timedelta(distinct)
    elif len(zones := {str(getattr(each, "tzinfo", None)) for each in distinct}) > 1 or zones != {"None"}:
        values = pd.to_datetime(distinct, utc=len(zones) > 1)
    else:  # microseconds reach the year 9999
        values = pd.DatetimeIndex(np.array(distinct.tolist(), dtype="datetime64[us]"))
    return spread(values, codes, column.name).set_axis(column.index), None


def spread(values: pd.Index, codes: np.ndarray, name: Any) -> pd.Series:
    """A column from its distinct values and each row's position among them, -1 being a gap."""
    return pd.Series(values.array.take(codes, allow_fill=True), name=name)


@dataclass(frozen=True)
class Clock:
    """How a column's times become numbers: days, periods, or for times of day hours."""

    kind: str  # "date", "datetime", "period", "time" or "duration"
    frequency: str | None = None  # of periods, as pandas names it
    zone: str | None = None  # whose wall time is counted
    order: str | None = None  # of day and month, where the times were text
    origin: float = 0.0  # subtracted from every number

    @classmethod
    def of(cls, column: pd.Series) -> "Clock":
        """The clock of a column that `holds_times`."""
        times, order = as_times(column)
        if isinstance(times.dtype, pd.PeriodDtype):
            return cls("period", frequency=times.array.freqstr, order=order)
        if times.dtype.kind != "M":
            return cls("duration" if times.dtype.kind == "m" else "time")
        wall = times.dt.tz_localize(None).dropna()
        zone = None if times.dt.tz is None else _zone_name(times.dt.tz)
        return cls("date" if (wall == wall.dt.normalize()).all() else "datetime", zone=zone, order=order)

    @property
    def unit(self) -> str:
        if self.frequency:
            return _PERIODS.get(self.frequency.partition("-")[0], "period")
        return "hour" if self.kind == "time" else "day"

    @property
    def noun(self) -> str:
        """What the column holds, in the plural."""
        nouns = {"date": "dates", "datetime": "dates with times", "time": "times of day"}
        return nouns.get(self.kind, f"{self.unit if self.frequency else self.kind}s")

    @property
    def shares_stata_numbers(self) -> bool:
        return self.frequency in ("M", "Q-DEC")

    def numbers(self, column: pd.Series) -> Floats:
        """Any column of comparable times on this clock, with NaN for gaps."""
        gaps = column.isna().to_numpy()
        if gaps.all():
            return np.full(len(column), np.nan)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        times = as_times(column, self.order)[0] if holds_times(column) else None
        calendar = self.kind not in ("time", "duration")
        if times is None or calendar != (times.dtype.kind == "M" or isinstance(times.dtype, pd.PeriodDtype)):
            raise InputError(
                f"Column {column.name!r} must hold {self.noun}, such as {self.text(0)}, but has "
                f"{listing(column[~gaps].iloc[:1].astype(str))}."
            )
        if calendar:
            return self._calendar_numbers(times) - self.origin
        if times.dtype.kind == "m":
            days = times.to_numpy() / _DAY
            return (24 * days if self.kind == "time" else days) - self.origin
        codes, distinct = pd.factorize(times)
        hours = [t.hour + t.minute / 60 + (t.second + t.microsecond / 1e6) / 3600 for t in distinct]
        return np.array([*hours, np.nan])[codes] / (1 if self.kind == "time" else 24) - self.origin

    def _calendar_numbers(self, times: pd.Series) -> Floats:
        if times.dtype.kind == "M" and times.dt.tz is not None:
            times = (times.dt.tz_convert(self.zone) if self.zone else times).dt.tz_localize(None)
        if self.frequency:
            periods = times.dt.to_period(self.frequency) if times.dtype.kind == "M" else times
            ordinals = periods.dt.asfreq(self.frequency, "start").array.asi8
            return np.where(times.isna(), np.nan, ordinals - float(EPOCH.to_period(self.frequency).ordinal))
        stamps = times if times.dtype.kind == "M" else times.dt.to_timestamp()
        return (stamps.to_numpy().astype("datetime64[us]") - EPOCH.to_datetime64()) / _DAY

    def span(self, text: str) -> tuple[float, float]:
        """The numbers that a written time covers, without the second. A year, month or day is all of it."""
        year = re.fullmatch("[0-9]{4}", text)
        written = pd.Series([f"{text}-01" if year else text])
        length: tuple[int, Any] | None = (1, "Y") if year else length_of(text)
        start = float(self.numbers(written)[0])
        if length is None:
            return start, math.nextafter(start, math.inf)
        days = Clock("date", order=self.order)
        first = np.datetime64(days.text(days.numbers(written)[0])).astype(f"datetime64[{length[1]}]")
        after = (first + np.timedelta64(*length)).astype("datetime64[us]")
        if self.frequency:  # every period that it touches
            return start, float(self.numbers(pd.Series([after - np.timedelta64(1, "us")]))[0]) + 1
        return start, float(self.numbers(pd.Series([after]))[0])

    def value(self, number: float) -> Any:
        """The time that a number stands for. A date or a period is the last one at or before it."""
        if not math.isfinite(number := number + self.origin):
            return pd.NaT
        if self.frequency:
            return EPOCH.to_period(self.frequency) + math.floor(number)
        days = math.floor(number) if self.kind == "date" else number / (24 if self.kind == "time" else 1)
        # Days hold a date to about a microsecond, so the last digit is noise.
        elapsed = np.timedelta64(10 * round(days * 8_640_000_000), "us")
        if self.kind == "duration":
            return pd.Timedelta(elapsed)
        stamp = pd.Timestamp(EPOCH.to_datetime64() + elapsed)
        return stamp.time() if self.kind == "time" else stamp

    def text(self, number: float) -> str:
        value = self.value(number)
        return str(value).removesuffix(" 00:00:00") if self.kind in ("date", "duration") else str(value)


def _zone_name(zone: dt.tzinfo) -> str:
    """A name that pandas reads back."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    return str(dt.timezone(zone.utcoffset(None) or zone.utcoffset(dt.datetime(2000, 1, 1)) or dt.timedelta()))


def trend_note(column: pd.Series, control: bool = False) -> tuple[str, ...]:
    """That a regression takes a column of times as a straight line; nothing for any other column."""
    if not holds_times(column):
        return ()
    clock = Clock.of(column)
    note = f"{column.name!r} enters as a straight line in {clock.unit}s"
    if not control:
        return (note + (" since the start of 1960." if clock.kind not in ("time", "duration") else "."),)
    if clock.kind != "duration" and column.nunique() <= len(column) / 2:
        warn(f"{note}. To give each of its {clock.noun} an effect of its own, list it in `fixed_effects`.")
    return (f"{note}.",)


def is_time(value: object) -> bool:
    """Whether one value, such as a cutoff, is a time, typed or as text."""
    if isinstance(value, str):
        return looks_like_time(value)
    return isinstance(value, dt.date | dt.time | dt.timedelta | pd.Period | np.datetime64 | np.timedelta64)
