"""Splitting columns as one array of numbers, the same way for training and for new data."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, is_categorical, quantity, refuse_stray_words, require_columns
from momentforest.data.design import TINY_BLOCK
from momentforest.data.labels import spelling_key, warn_of_twins
from momentforest.data.tables import as_frame
from momentforest.data.times import Clock, holds_times

MAX_LEVELS = 1000


@dataclass(frozen=True)
class Encoding:
    """The splitting columns' names, the levels of those with labels, and the clocks of those with times."""

    names: tuple[str, ...]
    levels: tuple[tuple[Any, ...] | None, ...]
    clocks: tuple[Clock | None, ...] = ()  # empty if no column holds times

    @property
    def n_levels(self) -> Ints:
        return np.array([len(levels or ()) for levels in self.levels], dtype=np.int64)

    def clock(self, position: int) -> Clock | None:
        return self.clocks[position] if self.clocks else None

    def notes(self, data: pd.DataFrame) -> list[str]:
        """On the columns of the training `data` that were skipped."""
        return [
            f"Column {name!r} has over {MAX_LEVELS:,} levels of a few rows each, so no tree splits on it."
            for name, levels in zip(self.names, self.levels, strict=True)
            if levels == () and data[name].notna().any()
        ]

    def encode(self, data: Any) -> Floats:
        """(rows, columns): a category is its code; a gap or, with a warning, an unseen level is NaN."""
        data = as_frame(data)
        require_columns(data, self.names)
        values = np.empty((len(data), len(self.names)), order="F")  # written and read by column
        for position, (name, levels) in enumerate(zip(self.names, self.levels, strict=True)):
            column = data[name]
            values[:, position] = (
                _numbers(column, self.clock(position)) if levels is None else _recode(column, levels)
            )
        return values

    def decode(self, position: int, values: Floats) -> list[Any]:
        """One column's encoded values as the data have them: numbers, labels or times."""
        if (levels := self.levels[position]) is not None:
            return [levels[int(code)] for code in values]
        clock = self.clock(position)
        return values.tolist() if clock is None else [clock.value(value) for value in values]

    def thresholds(self, positions: Ints, values: Floats) -> np.ndarray:
        """Splits' thresholds, with those in columns of times as times. NaN stays."""
        if not self.clocks:
            return values
        pairs = zip(positions.tolist(), values.tolist(), strict=True)
        shown = [
            clock.value(value) if np.isfinite(value) and (clock := self.clocks[at]) else value
            for at, value in pairs
        ]
        return np.array(shown, dtype=object)

    def text(self, position: int, value: float) -> str:
        """A threshold in a column of numbers or times, as a rule prints it."""
        clock = self.clock(position)
        return repr(float(value)).removesuffix(".0") if clock is None else clock.text(value)


def learn_encoding(
    data: pd.DataFrame, names: Sequence[str], categorical: Sequence[str], skip_blocks: bool = False
) -> tuple[Encoding, Floats]:
    """The encoding of the training data, and their encoded values.

    With `skip_blocks`, too many levels of a few rows each become gaps: no split could learn them anyway.
    """
    require_columns(data, names)
    values, all_levels, clocks = np.empty((len(data), len(names)), order="F"), [], []
    for position, name in enumerate(names):
        column, levels, clock = data[name], None, None
        if name in categorical or is_categorical(column):
            codes, levels = factorize(column)
            if name not in categorical:
                refuse_stray_words(name, levels, "categorical")
            if skip_blocks and MAX_LEVELS < len(levels) <= len(data) // 2 <= TINY_BLOCK * len(levels) / 2:
                codes, levels = np.full(len(data), -1), ()
            _check_levels(name, levels, len(data))
            values[:, position] = np.where(codes < 0, np.nan, codes)
        elif holds_times(column):
            clock = Clock.of(column)
            # Counting from the first keeps the numbers small, which unscaled learners need.
            clock = replace(clock, origin=float(np.floor(np.fmin.reduce(clock.numbers(column), initial=1e9))))
            values[:, position] = _numbers(column, clock)
        else:
            values[:, position] = quantity(column)
        all_levels.append(levels)
        clocks.append(clock)
    return Encoding(tuple(names), tuple(all_levels), tuple(clocks) if any(clocks) else ()), values


def _numbers(column: pd.Series, clock: Clock | None) -> Floats:
    if clock is not None:
        return np.floor(clock.numbers(column)) if clock.kind == "date" else clock.numbers(column)
    if isinstance(column.dtype, pd.PeriodDtype) and (own := Clock.of(column)).shares_stata_numbers:
        return own.numbers(column)  # the fit was given the file's numbers for its months or quarters
    return quantity(column)


def _check_levels(name: str, levels: tuple[Any, ...], n_rows: int) -> None:
    if len(levels) > MAX_LEVELS or len(levels) > max(n_rows // 2, 20):
        raise InputError(
            f"Categorical column {name!r} has {len(levels)} levels in {n_rows} rows, which looks like an "
            f"identifier (the limit is {MAX_LEVELS} levels, and one for every two rows). Leave it out, "
            "group its levels, name it in fixed_effects if it marks blocks, or convert it to numbers if it "
            "is a quantity."
        )
    warn_of_twins(name, levels)


def _recode(column: pd.Series, known: tuple[Any, ...]) -> Floats:
    if not known:
        return np.full(len(column), np.nan)
    codes, levels = factorize(column)
    if levels == known:
        return np.where(codes < 0, np.nan, codes)
    # One file may hold a level as 1 and the next as "1".
    code_of = {str(level): code for code, level in enumerate(known)} | {
        level: code for code, level in enumerate(known)
    }
    recoded = np.array([*(code_of.get(level, code_of.get(str(level), np.nan)) for level in levels), np.nan])
    if np.isnan(recoded[:-1]).any():
        recoded[:-1] = np.where(np.isnan(recoded[:-1]), _respelled(levels, known), recoded[:-1])
    unseen = [level for level, code in zip(levels, recoded, strict=False) if np.isnan(code)]
    if unseen:
        warn(
            f"Column {column.name!r} has levels not seen in training: {listing(unseen)}. They are treated as "
            "missing, which joins the larger side of a split unless training had gaps."
        )
    return recoded[codes]


def _respelled(levels: tuple[Any, ...], known: tuple[Any, ...]) -> list[float]:
    """Each level's code among the known ones if it is written otherwise there, as dates often are."""
    new, old = (pd.Series([str(level) for level in each]) for each in (levels, known))
    keys: list[Any] = [list(map(spelling_key, each)) for each in (new, old)]
    if holds_times(new) and holds_times(old):
        with suppress(InputError):  # as labels, they need not be readable dates
            clock = Clock.of(old)
            keys = [clock.numbers(each).tolist() for each in (new, old)]
    code_of = {key: code for code, key in enumerate(keys[1])}
    return [code_of.get(key, np.nan) for key in keys[0]]
