import datetime as dt
import struct
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import momentforest as mf
from momentforest.core.files import atomic_path
from momentforest.storage import _container, _migrations, saving, schema
from momentforest.storage.saving import NotStored, Saveable


class Pair(NamedTuple):
    left: Any
    right: Any = 7


@dataclass(frozen=True)
class Box(Saveable):
    content: Any
    moments: Any = None
    score: Any = None
    added_later: list = field(default_factory=list)


@pytest.fixture(autouse=True)
def kinds(monkeypatch):
    for cls, kind in {
        Pair: schema.Kind("test.pair", "", "left right", added={"right": 7}),
        Box: schema.Kind(
            "test.box",
            "",
            "content moments score added_later",
            ("score",),
            {"moments": None, "score": None, "added_later": []},
        ),
    }.items():
        vars(kind)["cls"] = cls
        monkeypatch.setitem(schema.BY_TAG, kind.tag, kind)
        monkeypatch.setitem(schema.BY_HOME, f"{cls.__module__}:{cls.__qualname__}", kind)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.mf"


def round_trip(value, path):
    mf.save(value, path)
    return mf.load(path)


def test_plain_values_keep_their_types(path):
    value = Box(
        [None, True, 2**70, -0.0, float("inf"), "é\ud800", (1, [2]), {"a": 1, 2: (3,)}, range(2, 9, 3)]
    )
    assert repr(round_trip(value, path)) == repr(value)
    assert np.isnan(round_trip(Pair(np.float64("nan")), path).left)


@pytest.mark.parametrize(
    "array",
    [
        np.arange(6.0).reshape(2, 3),
        np.asfortranarray(np.arange(6, dtype=np.int16).reshape(2, 3)),
        np.arange(3_000_000.0).reshape(-1, 3)[:, ::2],  # strided, and longer than a block
        np.arange(9)[::-2],
        np.empty((0, 4)),
        np.array(True),
        np.array(["a", "bé"]),
        np.array(["2020-01-01"], dtype="datetime64[D]"),
        np.array([[1, "a"], [None, 2.5]], dtype=object),
    ],
    ids=lambda array: f"{array.dtype}{array.shape}",
)
def test_arrays_return_equal_and_writable(array, path):
    back = round_trip(array, path)
    np.testing.assert_array_equal(back, array, strict=True)
    assert back.flags.writeable
    assert back.flags.f_contiguous or not array.flags.f_contiguous


COLUMNS = {
    "float": [1.5, np.nan, 3.0],
    "text": ["a", None, "=b"],
    "string": pd.array(["a", None, "c"], dtype="string"),
    "objects": np.array(["a", "b", "c"], dtype=object),
    "mixed": [1, "a", (dt.date(2020, 1, 2), Decimal("1.10"), pd.NA, b"\0")],
    "category": pd.Categorical(["lo", None, "hi"], ["lo", "mid", "hi"], ordered=True),
    "bins": pd.cut([1, 5, 9], 2),
    "nullable": pd.array([1, None, 2**60 + 1], dtype="Int64"),
    "boolean": pd.array([True, None, False]),
    "arrow": pd.array([1, None, 3], dtype="int32[pyarrow]"),
    "date": pd.date_range("2020-01-01", periods=3),
    "zoned": pd.date_range("2020-03-28", periods=3, tz="Europe/Paris"),
    "period": pd.period_range("2020-01", periods=3, freq="M"),
    "duration": pd.to_timedelta([1, 2, None], unit="s"),
}


def test_tables_keep_types_and_index(path):
    frame = pd.DataFrame(COLUMNS).astype({"objects": object})
    indexes = [pd.Index(values, name=name) for name, values in COLUMNS.items() if name != "mixed"]
    indexes += [pd.RangeIndex(3), pd.Index([4, 4, 1]), pd.MultiIndex.from_frame(frame[["text", "category"]])]
    tables = [frame.set_axis(index) for index in indexes] + [
        frame.iloc[:0],
        frame[[]],
        frame[["text", "text"]],
    ]
    *back, series = round_trip([*tables, frame["bins"]], path)
    for table, loaded in zip(tables, back, strict=True):
        pd.testing.assert_frame_equal(loaded, table, check_exact=True)
    pd.testing.assert_series_equal(series, frame["bins"])


def test_shared_objects_are_stored_once_and_bytes_repeat(path, tmp_path):
    noise = np.random.default_rng(0).random(10_000)
    box = Box(pd.DataFrame({"a": [1]}))
    back = round_trip([noise, box, Pair(noise, box)], path)
    assert path.stat().st_size < 1.1 * noise.nbytes
    assert back[2].left is back[0] and back[2].right is back[1]
    mf.save(back, tmp_path / "again.mf")
    assert (tmp_path / "again.mf").read_bytes() == path.read_bytes()


def test_code_is_named_and_supplied_again(path):
    Box(1, moments=np.sin, score={"outcome": object()}).save(path)
    bare = mf.load(path)
    assert isinstance(bare.score["outcome"], NotStored)
    with pytest.raises(mf.InputError, match=r"load\(path, moments=\.\.\.\)"):
        bare.moments(0)
    with pytest.raises(mf.InputError, match="Supply it again"):
        bare.score["outcome"].fit([[0]], [0])
    assert mf.load(path, moments=np.cos, score=3) == Box(1, np.cos, 3)
    with pytest.raises(mf.InputError, match="Did you mean 'score'"):
        mf.load(path, scores=3)


def test_unknown_objects_are_refused_and_the_old_file_stays(path):
    Box(1).save(path)
    with pytest.raises(mf.InputError, match=r"Cannot save a set \(in 'content'\)"):
        Box({1}).save(path)
    with pytest.raises(ZeroDivisionError), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert mf.load(path) == Box(1)
    assert list(path.parent.iterdir()) == [path]


def test_every_truncation_and_every_changed_byte_is_caught(path):
    Box(np.arange(5)).save(path)
    whole = path.read_bytes()
    for position in range(len(whole)):
        path.write_bytes(whole[:position])
        with pytest.raises(mf.InputError, match="is truncated"):
            mf.load(path)
        path.write_bytes(whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :])
        with pytest.raises(mf.InputError):
            mf.load(path)


def test_foreign_and_newer_files(path):
    Box(1).save(path)
    path.write_bytes(path.read_bytes()[:12] + struct.pack("<I", 3) + path.read_bytes()[16:])
    with pytest.raises(mf.InputError, match="format 3, from a newer"):
        mf.load(path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(mf.InputError, match="read_table"):
        mf.load(path)


@pytest.mark.parametrize(
    ("root", "message"),
    [
        (["object", "collections.Counter", {}], "does not know"),
        (["object", "test.box", {"content": 1, "future": 2}], "the field 'future'"),
        (["object", "test.box", {}], "lacks its field 'content'"),
        (["array", 3], "damaged"),
    ],
)
def test_contents_outside_the_registry_are_refused(root, message, path):
    _container.write_container(path, root, [])
    with pytest.raises(mf.InputError, match=message):
        mf.load(path)


def test_older_files_take_defaults_and_migrations(path, monkeypatch):
    _container.write_container(
        path, ["object", "test.box", {"content": ["object", "test.pair", {"left": 1}]}], []
    )
    assert mf.load(path) == Box(Pair(1, 7), added_later=[])
    monkeypatch.setattr(saving, "FORMAT", _container.FORMAT + 1)
    monkeypatch.setitem(
        _migrations.STEPS, (_container.FORMAT, "test.pair"), lambda fields, build: {"left": -fields["left"]}
    )
    assert mf.load(path) == Box(Pair(-1, 7))
