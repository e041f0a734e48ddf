"""The table and the shorter scores that a DML fit's benchmarks take."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import numeric, require_columns
from momentforest.data.tables import as_frame
from momentforest.data.times import holds_times
from momentforest.dml.fitting import BaseScore

_OTHER_DATA = "A benchmark needs the table that was fitted, with the same rows in the same order"


def fitted_rows(data: Any, score: BaseScore, n_given: int, rows: Ints) -> pd.DataFrame:
    if data is None:
        raise InputError("A benchmark fits again without the controls named, so pass the table as `data`.")
    data = as_frame(data)
    require_columns(data, [*score.variables, *score.controls])
    if len(data) != n_given:
        raise InputError(f"{_OTHER_DATA}: {n_given:,} rows, not {len(data):,}.")
    return data.iloc[rows].reset_index(drop=True)


def require_same(own: Floats, other: Floats) -> None:
    if own.shape != other.shape or np.abs(own - other).max() > 1e-5 * np.abs(own).max():
        raise InputError(f"{_OTHER_DATA}; this one has other outcomes or treatments.")


def imprint_of(frame: pd.DataFrame, controls: Sequence[str]) -> Floats:
    """(controls, 2): sums that differ if a control does, but not with its unit or its last digits."""
    positions = np.arange(len(frame), dtype=np.float64)
    marks, found = np.cos([positions**1.5, positions**1.25]), np.zeros((len(controls), 2))
    for at, name in enumerate(controls):
        values = _as_numbers(frame[name])
        if (known := np.isfinite(values)).any():
            values = np.where(known, values - values[known].mean(), 0.0)
            found[at] = marks @ values / (np.linalg.norm(values) or 1.0)
    return found


def _as_numbers(column: pd.Series) -> Floats:
    if holds_times(column):
        return numeric(column)
    if column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    codes, levels = pd.factorize(column)
    try:
        return np.r_[np.array(list(levels), float), np.nan][codes]
    except (TypeError, ValueError):
        return np.asarray(codes, float)


def require_same_controls(own: Floats, frame: pd.DataFrame, controls: Sequence[str]) -> None:
    if (differs := np.abs(own - imprint_of(frame, controls)).max(axis=1) > 1e-3).any():
        names = listing(np.array(controls, object)[differs])
        raise InputError(f"{_OTHER_DATA}; this one has other values, or another type, of {names}.")


def less(score: BaseScore, names: tuple[str, ...]) -> BaseScore:
    """The same score, without these controls."""
    kept = {
        role: [name for name in getattr(score, role) if name not in names]
        for role in ("controls", "categorical")
    }
    return replace(score, **kept)  # type: ignore[type-var]
