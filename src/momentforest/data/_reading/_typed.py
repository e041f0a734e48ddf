"""Formats that record each column's type: Stata, SPSS, SAS, Parquet and Feather."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from momentforest.core.errors import listing, warn
from momentforest.data._reading._convert import text_series, warn_of_missing_code
from momentforest.data._reading._numbers import looks_numeric
from momentforest.data._reading._options import SPACES, ReadOptions, Wanted, clean_name

_NO_ANSWER = re.compile(
    r"(?i)refus|know|missing|applicable|no (answer|response)|not (asked|stated|in universe)|^(n/?a|dk|niu)$"
)


def read_typed(raw: bytes, kind: str, options: ReadOptions) -> list[pd.Series]:
    frame, labels = (
        _read_arrow(raw, kind) if kind in ("parquet", "feather") else _read_stat(raw, kind, options)
    )
    return [
        _column(frame.iloc[:, wanted.position], labels.get(frame.columns[wanted.position], {}), wanted)
        for wanted in options.wanted([clean_name(name) for name in frame.columns])
    ]


def _read_arrow(raw: bytes, kind: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    from pyarrow import parquet

    source = pa.BufferReader(raw)
    table = parquet.ParquetFile(source).read() if kind == "parquet" else pa.ipc.open_file(source).read_all()
    frame = table.to_pandas()
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True), {}


def _read_stat(raw: bytes, kind: str, options: ReadOptions) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Stata's .a to .z, SAS's special missing values and SPSS's user-missing values all arrive as NaN."""
    import pyreadstat

    arguments = {"encoding": options.encoding} if options.encoding and kind != "por" else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(raw)
        frame, about = getattr(pyreadstat, f"read_{kind}")(str(path), **arguments)
    return frame, about.variable_value_labels


def _column(column: pd.Series, labels: dict[Any, str], wanted: Wanted) -> pd.Series:
    column = column.rename(wanted.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        gaps = [level for level in column.cat.categories if str(level) in wanted.missing]
        return column.cat.remove_categories(gaps)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "string":
        return _text(column, wanted)
    if kind not in ("integer", "floating", "mixed-integer-float", "integer-na", "decimal", "empty"):
        return column
    if column.dtype == object:
        column = pd.to_numeric(column)
    labels = {code: label.strip(SPACES) for code, label in labels.items() if not isinstance(code, str)}
    gaps = wanted.missing_numbers + [code for code, label in labels.items() if label in wanted.missing]
    column = column.mask(column.isin(gaps)) if gaps else column
    present = sorted(column.dropna().unique().tolist()) if labels else []
    if present and not wanted.codes and (wanted.categorical or _fully_labelled(present, labels)):
        return _labelled(column, present, labels)
    if doubtful := [code for code in present if _NO_ANSWER.search(labels.get(code, ""))]:
        warn(
            f"Column {wanted.name!r} was read as numbers, among them "
            + ", ".join(f"{code:g} ({labels[code]!r})" for code in doubtful)
            + ". List those that mark a gap in `missing`."
        )
    else:
        warn_of_missing_code(wanted.name, column.to_numpy(dtype=float, na_value=np.nan))
    return column


def _fully_labelled(present: list[float], labels: dict[Any, str]) -> bool:
    """A quantity often has labels on a few values only, such as its top code."""
    return all(labels.get(code) for code in present)


def _labelled(column: pd.Series, present: list[float], labels: dict[Any, str]) -> pd.Series:
    """Categories in the order of their codes. Those coded 0 and 1 are ordered, and so count as 0 and 1."""
    binary = set(present) <= {0, 1} and bool(labels.get(0) and labels.get(1))
    present = [0, 1] if binary else present
    names = [labels.get(code) or f"{code:.15g}" for code in present]
    uses = Counter(names)
    names = [
        f"{name} ({code:.15g})" if uses[name] > 1 else name for name, code in zip(names, present, strict=True)
    ]
    codes = pd.Index(present, dtype=float).get_indexer(column.astype(float))
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=binary), name=column.name)


def _text(column: pd.Series, wanted: Wanted) -> pd.Series:
    codes, distinct = pd.factorize(column)
    labels = [
        text if (text := label.strip(SPACES)) not in ("", *wanted.missing) else None for label in distinct
    ]
    words = [label for label in labels if label and not looks_numeric(label)]
    n_numbers = sum(map(bool, labels)) - len(words)
    if not wanted.categorical and n_numbers > len(words):
        warn(
            f"Column {wanted.name!r} is stored as text, though it holds numbers"
            + (f" apart from {listing(words, 3)}" if words else "")
            + ". Convert it if it is a quantity, or list it in `categorical`."
        )
    return text_series([*labels, None], codes, wanted.name)
