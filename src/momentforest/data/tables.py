"""Any library's table or column as pandas'."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from momentforest.core.errors import InputError

#: Floats hold every whole number up to this.
EXACT = 2**53


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas, Polars or Arrow table as a DataFrame, in which named index levels are columns too.

    The index stays as it is, and the table given is never changed. Converting twice costs nothing.
    """
    if not isinstance(data, pd.DataFrame):
        data = data.collect() if hasattr(data, "collect_schema") and hasattr(data, "collect") else data
        if not is_table(data):
            raise InputError(
                f"The data must be a pandas DataFrame, or a Polars or Arrow table; got {type(data).__name__}."
            )
        data = from_arrow(pa.table(data))
    levels = {
        name: data.index.get_level_values(position).array
        for position, name in enumerate(data.index.names)
        if isinstance(name, str) and name not in data.columns
    }
    if levels:
        data = data.copy(deep=False)
        for name, values in levels.items():
            data[name] = values
    return data


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A table that shares no later edit with this one. From pandas 3 on, that takes no memory."""
    return frame.copy(deep=pd.__version__.startswith("2."))


def as_features(features: Any) -> Any:
    """What a learner was given, as a DataFrame if it is another library's table. An index is no feature."""
    return as_frame(features) if is_table(features) and not isinstance(features, pd.DataFrame) else features


def is_table(data: Any) -> bool:
    """Whether this is a table with named columns. Single columns speak Arrow's protocol too."""
    return hasattr(data, "__arrow_c_stream__") and (hasattr(data, "columns") or hasattr(data, "schema"))


def as_column(values: Any) -> Any:
    """A Polars or Arrow column as a pandas array, matched to rows by position; anything else as it is."""
    foreign = hasattr(values, "__arrow_c_stream__") or hasattr(values, "__arrow_c_array__")
    if not foreign or isinstance(values, pd.Series) or is_table(values):
        return values
    return _series(pa.chunked_array([values] if isinstance(values, pa.Array) else values)).array


def native(column: pd.Series) -> pd.Series:
    """A column that pandas keeps in one of Arrow's types, in pandas' own."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    values = pa.array(column.array)
    converted = _series(values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values]))
    return converted.set_axis(column.index).rename(column.name)


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """As `to_pandas`, but decimals are numbers, dates are typed, and long identifiers keep every digit."""
    columns = [_simpler(column) for column in table.columns]
    frame = pa.table(columns, names=table.column_names, metadata=table.schema.metadata).to_pandas(
        date_as_object=False
    )
    index = (table.schema.pandas_metadata or {}).get("index_columns", ())
    kept = (column for name, column in zip(table.column_names, columns, strict=True) if name not in index)
    for position, column in enumerate(kept):
        if _is_long(column) or (pa.types.is_dictionary(column.type) and not table.schema.pandas_metadata):
            frame.isetitem(position, _series(column).array)
    return frame


def _simpler(column: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = column.type
    if pa.types.is_string_view(kind):
        return column.cast(pa.large_string())
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        chunks = [
            pa.DictionaryArray.from_arrays(
                chunk.indices.cast(pa.int32()), chunk.dictionary.cast(pa.large_string()), ordered=kind.ordered
            )
            for chunk in column.chunks
        ]
        return pa.chunked_array(chunks, pa.dictionary(pa.int32(), pa.large_string(), kind.ordered))
    if not pa.types.is_decimal(kind):
        return column
    # By way of text, 0.1 becomes the float that is written 0.1; a direct cast may miss it by a bit.
    digits = column.cast(pa.string())
    if kind.scale != 0:
        return digits.cast(pa.float64())
    try:
        return digits.cast(pa.int64())
    except pa.ArrowInvalid:  # identifiers too long for any type of number
        return digits


def _is_long(column: pa.ChunkedArray) -> bool:
    """Whether whole numbers with gaps would be rounded into one another as floats."""
    if not pa.types.is_integer(column.type) or not column.null_count:
        return False
    return any(abs(end or 0) > EXACT for end in pc.min_max(column).as_py().values())


def _series(column: pa.ChunkedArray) -> pd.Series:
    column = _simpler(column)
    if _is_long(column):
        gaps = np.asarray(column.is_null())
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy().copy(), gaps))
    series = column.to_pandas(date_as_object=False)
    if pa.types.is_dictionary(column.type) and not column.type.ordered:
        # Arrow lists labels as they first appear, and no result should depend on the order of the rows.
        return series.cat.reorder_categories(series.cat.categories.sort_values())
    return series
