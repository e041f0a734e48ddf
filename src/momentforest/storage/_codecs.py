"""How values other than JSON's own are taken apart for storage and put together again."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from momentforest.core.cautions import Caution


class Codec(NamedTuple):
    """`join(*split(value))` equals `value`, and the parts are simpler storable values."""

    tag: str
    kind: Any  # what `isinstance` tests
    split: Callable[[Any], tuple[Any, ...]]
    join: Callable[..., Any]


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    # Naming the type stops pandas from inferring another for an object column.
    return pd.Series(values, index=index, name=name, dtype=values.dtype, copy=False)


def _join_frame(columns: pd.Index, index: pd.Index, *values: Any) -> pd.DataFrame:
    parts = {position: _series(column) for position, column in enumerate(values)}
    frame = pd.DataFrame(parts, index=pd.RangeIndex(len(index)), copy=False)
    frame.index, frame.columns = index, columns
    return frame


def _join_objects(shape: tuple[int, ...], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


def _split_text(array: Any) -> tuple[Any, ...]:
    codes, texts = pd.factorize(array)
    return codes.astype(np.int32), list(texts), array.dtype.na_value is pd.NA, array.dtype.storage


def _join_text(codes: np.ndarray, texts: list[str], nullable: bool, storage: str) -> Any:
    dtype = pd.StringDtype(storage) if nullable else pd.Series([""]).dtype  # object before pandas 3
    if not nullable and isinstance(dtype, pd.StringDtype):
        dtype = pd.StringDtype(storage, na_value=np.nan)
    return pd.array(np.array([*texts, None], dtype=object), dtype=dtype).take(codes)


def _split_masked(array: Any) -> tuple[Any, ...]:
    return array.to_numpy(dtype=array.dtype.numpy_dtype, na_value=0), array.isna()


def _join_masked(values: np.ndarray, mask: np.ndarray) -> Any:
    kinds = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}
    return kinds.get(values.dtype.kind, pd.arrays.IntegerArray)(values, mask)


def _join_extension(items: list[Any], name: str) -> Any:
    try:
        dtype = pd.api.types.pandas_dtype(name)
    except (TypeError, NotImplementedError):  # pandas cannot read back every name, such as a decimal's
        dtype = np.dtype(object)
    return pd.array(items, dtype)


def _split_timestamp(stamp: pd.Timestamp) -> tuple[Any, ...]:
    return stamp.isoformat(), stamp.unit, getattr(stamp.tz, "key", None)


def _join_timestamp(text: str, unit: str, zone: str | None) -> pd.Timestamp:
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp.tz_convert(zone) if zone else stamp


_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)
_TEXT = (pd.arrays.StringArray, pd.arrays.ArrowStringArray)

# The first match is used, so a subclass stands before its base. Tags are part of the format.
CODECS = (
    Codec("caution", Caution, lambda c: (c.kind, str.__str__(c)), Caution),
    Codec("range", range, lambda r: (r.start, r.stop, r.step), range),
    Codec("objects", np.ndarray, lambda a: (a.shape, a.ravel().tolist()), _join_objects),
    Codec(
        "frame",
        pd.DataFrame,
        lambda frame: (frame.columns, frame.index, *(_values(column) for _, column in frame.items())),
        _join_frame,
    ),
    Codec("series", pd.Series, lambda s: (_values(s), s.index, s.name), _series),
    Codec(
        "range_index",
        pd.RangeIndex,
        lambda index: (index.start, index.stop, index.step, index.name),
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    Codec(
        "multi_index",
        pd.MultiIndex,
        lambda index: (list(index.levels), [np.asarray(codes) for codes in index.codes], list(index.names)),
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    Codec(
        "datetime_index",
        pd.DatetimeIndex,
        lambda index: (_values(index), index.name, index.freqstr),
        lambda values, name, freq: pd.DatetimeIndex(values, name=name, freq=freq),
    ),
    Codec(
        "index",
        pd.Index,
        lambda index: (_values(index), index.name),
        lambda values, name: pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False),
    ),
    Codec(
        "categorical",
        pd.Categorical,
        lambda array: (array.codes, array.categories, array.ordered),
        pd.Categorical.from_codes,
    ),
    Codec("text", _TEXT, _split_text, _join_text),
    Codec("masked", _MASKED, _split_masked, _join_masked),
    Codec("extension", ExtensionArray, lambda array: (list(array), str(array.dtype)), _join_extension),
    Codec("na", type(pd.NA), lambda _: (), lambda: pd.NA),
    Codec("nat", type(pd.NaT), lambda _: (), lambda: pd.NaT),
    Codec("timestamp", pd.Timestamp, _split_timestamp, _join_timestamp),
    Codec("numpy_time", (np.datetime64, np.timedelta64), lambda t: (np.array([t]),), lambda array: array[0]),
    Codec("pandas_timedelta", pd.Timedelta, lambda t: (t.to_timedelta64(),), pd.Timedelta),
    Codec("period", pd.Period, lambda p: (p.ordinal, p.freqstr), lambda n, f: pd.Period(ordinal=n, freq=f)),
    Codec("interval", pd.Interval, lambda i: (i.left, i.right, i.closed), pd.Interval),
    Codec("datetime", dt.datetime, lambda t: (t.isoformat(),), dt.datetime.fromisoformat),
    Codec("date", dt.date, lambda t: (t.isoformat(),), dt.date.fromisoformat),
    Codec("time", dt.time, lambda t: (t.isoformat(),), dt.time.fromisoformat),
    Codec("timedelta", dt.timedelta, lambda t: (t.days, t.seconds, t.microseconds), dt.timedelta),
    Codec("decimal", Decimal, lambda number: (str(number),), Decimal),
    Codec("bytes", bytes, lambda raw: (raw.hex(),), bytes.fromhex),
)
