"""Saving and loading results without pickle.

A value becomes a JSON tree in which a scalar stands for itself and every other node is a list, `[kind, ...]`.
Loading builds only the classes that the schema lists, and runs no code that a file names.
"""

import dataclasses
import re
import struct
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NoReturn

import numpy as np

from momentforest._version import __version__
from momentforest.core.errors import InputError, listing, suggestion
from momentforest.core.files import PathLike, atomic_path, existing_file
from momentforest.storage._codecs import CODECS, Codec
from momentforest.storage._container import FORMAT, PLAIN_KINDS, read_container, write_container
from momentforest.storage._migrations import RETIRED, STEPS
from momentforest.storage.schema import BY_HOME, BY_TAG, Kind

_SCALARS = frozenset({type(None), bool, int, float, str})
_CODEC_BY_TAG = {codec.tag: codec for codec in CODECS}


@dataclasses.dataclass(frozen=True)
class NotStored:
    """Stands in a loaded result for code that a file cannot hold, and refuses to be used."""

    field: str
    description: str

    def __repr__(self) -> str:
        return self.description

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(
            f"This needs {self.field} ({self.description}), which is code and so was not saved. "
            f"Supply it again: load(path, {self.field}=...)."
        )

    fit = predict = __call__  # where it stands for a learner


class Saveable:
    """Gives a class of the schema its `save` method."""

    __slots__ = ()

    def save(self, path: PathLike) -> None:
        """Write this result to a file that `momentforest.load` opens."""
        save(self, path)


def save(result: Any, path: PathLike) -> None:
    """Write a result, or lists and dictionaries of results, arrays and tables, to one file.

    The file holds no code, and replaces an existing one only once it is complete.

    Parameters
    ----------
    result : object
        What to store. Functions and learners inside it are recorded by name only.
    path : str or path
        The file to write, by convention ending in ``.mf``.
    """
    encoder = _Encoder()
    root = encoder.encode(result)
    with atomic_path(path) as temporary:
        write_container(temporary, root, encoder.arrays)


def load(path: PathLike, moments: Callable[..., Any] | None = None, **code: Any) -> Any:
    """Open a file written by `save`.

    Parameters
    ----------
    path : str or path
        The file.
    moments : callable, optional
        The moment function of a `GMM` model. Prediction works without it; whatever solves the moments again
        asks for it.
    **code
        Other code that was not stored, under the name of the argument that first took it: ``jacobian``,
        ``score``, ``learner``.

    Raises
    ------
    InputError
        If the file is truncated, damaged, of another kind, or from a newer version.
    """
    path = existing_file(path)
    supplied = {name: value for name, value in (code | {"moments": moments}).items() if value is not None}
    try:
        version, root, arrays = read_container(path)
        decoder = _Decoder(version, arrays, supplied)
        result = decoder.decode(root)
    except InputError:
        raise
    except _Unknown as unknown:
        raise InputError(
            f"{path} holds {unknown}, which momentforest {__version__} does not know. It probably comes from "
            "a newer version; upgrade momentforest."
        ) from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        struct.error,
    ) as error:
        raise InputError(f"{path} is damaged: its contents are not a valid result ({error}).") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    for name in supplied.keys() - decoder.wanted:
        hint = (
            suggestion(name, decoder.wanted) or f" It takes {listing(sorted(decoder.wanted)) or 'no code'}."
        )
        raise InputError(f"{path} has no use for {name!r}.{hint}")
    return result


class _Unknown(Exception):
    """A kind of object, or a field, that this version lacks."""


@cache
def _codec_for(cls: type) -> Codec | None:
    return next((codec for codec in CODECS if issubclass(cls, codec.kind)), None)


def _kind_of(cls: type) -> Kind | None:
    return BY_HOME.get(f"{cls.__module__}:{cls.__qualname__}")


