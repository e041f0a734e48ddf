"""Splitting columns as one array of numbers, the same way for training and for new data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, is_categorical, numeric, refuse_stray_words, require_columns

MAX_LEVELS = 1000


@dataclass(frozen=True)
class Encoding:
    """The splitting columns' names and, for each categorical one, its levels."""

    names: tuple[str, ...]
    levels: tuple[tuple[Any, ...] | None, ...]

    @property
    def n_levels(self) -> Ints:
        return np.array([len(levels or ()) for levels in self.levels], dtype=np.int64)

    def encode(self, data: pd.DataFrame) -> Floats:
        """(rows, columns): a category is its code; a gap or, with a warning, an unseen level is NaN."""
        require_columns(data, self.names)
        values = np.empty((len(data), len(self.names)), order="F")  # written and read by column
        for position, (name, levels) in enumerate(zip(self.names, self.levels, strict=True)):
            values[:, position] = numeric(data[name]) if levels is None else _recode(data[name], levels)
        return values


def learn_encoding(
    data: pd.DataFrame, names: Sequence[str], categorical: Sequence[str]
) -> tuple[Encoding, Floats]:
    """The encoding of the training data, and their encoded values."""
    require_columns(data, names)
    values, all_levels = np.empty((len(data), len(names)), order="F"), []
    for position, name in enumerate(names):
        column, levels = data[name], None
        if name in categorical or is_categorical(column):
            codes, levels = factorize(column)
            _check_levels(name, levels, len(data), listed=name in categorical)
            values[:, position] = np.where(codes < 0, np.nan, codes)
        else:
            values[:, position] = numeric(column)
        all_levels.append(levels)
    return Encoding(tuple(names), tuple(all_levels)), values


def _check_levels(name: str, levels: tuple[Any, ...], n_rows: int, listed: bool) -> None:
    if not listed:
        refuse_stray_words(name, levels, "categorical")
    if len(levels) > MAX_LEVELS or len(levels) > max(n_rows // 2, 20):
        raise InputError(
            f"Categorical column {name!r} has {len(levels)} levels in {n_rows} rows, which looks like an "
            f"identifier (the limit is {MAX_LEVELS} levels, and one for every two rows). Leave it out, "
            "group its levels, or convert it to numbers if it is a quantity."
        )


def _recode(column: pd.Series, known: tuple[Any, ...]) -> Floats:
    codes, levels = factorize(column)
    if levels == known:
        return np.where(codes < 0, np.nan, codes)
    # One file may hold a level as 1 and the next as "1".
    code_of = {str(level): code for code, level in enumerate(known)} | {
        level: code for code, level in enumerate(known)
    }
    recoded = np.array([*(code_of.get(level, code_of.get(str(level), np.nan)) for level in levels), np.nan])
    unseen = [level for level, code in zip(levels, recoded, strict=False) if np.isnan(code)]
    if unseen:
        warn(
            f"Column {column.name!r} has levels not seen in training: {listing(unseen)}. They are treated as "
            "missing, which joins the larger side of a split unless training had gaps."
        )
    return recoded[codes]
