"""The ways in which people write dates, times of day and periods."""

import calendar
import datetime as dt
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, warn
from momentforest.core.types import Bools

ORDERS = ("dmy", "mdy", "ymd")
#: A year of two digits is read as one of the hundred from this on.
FIRST_YEAR = 1940

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}

_YEAR, _NAME, _DAY = (
    r"(?P<y>(?:1[6-9]|2[01])\d\d)",
    r"(?P<m>[a-z]{3,10})\.?",
    r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?",
)
_CLOCK = (
    r"(?P<hour>\d{1,3}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = r" ?(?:(?P<utc>z|utc|gmt)? ?(?P<offset>[+-](?:0\d|1[0-4])(?::?[0-5]\d)?)?)"
_THEN = rf"(?:(?:t|,? |:| at ){_CLOCK}{_ZONE})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_FORMS = [
    (kind, re.compile(pattern, re.ASCII))
    for kind, pattern in (
        ("day", rf"(?P<y>\d{{4}})(?P<s>[-/.])(?P<m>\d\d?)(?P=s)(?P<d>\d\d?){_THEN}"),
        ("open", rf"(?P<d>\d\d?)(?P<s>[-/]|\. ?)(?P<m>\d\d?)(?P=s)(?P<y>\d{{4}}){_THEN}"),
        ("open", rf"(?P<d>\d\d?)/(?P<m>\d\d?)/(?P<y>\d\d){_THEN}"),
        ("open", rf"(?P<d>\d\d)(?P<s>[-.])(?P<m>\d\d)(?P=s)(?P<y>\d\d){_THEN}"),  # 1.2.10 is a section
        (
            "day",
            rf"{_WEEKDAY}{_DAY}(?:[-/ ]|\. ?| de | of )?{_NAME}(?:[-/ ]|, | de )?(?P<y>\d{{4}}|\d\d){_THEN}",
        ),
        ("day", rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}(?:[-/ ]|, ?)(?P<y>\d{{4}}|\d\d){_THEN}"),
        ("day", rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_THEN}"),
        ("day", rf"{_YEAR}[年년] ?(?P<m>\d\d?)[月월] ?(?P<d>\d\d?)[日일]{_THEN}"),
        ("month", rf"{_YEAR}(?:[-/](?=\d\d)|[- ]?m|年)(?P<m>\d\d?)月?"),
        ("month", rf"(?P<m>\d\d?)(?:[-/]|(?<=\d\d)\.){_YEAR}"),
        ("month", rf"{_NAME}(?:[-/ ]|, )?{_YEAR}"),
        ("month", rf"{_NAME}-(?P<y>\d\d)"),
        ("month", rf"{_YEAR}[-/ ]?{_NAME}"),
        ("quarter", rf"{_YEAR}[-/: ]?q(?P<m>[1-4])"),
        ("quarter", rf"q(?P<m>[1-4])[-/ ]?{_YEAR}"),
        ("quarter", rf"(?P<m>[1-4])q[- ]?{_YEAR}"),
        ("half", rf"{_YEAR}[- ]?[hs](?P<m>[12])"),
        ("week", rf"{_YEAR}[- ]?w(?P<m>\d\d?)"),
        ("clock", rf"(?:(?P<days>\d{{1,5}}) days?,? )?{_CLOCK}"),
    )
]
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)


class _Written(NamedTuple):
    """The fields of one text. Those of an "open" date are named as if the day came first."""

    kind: str
    year: int
    month: int  # or the quarter, half or week
    day: int
    seconds: float
    offset: int | None  # minutes east of Greenwich

    def date(self, order: str) -> dt.date | None:
        year, month, day = self.year, self.month, self.day
        if self.kind == "open" and order != "dmy":
            year, month, day = (year, day, month) if order == "mdy" else (day, month, year)
        year = year if year >= 100 else FIRST_YEAR + (year - FIRST_YEAR) % 100
        if self.kind == "week":
            monday = dt.date.fromisocalendar(year, 1, 1)
            return monday + dt.timedelta(weeks=month - 1) if month <= 53 else None
        month = {"quarter": 3 * month - 2, "half": 6 * month - 5}.get(self.kind, month)
        valid = 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]
        return dt.date(year, month, day) if valid else None


