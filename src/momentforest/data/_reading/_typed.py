"""Formats that record each column's type: Stata, SPSS, SAS, Parquet and Feather."""

import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from momentforest.core.errors import listing, warn
from momentforest.data._missing_codes import equals_any
from momentforest.data._reading._column import Column, text_series
from momentforest.data._reading._dates import read_times
from momentforest.data._reading._numbers import is_gap, looks_numeric
from momentforest.data._reading._options import SPACES, ReadOptions, Wanted, clean_name
from momentforest.data._reading._size import check_size
from momentforest.data._reading._value_labels import apply_labels
from momentforest.data._written_times import looks_like_time
from momentforest.data.labels import warn_of_twins
from momentforest.data.tables import EXACT, from_arrow
from momentforest.data.times import EPOCH, as_times, holds_times

_NUMBERS = ("integer", "floating", "mixed-integer-float", "integer-na", "decimal", "empty")


class _About(NamedTuple):
    """What a file records about a column."""

    label: str = ""
    value_labels: dict[Any, str] | None = None
    display: str = ""  # its format, such as %tm for Stata's months
    single: bool = False  # whether it is stored in single precision


def read_typed(raw: bytes, kind: str, options: ReadOptions) -> list[Column]:
    if kind in ("parquet", "feather"):
        frame = _read_arrow(raw, kind, options)
        labels = frame.attrs.get("labels")
        about = {name: _About(str(text)) for name, text in labels.items()} if isinstance(labels, dict) else {}
    else:
        frame, about = _read_stat(raw, kind, options)
    frame.attrs, columns = {}, []
    for wanted in options.wanted([clean_name(name) for name in frame.columns]):
        known = about.get(frame.columns[wanted.position], _About())
        column = _column(frame.iloc[:, wanted.position].rename(wanted.name), known, wanted, options)
        columns.append(column._replace(label=known.label, explained=column.explained or wanted.categorical))
    return columns


def _read_arrow(raw: bytes, kind: str, options: ReadOptions) -> pd.DataFrame:
    from pyarrow import parquet

    if kind == "feather":
        table = pa.ipc.open_file(pa.BufferReader(raw)).read_all()
    else:
        file = parquet.ParquetFile(pa.BufferReader(raw))
        names = file.schema_arrow.names
        asked = [*(options.columns or ()), *options.categorical, *options.quantities]
        asked += [*(options.codes if isinstance(options.codes, tuple) else ())]
        asked += [*(options.missing if isinstance(options.missing, dict) else ())]
        exact = options.columns and set(asked) <= set(names) and len(set(names)) == len(names)
        needed = list(dict.fromkeys(asked)) if exact else None
        check_size(8 * file.metadata.num_rows * len(needed or names))
        table = file.read(needed)
    frame = from_arrow(table)
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def _read_stat(raw: bytes, kind: str, options: ReadOptions) -> tuple[pd.DataFrame, dict[str, _About]]:
    """Stata's .a to .z, SAS's special missing values and SPSS's user-missing values all arrive as NaN."""
    import pyreadstat

    arguments = {"encoding": options.encoding} if options.encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(raw)
        frame, file = getattr(pyreadstat, f"read_{kind}")(str(path), **arguments)
    return frame, {
        name: _About(
            clean_name(file.column_names_to_labels.get(name) or ""),
            file.variable_value_labels.get(name),
            file.original_variable_types.get(name) or "",
            file.readstat_variable_types.get(name) == "float",
        )
        for name in frame.columns
    }


def _column(column: pd.Series, about: _About, wanted: Wanted, options: ReadOptions) -> Column:
    if isinstance(column.dtype, pd.CategoricalDtype):
        unwanted = [level for level in column.cat.categories if str(level) in wanted.missing]
        warn_of_twins(wanted.name, column.cat.categories)
        return Column(column.cat.remove_categories(unwanted))
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "string":
        return Column(_text(column, wanted, options))
    if kind not in _NUMBERS:
        return Column(_times(column, wanted) if holds_times(column) else column)
    if column.dtype == object:
        column = pd.to_numeric(column)
    labels = {
        code: label.strip(SPACES)
        for code, label in (about.value_labels or {}).items()
        if not isinstance(code, str)
    }
    codes = wanted.missing_numbers + [code for code, label in labels.items() if label in wanted.missing]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    gaps = equals_any(values, codes, about.single or column.dtype == np.float32)
    if gaps.any():
        long = column.dtype == np.int64 and np.abs(values).max() > EXACT
        column = (column.astype("Int64") if long else column).mask(gaps)
    if labels:
        read = apply_labels(column, labels, wanted)
    else:
        read = Column(column if wanted.codes or wanted.categorical else _stata_times(column, about.display))
    marks = ", ".join(f"{code:g}" for code in np.unique(values[gaps]))
    return read._replace(remark="; ".join(filter(None, [read.remark, marks and f"{marks} as missing"])))


def _times(column: pd.Series, wanted: Wanted) -> pd.Series:
    times = as_times(column)[0]
    if times.dtype.kind != "M":
        return times
    marks = [as_times(pd.Series([mark]))[0][0] for mark in wanted.missing if looks_like_time(mark)]
    return times.mask(
        times.dt.tz_localize(None).isin([mark for mark in marks if isinstance(mark, pd.Timestamp)])
    )


def _stata_times(column: pd.Series, display: str) -> pd.Series:
    """Stata counts days, weeks, months, quarters and halves from 1960; only the format says which."""
    unit = re.match(r"%-?(?:t([dwmqh])|(d))", display)
    counts = column.to_numpy(dtype=float, na_value=np.nan)
    if not unit or not (np.isnan(counts) | (np.abs(counts) < 1e5)).all():
        return column
    steps, year = np.floor(np.nan_to_num(counts)).astype(np.int64), np.datetime64(EPOCH, "Y")
    if unit[1] == "w":  # every year has 52, of which the first begins on 1 January
        starts = (year + steps // 52).astype("datetime64[D]") + 7 * (steps % 52)
    elif unit[1] in ("m", "q", "h"):
        starts = year.astype("datetime64[M]") + steps * {"m": 1, "q": 3, "h": 6}[unit[1]]
    else:
        starts = year.astype("datetime64[D]") + steps
    dates = pd.Series(starts.astype("datetime64[us]"), name=column.name).mask(np.isnan(counts))
    return dates.dt.to_period(unit[1].upper()) if unit[1] in ("m", "q") else dates


def _text(column: pd.Series, wanted: Wanted, options: ReadOptions) -> pd.Series:
    codes, distinct = pd.factorize(column)
    labels = [
        text if (text := label.strip(SPACES)) not in ("", *wanted.missing) else None for label in distinct
    ]
    if not wanted.categorical and any(label and looks_like_time(label) for label in labels[:20]):
        texts = [None if label is None or is_gap(label) else label for label in (*labels, None)]
        if (times := read_times(texts, codes, wanted.name, options)) is not None:
            return times
    words = [label for label in labels if label and not looks_numeric(label)]
    n_numbers = sum(map(bool, labels)) - len(words)
    if not wanted.categorical and n_numbers > len(words):
        warn(
            f"Column {wanted.name!r} is stored as text, though it holds numbers"
            + (f" apart from {listing(words, 3)}" if words else "")
            + ". Convert it if it is a quantity, or list it in `categorical`."
        )
    return text_series([*labels, None], codes, wanted.name)
