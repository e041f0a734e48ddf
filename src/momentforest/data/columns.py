"""Turning one named column into numbers, or refusing to."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, suggestion
from momentforest.core.types import Floats, Ints

MAX_ARMS = 20
# Words that mark the untreated group, which alphabetical order would often miss ("active", "placebo").
_UNTREATED = ("control", "placebo", "untreated", "not treated", "comparison", "none", "no", "false", "0")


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
    """Whether a column holds labels (text, booleans, categories) rather than quantities."""
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column, skipna=True)
        return kind not in ("integer", "floating", "mixed-integer-float", "decimal", "empty")
    return column.dtype.kind not in "iufmM"


def numeric(column: pd.Series) -> Floats:
    """A column as floats, with NaN for gaps. Text and infinities are refused."""
    if column.dtype.kind in "mMc":
        raise InputError(
            f"Column {column.name!r} has type {column.dtype}; convert it to a plain number, such as a year."
        )
    if column.dtype.kind not in "iufb":
        converted = pd.to_numeric(column.astype(object), errors="coerce")
        words = column[converted.isna().to_numpy() & column.notna().to_numpy()]
        labelled = isinstance(column.dtype, pd.CategoricalDtype)
        if len(words) and labelled and column.cat.ordered and len(column.cat.categories) == 2:
            converted = column.cat.codes.where(column.notna())  # a file's 0 and 1, with value labels
        elif len(words):
            hint = " If they are a file's value labels, list the column in `codes` when reading it."
            raise InputError(
                f"Column {column.name!r} must be numeric but holds {listing(words.unique(), 3)}; "
                f"recode these values as numbers or as missing.{hint * labelled}"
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


def factorize(column: pd.Series) -> tuple[Ints, tuple[Any, ...]]:
    """Codes (-1 for a gap) and the levels present, sorted so that row order does not matter."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        values = column.to_numpy(dtype=np.int64)
        if (low := int(values.min())) + len(values) > values.max():  # close integers need no hashing
            present = np.bincount(values - low) > 0
            return (np.cumsum(present) - 1)[values - low], tuple((np.flatnonzero(present) + low).tolist())
    codes, uniques = pd.factorize(column)
    levels = [_plain(level) for level in uniques.tolist()]
    if isinstance(column.dtype, pd.CategoricalDtype):
        keys: list[Any] = column.cat.categories.get_indexer(uniques).tolist()
    else:
        keys = [(isinstance(level, str), level) for level in levels]
    order = sorted(range(len(levels)), key=keys.__getitem__)
    position = np.full(len(levels) + 1, -1)
    position[order] = np.arange(len(levels))
    return position[codes], tuple(levels[index] for index in order)


def _plain(level: Any) -> bool | int | float | str:
    """A level as a value that JSON stores exactly. 2.0 is 2, as gaps turn integers into floats."""
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, float) and level.is_integer():
        return int(level)
    return level if isinstance(level, bool | int | float | str) else str(level)


def refuse_stray_words(name: str, levels: tuple[Any, ...], argument: str) -> None:
    """A quantity with one "n/a" in it is read as text, and must not pass for labels."""
    words = [level for level in levels if not _is_number(level)] if len(levels) > 20 else []
    if 0 < len(words) <= len(levels) // 10:
        raise InputError(
            f"Column {name!r} holds numbers except for {listing(words, 3)}; recode these as numbers or as "
            f"missing, or list the column in `{argument}`."
        )


def _is_number(level: Any) -> bool:
    """False for "nan" and "inf" too, which stand for gaps and errors."""
    try:
        return math.isfinite(float(level))
    except ValueError:
        return False


@dataclass(frozen=True)
class CodedTreatment:
    """A treatment or instrument as regressors: one indicator per arm beside the base, or a dose."""

    values: Floats  # (rows, terms)
    terms: tuple[str, ...]
    arms: Ints | None  # each row's arm, 0 being the base; None for a dose
    levels: tuple[Any, ...]  # base first; empty for a dose

    @property
    def note(self) -> str | None:
        """Which level is the base, unless the coding is the evident 0/1."""
        if not self.levels or (self.levels == (0, 1) and not isinstance(self.levels[0], bool)):
            return None
        return f"{listing(self.terms)}: {listing(self.levels[1:])} against the base level {self.levels[0]!r}."


def code_treatment(column: pd.Series, base: Any = None) -> CodedTreatment:
    """Code a complete column. Labels are arms, and so are two numbers one apart; other numbers are doses.

    Naming a `base` makes any column's values arms.
    """
    name = str(column.name)
    if base is None and not is_categorical(column):
        dose = numeric(column)
        low, high = dose.min(), dose.max()
        if high - low == 1 and ((dose == low) | (dose == high)).all():
            treated = dose == high
            return CodedTreatment(treated[:, None] * 1.0, (name,), treated * 1, (_plain(low), _plain(high)))
        if low < high:
            return CodedTreatment(dose[:, None], (name,), None, ())
    codes, levels = factorize(column)
    if len(levels) < 2:
        raise InputError(
            f"Column {name!r} is {levels[0]!r} in every row used, so there is nothing to compare; "
            "the data need both treated and untreated rows."
        )
    if len(levels) > MAX_ARMS:
        raise InputError(
            f"Column {name!r} has {len(levels)} different labels ({listing(levels, 3)}), and at most "
            f"{MAX_ARMS} arms are supported; make it numeric if it is a dose, or merge arms."
        )
    first = _base_position(name, levels, base)
    order = [first, *(index for index in range(len(levels)) if index != first)]
    arms, levels = np.argsort(order)[codes], tuple(levels[index] for index in order)
    terms = (name,) if len(levels) == 2 else tuple(f"{name}[{level}]" for level in levels[1:])
    return CodedTreatment((arms[:, None] == np.arange(1, len(levels))) * 1.0, terms, arms, levels)


def _base_position(name: str, levels: tuple[Any, ...], base: Any) -> int:
    if base is None:
        words = [str(level).casefold() for level in levels]
        return next((words.index(word) for word in _UNTREATED if word in words), 0)
    for position, level in enumerate(levels):
        if level == base or str(level) == str(base):
            return position
    raise InputError(
        f"Column {name!r} has no level {base!r} to be the base; its levels are {listing(levels)}."
    )