def _recognise(text: str) -> _Written | None:
    if len(text) > 60:
        return None
    if not text.isascii():
        bare = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
        text = unicodedata.normalize("NFC", "".join(bare))
    text = " ".join(text.lower().split())
    for kind, form in _FORMS:
        if (match := form.fullmatch(text)) and (written := _fields(kind, match.groupdict())):
            return written
    return None


def _fields(kind: str, parts: dict[str, Any]) -> _Written | None:
    month, hour = parts.get("m", "1"), int(parts.get("hour") or 0)
    if not (month.isdigit() or month in _MONTHS) or (hour > 24 and kind != "clock"):
        return None
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"] == "p")
    seconds = (
        86_400 * int(parts.get("days") or 0)
        + 3600 * hour
        + 60 * int(parts.get("minute") or 0)
        + float((parts.get("second") or "0").replace(",", "."))
    )
    offset = 0 if parts.get("utc") else None
    if zone := parts.get("offset"):
        offset = (60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)) * (-1 if zone[0] == "-" else 1)
    year, day = int(parts.get("y", 2000)), int(parts.get("d", 1))
    written = _Written(kind, year, _MONTHS.get(month) or int(month), day, seconds, offset)
    return written if any(written.date(order) for order in ORDERS) else None


def looks_like_time(text: str) -> bool:
    return _recognise(text) is not None


def length_of(text: str) -> tuple[int, Any] | None:
    """How long the day, week, month, quarter or half-year is, in NumPy's units; None for an instant."""
    if not (written := _recognise(text)):
        return None
    lengths = {"week": (7, "D"), "month": (1, "M"), "quarter": (3, "M"), "half": (6, "M")}
    return lengths.get(written.kind, None if ":" in text else (1, "D"))


