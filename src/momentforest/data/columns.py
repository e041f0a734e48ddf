"""Turning one named column into numbers, or refusing to."""

import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, suggestion, warn
from momentforest.core.types import Floats, Ints
from momentforest.data.labels import find_base, says_yes_or_no
from momentforest.data.tables import native
from momentforest.data.times import Clock, holds_times

MAX_ARMS = 20
#: With this many rows for each date, an effect for each costs a regression at most a tenth of its rows.
ROWS_PER_DATE = 10


def require_columns(data: pd.DataFrame, names: Iterable[str]) -> None:
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"The data must be a pandas DataFrame; got {type(data).__name__}.")
    for name in names:
        if name not in data.columns:
            hint = suggestion(name, data.columns) or f" Its columns are {listing(data.columns, 20)}."
            raise InputError(f"The data have no column {name!r}.{hint}")
        if not data.columns.is_unique and (data.columns == name).sum() > 1:
            raise InputError(f"The data have several columns named {name!r}; rename or drop all but one.")


def is_categorical(column: pd.Series) -> bool:
    """Whether a column holds labels (text, booleans, categories) rather than quantities or times."""
    column = native(column)
    if column.dtype.kind in "iuf" or holds_times(column):
        return False
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column, skipna=True)
        return kind not in ("integer", "floating", "mixed-integer-float", "decimal", "empty")
    return True


def is_factor(column: pd.Series, most: float = math.inf) -> bool:
    """Whether a regression gives each value an effect: labels, or at `most` so many shared dates."""
    if not holds_times(column):
        return is_categorical(column)
    return native(column).dtype.kind != "m" and column.nunique() <= min(most, len(column) / ROWS_PER_DATE)


def is_ordered(column: pd.Series) -> bool:
    """Whether labels state their own order, as those of a file's 0 and 1 do, and categories of numbers."""
    dtype = native(column).dtype
    return isinstance(dtype, pd.CategoricalDtype) and bool(
        dtype.ordered or dtype.categories.dtype.kind in "iufM"
    )


def numeric(column: pd.Series) -> Floats:
    """A column as floats, with NaN for gaps: a `quantity`, times by their `Clock`, or `two_sides`."""
    if holds_times(column):
        return Clock.of(column).numbers(column)
    sides = two_sides(column)
    return quantity(column) if sides is None else sides[0]


def quantity(column: pd.Series) -> Floats:
    """A column of numbers as floats, with NaN for gaps. Text, dates and infinities are refused."""
    column = native(column)
    if column.dtype.kind == "m":
        return Clock("duration").numbers(column)
    if column.dtype.kind == "c" or holds_times(column):
        held = "complex numbers" if column.dtype.kind == "c" else "dates or times"
        raise InputError(f"Column {column.name!r} holds {held}, but plain numbers are needed here.")
    if column.dtype.kind not in "iufb":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        words = column[converted.isna().to_numpy() & column.notna().to_numpy()]
        if len(words) and is_ordered(column) and (sides := two_sides(column)):
            return sides[0]  # a file's 0 and 1, with value labels
        if len(words):
            labelled = isinstance(column.dtype, pd.CategoricalDtype)
            hint = " If they are a file's value labels, list the column in `codes` when reading it."
            raise InputError(
                f"Column {column.name!r} must be numeric but holds {listing(words.unique(), 3)}; recode "
                f"these values as numbers or as missing.{hint * labelled}"
            )
        column = converted
    if isinstance(column.dtype, np.dtype):
        values = column.to_numpy(dtype=np.float64)
    else:
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if np.isinf(values).any():
        raise InputError(
            f"Column {column.name!r} has {np.isinf(values).sum()} infinite values; "
            "recode them as missing or drop their rows."
        )
    return values


def two_sides(column: pd.Series, quiet: bool = False) -> tuple[Floats, tuple[Any, ...], bool] | None:
    """Two labels as 0 and 1: the values, the labels in that order, and whether the order is a guess."""
    column = native(column)
    if column.dtype.kind in "iufbc" or not is_categorical(column):
        return None
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories) == 2:
        codes, levels = column.cat.codes.to_numpy(), tuple(map(plain, column.cat.categories))
    else:
        codes, levels = factorize(column)
    ordered, n_numbers = is_ordered(column), sum(map(_is_number, levels))
    if len(levels) != 2 or n_numbers == 2 or (n_numbers and not ordered):
        return None
    # "Yes" beside "Refused" has no side that is no.
    answers = [says_yes_or_no(level) for level in levels]
    first, guessed = find_base(str(column.name), levels, ordered)
    guessed = guessed or (answers.count(None) == 1 and not ordered)
    low, high = levels[first], levels[1 - first]
    if (guessed or (ordered and first == 1)) and not quiet:
        warn(
            f"Column {column.name!r} counts as 1 where it is {high!r} and as 0 where it is {low!r}, "
            + ("which is a guess" if guessed else "by its labels and against the order of its codes")
            + ". To settle it, recode the column as 0 and 1, or list it in `codes` to keep a file's numbers."
        )
    return np.where(codes < 0, np.nan, codes != first), (low, high), guessed


def factorize(column: pd.Series) -> tuple[Ints, tuple[Any, ...]]:
    """Codes (-1 for a gap) and the levels present, sorted so that row order does not matter."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        values = column.to_numpy(dtype=np.int64)
        if (low := int(values.min())) + len(values) > values.max():  # close integers need no hashing
            present = np.bincount(values - low) > 0
            return (np.cumsum(present) - 1)[values - low], tuple((np.flatnonzero(present) + low).tolist())
    column = native(column)
    codes, uniques = pd.factorize(column)
    levels = [plain(level) for level in uniques.tolist()]
    if isinstance(column.dtype, pd.CategoricalDtype):
        keys: list[Any] = column.cat.categories.get_indexer(uniques).tolist()
    elif column.dtype.kind in "mM":
        keys = uniques.tolist()
    else:
        keys = [(isinstance(level, str), level) for level in levels]
    order = sorted(range(len(levels)), key=keys.__getitem__)
    position = np.full(len(levels) + 1, -1)
    position[order] = np.arange(len(levels))
    return position[codes], tuple(levels[index] for index in order)


def plain(level: Any) -> bool | int | float | str:
    """A level as a value that JSON stores exactly. 2.0 is 2, as gaps turn integers into floats."""
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, Decimal) and level.is_finite():
        return int(level) if level == int(level) else float(level)
    if isinstance(level, pd.Timestamp):
        return str(level).removesuffix(" 00:00:00")
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level if isinstance(level, bool | int | float | str) else str(level)


def refuse_stray_words(name: str, levels: tuple[Any, ...], argument: str = "") -> None:
    """A quantity with one "n/a" in it is read as text, and must not pass for labels."""
    words = [level for level in levels if not _is_number(level)] if len(levels) > 20 else []
    if 0 < len(words) <= len(levels) // 10:
        raise InputError(
            f"Column {name!r} holds numbers except for {listing(words, 3)}; recode these as numbers or as "
            f"missing{f', or list the column in `{argument}`' * bool(argument)}."
        )


def _is_number(level: Any) -> bool:
    """False for "nan" and "inf" too, which stand for gaps and errors."""
    try:
        return math.isfinite(float(level))
    except ValueError:
        return False