def _describe(code: Any) -> str:
    """A name for a function or learner that is the same in every run."""
    text = getattr(code, "__qualname__", None) or repr(code)
    return " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", text).split())


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        # id -> (the node that refers to it, the object, kept alive so that its id is not reused)
        self.seen: dict[int, tuple[list[Any], Any]] = {}
        self.n_objects = 0

    def encode(self, value: Any, field: str = "", external: bool = False) -> Any:
        cls: Any = type(value)
        if cls in _SCALARS:
            return value
        if id(value) in self.seen:
            return self.seen[id(value)][0]
        if isinstance(value, np.ndarray) and value.dtype.kind in PLAIN_KINDS:
            self.seen[id(value)] = (["array", len(self.arrays)], value)
            self.arrays.append(np.asarray(value))
            return self.seen[id(value)][0]
        if kind := _kind_of(cls):
            fields = {
                name: self.encode(getattr(value, attribute), name, name in kind.external)
                for name, attribute in kind.attributes.items()
            }
            return self._numbered(value, ["object", kind.tag, fields])
        if cls is tuple or cls is list:
            return [cls.__name__, *(self.encode(item, field, external) for item in value)]
        if isinstance(value, Mapping):
            return ["dict", *(self.encode(part, field, external) for pair in value.items() for part in pair)]
        if codec := _codec_for(cls):
            return self._numbered(value, [codec.tag, *map(self.encode, codec.split(value))])
        if isinstance(value, np.generic) and type(value.item()) in _SCALARS:
            return value.item()
        if isinstance(value, str):
            return str.__str__(value)
        if isinstance(value, NotStored):
            return ["code", value.field, value.description]
        if field and (external or callable(value) or hasattr(value, "fit")):
            return ["code", field, _describe(value)]
        where = f" (in {field!r})" if field else ""
        raise InputError(
            f"Cannot save a {cls.__name__}{where}; convert it to numbers, text, arrays or tables."
        )

    def _numbered(self, value: Any, node: list[Any]) -> list[Any]:
        """Objects are numbered as they are completed, and a second appearance is stored as that number."""
        self.seen[id(value)] = (["same", self.n_objects], value)
        self.n_objects += 1
        return node


class _Decoder:
    def __init__(self, version: int, arrays: list[np.ndarray], supplied: dict[str, Any]) -> None:
        self.version, self.arrays, self.supplied = version, arrays, supplied
        self.objects: list[Any] = []
        self.wanted: set[str] = set()
        self.n_code = 0

    def decode(self, node: Any) -> Any:
        if type(node) is not list:
            return node
        kind = node[0]
        if kind == "array":
            return self.arrays[node[1]]
        if kind == "same":
            return self.objects[node[1]]
        if kind == "object":
            self.objects.append(self._object(node[1], node[2]))
            return self.objects[-1]
        parts = [self.decode(part) for part in node[1:]]
        if kind == "list":
            return parts
        if kind == "tuple":
            return tuple(parts)
        if kind == "dict":
            return dict(zip(parts[::2], parts[1::2], strict=True))
        if kind == "code":
            self.wanted.add(parts[0])
            self.n_code += 1
            return NotStored(*parts)
        if kind not in _CODEC_BY_TAG:
            raise _Unknown(f"a value of kind {kind!r}")
        self.objects.append(_CODEC_BY_TAG[kind].join(*parts))
        return self.objects[-1]

    def _object(self, tag: str, stored: dict[str, Any]) -> Any:
        if tag not in BY_TAG and tag not in RETIRED:
            raise _Unknown(f"an object of kind {tag!r}")
        fields = {}
        for name, node in stored.items():
            before = self.n_code
            fields[name] = self.decode(node)
            if self.n_code > before and name in self.supplied and not _kind_of(type(fields[name])):
                fields[name] = self.supplied[name]
        for version in range(self.version, FORMAT):
            if step := STEPS.get((version, tag)):
                fields = step(fields, _build)
        return RETIRED[tag](fields, _build) if tag in RETIRED else _build(tag, **fields)


def _build(tag: str, /, **stored: Any) -> Any:
    """An object from its stored fields, without `__init__`. Its `_after_load`, if it has one, checks it."""
    kind = BY_TAG[tag]
    stored = {**kind.added, **stored}
    for name in stored.keys() - {*kind.attributes, *kind.unused}:
        raise _Unknown(f"a {tag!r} with the field {name!r}")
    for name in kind.attributes.keys() - stored.keys():
        raise ValueError(f"a {tag!r} lacks its field {name!r}")
    values = {attribute: stored[name] for name, attribute in kind.attributes.items()}
    if issubclass(kind.cls, tuple):
        result = kind.cls(**values)
    else:
        result = object.__new__(kind.cls)
        for attribute, value in values.items():
            object.__setattr__(result, attribute, value)
    if hasattr(result, "_after_load"):
        result._after_load()
    return result