class WrittenTimes:
    """The distinct texts of a column, read as dates, times of day or periods."""

    def __init__(self, texts: Sequence[str]) -> None:
        self.texts = texts

    @cached_property
    def _plain(self) -> np.ndarray | None:
        """The usual case, which needs no work on each text."""
        if not all(map(_PLAIN_ISO.fullmatch, self.texts)):
            return None
        try:
            return np.array(self.texts, dtype="datetime64[us]")
        except ValueError:
            return None

    @cached_property
    def _written(self) -> list[_Written | None]:
        """Each text's fields, if it is of the column's commonest kind."""
        found = [_recognise(text) for text in self.texts]
        kinds = [each and each.kind.replace("open", "day") for each in found]
        usual = max(sorted(counts := Counter(filter(None, kinds))), key=counts.__getitem__, default=None)
        return [each if kind == usual else None for each, kind in zip(found, kinds, strict=True)]

    @cached_property
    def fits(self) -> Bools:
        if self._plain is not None:
            return np.ones(len(self.texts), bool)
        return np.array([each is not None for each in self._written], dtype=bool)

    def are_times(self, counts: np.ndarray) -> bool:
        """Whether the texts, which stand in so many rows each, are times but for a few strays."""
        probe = self.texts[:20]
        if not any(map(looks_like_time, probe)) or self._only_look_so():
            return False
        return bool(self.fits.mean() >= 0.9 or counts[self.fits].sum() >= 0.95 * counts.sum())

    @property
    def are_half_times(self) -> bool:
        """Whether most are times of some kind, so that it may surprise to see them taken as labels."""
        probe = self.texts[:100]
        return 2 * sum(map(looks_like_time, probe)) > len(probe) > 2 and not self._only_look_so()

    def _only_look_so(self) -> bool:
        """School years (2010-11), decimals (12.2021), and a few ratios (1:20)."""
        spans = (re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in self.texts)
        if all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
            return len(self.texts) > 1
        if all(re.fullmatch(r"1\d\.\d{4}", text) for text in self.texts):
            return True
        return len(self.texts) <= 20 and all(re.fullmatch(r"[1-5]:\d\d", text) for text in self.texts)

    @cached_property
    def orders(self) -> tuple[str, ...]:
        """The orders of day, month and year that suit every date. Empty if none does."""
        if self._plain is not None or not (open_ := [w for w in self._written if w and w.kind == "open"]):
            return ORDERS
        spans = {}
        for order in ORDERS:
            dates = [date for each in open_ if (date := each.date(order))]
            if len(dates) == len(open_):
                spans[order] = max(dates) - min(dates)
        # Almost any 15/03/21 could have its year first. That is rare, so it counts only if it fits better.
        if len(spans) > 1 and "ymd" in spans and spans["ymd"] >= min(spans[o] for o in spans if o != "ymd"):
            del spans["ymd"]
        return tuple(spans)

    @property
    def has_open_dates(self) -> bool:
        """Whether any date is written in numbers that do not begin with a full year."""
        return self._plain is None and any(each and each.kind == "open" for each in self._written)

    def settle_order(self, name: str, told: str | None, likely: str | None, remedy: str) -> str | None:
        """The order as `told`, as the dates prove, or else the `likely` one. None if it does not matter."""
        if not self.has_open_dates:
            return None
        open_ = {t: w for t, w in zip(self.texts, self._written, strict=True) if w and w.kind == "open"}
        misfit = {order: next((t for t, w in open_.items() if not w.date(order)), None) for order in ORDERS}
        if told and misfit[told]:
            raise InputError(f"Column {name!r} has {misfit[told]!r}, which is no date in the order {told!r}.")
        if told or len(self.orders) == 1:
            return told or self.orders[0]
        if not self.orders:
            raise InputError(
                f"Column {name!r} mixes dates with the day first ({misfit['mdy']!r}) and with the month "
                f"first ({misfit['dmy']!r}). Write them all in one way."
            )
        if likely in self.orders:
            return likely
        for text, each in open_.items():
            if len(readings := sorted({str(each.date(order)) for order in self.orders})) > 1:
                raise InputError(
                    f"Column {name!r} has ambiguous dates: {text!r} may be {' or '.join(readings)}, and no "
                    f"other shows which part is the day and which the month. {remedy}"
                )
        return self.orders[0]

    def values(self, name: str, order: str | None) -> pd.Index:
        """The texts, all of which must fit, as dates, periods, times of day or durations."""
        if self._plain is not None:
            return pd.DatetimeIndex(self._plain)
        written = [each for each in self._written if each]
        elapsed = np.round([1e6 * each.seconds for each in written]).astype("timedelta64[us]")
        if (kind := written[0].kind) == "clock":
            if elapsed.max() >= np.timedelta64(1, "D"):
                return pd.TimedeltaIndex(elapsed)
            return pd.Index(pd.DatetimeIndex(np.datetime64(0, "us") + elapsed).time)
        days = [each.date(order or "dmy") for each in written]
        stamps = pd.DatetimeIndex(np.array(days, dtype="datetime64[D]") + elapsed)
        if any(each.year < 100 for each in written) and (stamps.year.min() < 2000 < stamps.year.max() - 25):
            warn(
                f"Column {name!r} has years of two digits, which were read as {stamps.year.min()} to "
                f"{stamps.year.max()}. If that is wrong, write them with four."
            )
        if kind in ("month", "quarter"):
            return stamps.to_period(kind[0].upper())
        offsets = {each.offset for each in written}
        if offsets == {None}:
            return stamps
        if None in offsets:
            warn(f"Column {name!r} gives a time zone for some times only; the others were taken to be UTC.")
        elif len(offsets) == 1:
            return stamps.tz_localize(dt.timezone(dt.timedelta(minutes=written[0].offset or 0)))
        return (stamps - np.array([each.offset or 0 for each in written], "timedelta64[m]")).tz_localize(
            "UTC"
        )
