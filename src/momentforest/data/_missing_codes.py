"""Numbers that surveys write for a gap, told from a column's real values by where they lie."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from momentforest.core.errors import warn
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.describing import CHECKED

_NINES = r"9+[0-9]|9{2,}(?:\.9+[5-8]?)?"
_CODE = re.compile(rf"(?!9[0-4]$)(?:{_NINES})|([5-8])\1+|9{{2,}}(?:66|77|88)|[7-9]|9\.9{{2,}}")
_NEGATIVE_CODE = re.compile(rf"-(?:{_CODE.pattern}|[1-9]|(?P<digit>[1-4])(?P=digit)+|10{{2,}})")
_MOST_CODES = 8
#: With so many distinct values, a column is a measurement rather than a scale such as -2 to 2.
_MANY_VALUES = 20


def equals_any(values: Floats, codes: Sequence[float], single: bool = False) -> Bools:
    """Which values are among the codes. Single precision stores 99.9 as 99.900002, and prints it so."""
    found = np.isin(values, codes)
    with np.errstate(over="ignore"):
        if rounded := [np.float32(code) for code in codes if single or not float(code).is_integer()]:
            found |= np.isin(values.astype(np.float32), rounded)
    return found


def warn_of_missing_codes(column: pd.Series, genuine: Sequence[str]) -> None:
    """Point out a -99 or 9998, or the year 9999, that does not belong with a column's other values."""
    if column.dtype.kind == "M":
        found = _placeholder_dates(column)
    elif column.dtype.kind in "iuf":
        found = _codes(column.to_numpy(dtype=float, na_value=np.nan))
    else:
        return
    if found := {code: count for code, count in found.items() if code not in genuine}:
        warn(
            f"Column {column.name!r} is {' or '.join(found)} in {sum(found.values())} rows, unlike the rest. "
            "This was kept as a value; list it in `missing` if it marks a gap, or else in `not_missing`."
        )


def warn_if_unchecked(column: pd.Series, numbers: Floats) -> None:
    """The same for an outcome or a dose that did not come through `read_table`, if a code ends its range."""
    ends = (float(extreme.reduce(numbers)) for extreme in (np.fmin, np.fmax)) if len(numbers) else ()
    if not column.attrs.get(CHECKED) and any(map(_is_code, ends)) and (found := _codes(numbers)):
        warn(
            f"Column {column.name!r} is {' or '.join(found)} in {sum(found.values())} rows, unlike the rest. "
            "This was kept as a value; if it marks a gap, replace it by NaN."
        )


def _codes(numbers: Floats) -> dict[str, int]:
    """Each likely code, and the rows that hold it."""
    values, counts = np.unique(numbers[np.isfinite(numbers)], return_counts=True)
    return {_written(values[at]): int(counts[at]) for at in _suspects(values, counts)}


def _written(value: float) -> str:
    """A number as it was typed, also if single precision has rounded it since."""
    return f"{value:.0f}" if value.is_integer() else f"{value:.7g}"


def _is_code(value: float) -> bool:
    return bool((_NEGATIVE_CODE if value < 0 else _CODE).fullmatch(_written(value)))


def _suspects(values: Floats, counts: Ints) -> list[int]:
    """The positions of likely codes among a column's sorted distinct values."""
    if counts.sum() < 10 or len(values) < 3:
        return []
    # Codes at one end must not count as the column's own spread when the other end is judged.
    n_high = _run(values[::-1], least=10)
    n_low = _negatives(values, counts) or _beyond(-values[::-1][n_high:], counts[::-1][n_high:], _run(values))
    n_high = _beyond(values[n_low:], counts[n_low:], _run(values[::-1], least=7))
    inner = np.arange(n_low, len(values) - n_high)
    spikes = inner[_spikes(values[inner], counts[inner])]
    return [*range(n_low), *spikes.tolist(), *range(len(values) - n_high, len(values))]


def _run(values: Floats, least: float | None = None) -> int:
    """How many of the first values could be codes: negative ones, or else those from `least` up."""
    for position, value in enumerate(values[:_MOST_CODES].tolist()):
        if not (value < 0 if least is None else value >= least) or not _is_code(value):
            return position
    return min(len(values), _MOST_CODES)


