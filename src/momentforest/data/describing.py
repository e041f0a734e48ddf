"""What a file said about its columns, and how each was read, in words for a report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import listing
from momentforest.data.columns import factorize, is_categorical, numeric
from momentforest.data.times import Clock, holds_times

#: The key of a table's `attrs` that says that it was searched for missing codes when it was read.
CHECKED = "checked"


class _ByColumn(dict[str, str]):
    """pandas copies a table's `attrs` deeply at every step, which would slow a wide table badly."""

    def __deepcopy__(self, memo: Any) -> "_ByColumn":
        return self


def annotate(frame: pd.DataFrame, labels: Mapping[str, str], remarks: Mapping[str, str]) -> pd.DataFrame:
    """Keep a file's variable labels, and remarks on how columns were read, with the table."""
    frame.attrs[CHECKED] = True
    for key, texts in (("labels", labels), ("read_as", remarks)):
        if kept := {name: text for name, text in texts.items() if text and text != name}:
            frame.attrs[key] = _ByColumn(kept)
    return frame


def _annotations(frame: pd.DataFrame, key: str) -> dict[str, str]:
    found = frame.attrs.get(key)
    texts = found if isinstance(found, Mapping) else {}
    return {name: str(text) for name, text in texts.items() if name in frame.columns}


def variable_labels(frame: pd.DataFrame) -> dict[str, str]:
    """The file's label of each column that has one. Saving a table drops them, so ask before."""
    return _annotations(frame, "labels")


def how_read(frame: pd.DataFrame, name: str, categorical: bool = False) -> str:
    """A short phrase, such as "3 labels" or "numbers; percentages as shares"."""
    column = frame[name]
    if categorical or is_categorical(column):
        levels = factorize(column)[1]
        phrase = f"labels {listing(levels)}" if 0 < len(levels) <= 3 else f"{len(levels):,} labels"
    elif holds_times(column):
        phrase = Clock.of(column).noun
    else:
        phrase = "0 or 1" if set(np.unique(numeric(column.dropna()))) == {0, 1} else "numbers"
    return "; ".join(filter(None, [phrase, _annotations(frame, "read_as").get(name)]))


def value_range(column: pd.Series) -> tuple[Any, Any] | None:
    """The least and the greatest value: floats, or text for times. None for labels and empty columns."""
    if is_categorical(column) or column.isna().all():
        return None
    values = numeric(column)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if holds_times(column):
        clock = Clock.of(column)
        return clock.text(low), clock.text(high)
    return low, high
