"""Rows that sum or average the others, told by their numbers where no label says so."""

from itertools import islice

import numpy as np
import pandas as pd

from momentforest.core.errors import listing, warn
from momentforest.core.types import Floats, Ints

_LAST_ROWS = 5  # a total is often followed by a mean, a count or the like
_FEWEST_ROWS = 4
_LARGEST_GROUP = 5000  # rows above a subtotal


def without_totals(frame: pd.DataFrame, rows: Ints | None) -> pd.DataFrame:
    """The table less any totals below or above its rows, whose numbers in the file are `rows`."""
    numbers = {
        name: column.to_numpy(dtype=float, na_value=np.nan)
        for name, column in frame.items()
        if column.dtype.kind in "iuf"
    }
    found = _subtotals(frame, numbers) or _outer_totals(frame, numbers)
    if not found:
        return frame
    left_out = [row + 1 if rows is None else int(rows[row]) for row in sorted(found)]
    warn(
        f"Left out row{'s' * (len(left_out) > 1)} {listing(left_out)} as totals, for holding the sum or mean "
        f"of the other rows' {listing(found[min(found)], 3)}. Move observations among those rows."
    )
    return frame.drop(index=list(found)).reset_index(drop=True)


def _outer_totals(frame: pd.DataFrame, numbers: dict[str, Floats]) -> dict[int, list[str]]:
    """The rows at either end that summarise the others, each with the columns that show it."""
    found, end = {}, len(frame)
    for row in range(max(end - _LAST_ROWS, _FEWEST_ROWS), end):
        if names := _summarised(frame, numbers, row, slice(0, row)):
            found, end = dict.fromkeys(range(row, end), names), row
            break
    if end > _FEWEST_ROWS and (names := _summarised(frame, numbers, 0, slice(1, end))):
        found[0] = names
    return found


def _subtotals(frame: pd.DataFrame, numbers: dict[str, Floats]) -> dict[int, list[str]]:
    """The rows that each sum a group above them, if such groups make up the table, and any grand total."""
    found: dict[int, list[str]] = {}
    start = 0
    while start < len(frame) - 1:
        is_sum = np.zeros(min(_LARGEST_GROUP, len(frame) - start) - 1, bool)
        with np.errstate(all="ignore"):
            for values in islice(numbers.values(), 20):
                part = np.nan_to_num(values[start : start + _LARGEST_GROUP])
                sums, largest = part[:-1].cumsum(), np.maximum.accumulate(np.abs(part[:-1]))
                is_sum |= (np.abs(part[1:] - sums) < 1e-3 * np.abs(sums)) & (np.abs(sums) >= 2.5 * largest)
        for row in (start + 1 + np.flatnonzero(is_sum)).tolist():
            if names := _summarised(frame, numbers, row, slice(start, row)):
                found[row], start = names, row + 1
                break
        else:
            return {}
    if len(found) < 2:
        return {}
    if start < len(frame) and (
        names := [
            name for name, each in numbers.items() if np.isclose(each[start], each[list(found)].sum(), 1e-3)
        ]
    ):
        found[start] = names
    return found


def _summarised(frame: pd.DataFrame, numbers: dict[str, Floats], row: int, body: slice) -> list[str]:
    """The columns that this row sums or averages, if they are too many for chance."""
    filled = {name: values for name, values in numbers.items() if np.isfinite(values[row])}
    weights = {name: _evidence(values[row], values[body]) for name, values in filled.items()}
    matched = [name for name, weight in weights.items() if weight]
    if not matched:
        return []
    # Totals leave the other cells blank.
    blank = bool((frame.iloc[row].isna() & frame.iloc[body].notna().all()).any())
    enough = sum(weights.values()) + blank >= 3 and 2 * len(matched) >= len(filled)
    return matched if enough or max(weights.values()) == 3 else []


def _evidence(value: float, others: Floats) -> int:
    """From 0, if the value is neither the others' sum nor their mean, to 3 if it cannot be so by chance."""
    others = others[np.isfinite(others)]
    if (
        len(others) < _FEWEST_ROWS
        or value == 0
        or others.min() == others.max()
        or np.abs(others).max() > 1e150
    ):
        return 0
    total, whole = others.sum(), bool((others == others.round()).all())
    digits = next((digits for digits in range(7) if round(value, digits) == value), 7)
    half_step = 0.5 * 10.0**-digits
    # The cells may show rounded values, while their total was taken before rounding.
    if abs(value - total) <= max(half_step, 1e-3 * abs(total)) and abs(value) >= 2.5 * np.abs(others).max():
        return 3 if len(others) >= 30 else 2  # one of 17 states can match the rest by chance
    if abs(value - total) <= half_step < 1e-3 * others.std():
        return 1
    if abs(value - total / len(others)) <= 1.01 * half_step:
        return 2 if whole and digits > 0 else int(half_step < 0.01 * others.std())
    return 0