def _beyond(values: Floats, counts: Ints, most: int) -> int:
    """How many of the highest values, up to `most`, lie beyond a gap too wide for chance."""
    for n_codes in range(min(most, len(values) - 2), 0, -1):
        rest = values[:-n_codes]
        gap, spread = values[-n_codes] - rest[-1], rest[-1] - rest[0]
        if abs(values[-n_codes]) < 10 and len(rest) < _MANY_VALUES:
            # 8 or 9 beside a short scale that is full to its end, unlike a count's thin tail.
            full = spread == len(rest) - 1 and counts[-n_codes - 1] >= max(10, counts[:-n_codes].mean() / 5)
            if gap >= 3 and full:
                return n_codes
        elif gap > 3 * spread or _piled_up(rest, counts[:-n_codes], gap, counts[-n_codes:]):
            return n_codes
    return 0


def _piled_up(rest: Floats, counts: Ints, gap: float, beyond: Ints) -> bool:
    """Whether rows share values beyond a gap, and the gap or their number is large for the tail before it."""
    n_rows, last = beyond.sum(), slice(-10, None)
    crowded = len(rest) >= _MANY_VALUES and beyond.max() > 4 * np.median(counts[last])
    if crowded and gap >= 3 * np.median(np.diff(rest[last])):
        return True
    top = np.searchsorted(np.cumsum(counts[::-1]), min(n_rows, counts.sum() // 20))
    tail = rest[-max(top + 1, 5) :]
    return bool(n_rows >= 3 and gap > max(np.ptp(tail), 3 * np.diff(tail).max()))


def _negatives(values: Floats, counts: Ints) -> int:
    """How many negative values there are, if they are a few whole numbers below a column without others."""
    n_codes = int((values < 0).sum())
    codes, rest = values[:n_codes], values[n_codes:]
    if not 0 < n_codes <= _MOST_CODES or len(rest) < 2 or np.array_equal(values, -values[::-1]):
        return 0
    usual = all(map(_is_code, codes.tolist()))
    repeated = counts[:n_codes].sum() >= max(3, counts.sum() / 100)
    if len(rest) < _MANY_VALUES:
        apart = (
            codes[-1] <= -5 or (rest[0] >= 1 and rest[1] - rest[0] == 1) or rest[0] - codes[-1] > np.ptp(rest)
        )
        return n_codes * bool(usual and (rest == rest.round()).all() and apart)
    if not usual:
        return n_codes * bool(n_codes == 1 and repeated and codes[0].is_integer() and codes[0] <= -10)
    # A count may run on below zero, as years of experience worked out from age do.
    runs_on = (
        rest[0] - codes[-1] <= np.diff(rest[:10]).max()
        and (rest == rest.round()).all()
        and np.median(rest) < 100
    )
    piled = repeated and counts[:n_codes].max() > 5 + 2 * counts[n_codes + 1 : n_codes + 4].max()
    stray = counts[:n_codes].max() < 4 and codes[0] > -10 and np.median(rest) < 100
    return n_codes * bool(not (runs_on or stray) or piled)


def _spikes(values: Floats, counts: Ints) -> list[int]:
    """Codes such as 9998 within the column's range, which far more rows share than any value nearby."""
    found = []
    for at in np.flatnonzero((counts >= max(5, counts.sum() / 200)) & (np.abs(values) >= 99)).tolist():
        if re.fullmatch(r"-99|-?99+[6-9]", _written(values[at])):
            window = range(max(at - 25, 0), min(at + 26, len(values)))
            near = [counts[other] for other in window if not _is_code(values[other])]
            if len(near) >= _MANY_VALUES and counts[at] > 4 * max(near):
                found.append(at)
    return found


def _placeholder_dates(column: pd.Series) -> dict[str, int]:
    """What databases and spreadsheets write for no date, if it lies decades from the others."""
    years = column.dt.year
    odd = (years <= 1900) | (years >= 2099) | ((years == 1970) & (column.dt.day_of_year == 1))
    odd |= (years == 1960) & (column.dt.day_of_year == 1)
    low, high = years[~odd].min(), years[~odd].max()
    far = column[odd & ((years < low - 15) | (years > high + 15))]
    return (
        {str(date.date()): count for date, count in far.value_counts().items()} if far.nunique() <= 3 else {}
    )
