"""The bytes of a saved file: one JSON document and its arrays, compressed and checksummed.

    signature (12 bytes) | format (u32) | file length (u64) | blocks | SHA-256 of the blocks

A block is its plain length (u32), its stored length (u32) and a Zstandard frame. Unpacked, the blocks
form one stream: the JSON's length (u64), the JSON, then each array's bytes. Integers are little-endian.
"""

import hashlib
import json
import math
import re
import struct
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from momentforest._version import __version__
from momentforest.core.errors import InputError

FORMAT = 2
SIGNATURE = b"\x89MFOREST\r\n\x1a\n"
PLAIN_KINDS = "biufcmMSU"  # array types whose bytes are values, never pointers

_HEADER = struct.Struct("<12sIQ")
_BLOCK = struct.Struct("<II")
_BLOCK_BYTES = 1 << 22
_DIGEST_BYTES = 32


def write_container(path: Path, root: Any, arrays: Sequence[np.ndarray]) -> None:
    by_column = [array.flags.f_contiguous and not array.flags.c_contiguous for array in arrays]
    layouts = [[a.dtype.str, "F" if f else "C", *a.shape] for a, f in zip(arrays, by_column, strict=True)]
    document = json.dumps({"writer": __version__, "arrays": layouts, "root": root}, separators=(",", ":"))
    with path.open("wb") as file:
        file.write(bytes(_HEADER.size))
        stream = _BlockWriter(file)
        stream.write(memoryview(struct.pack("<Q", len(document)) + document.encode("ascii")))
        for array, transposed in zip(arrays, by_column, strict=True):
            for piece in _pieces(array.T if transposed else array):
                stream.write(piece)
        stream.flush()
        file.write(stream.digest.digest())
        length = file.tell()
        file.seek(0)
        file.write(_HEADER.pack(SIGNATURE, FORMAT, length))


def read_container(path: Path) -> tuple[int, Any, list[np.ndarray]]:
    """The file's format number, JSON tree and arrays. Nothing is decoded before the checksum holds."""
    with path.open("rb") as file:
        version = _verify(path, file)
        file.seek(_HEADER.size)
        stream = _BlockReader(file)
        size = int(stream.array("<u8", "C", 1)[0])
        document = json.loads(stream.array("|u1", "C", size).tobytes())
        return version, document["root"], [stream.array(*layout) for layout in document["arrays"]]


def _verify(path: Path, file: BinaryIO) -> int:
    header, size = file.read(_HEADER.size), path.stat().st_size
    if not SIGNATURE.startswith(header[: len(SIGNATURE)]):
        raise InputError(f"{path} was not written by momentforest's `save`. To read data, use `read_table`.")
    if len(header) < _HEADER.size:
        raise InputError(f"{path} is truncated: it has only {size} bytes. Copy or save it again.")
    _, version, length = _HEADER.unpack(header)
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a newer momentforest; this version ({__version__}) reads "
            f"formats up to {FORMAT}. Upgrade momentforest."
        )
    if size < length:
        raise InputError(f"{path} is truncated: it has {size} of {length} bytes. Copy or save it again.")
    digest, blocks = hashlib.sha256(), size - _HEADER.size - _DIGEST_BYTES
    for start in range(0, blocks, _BLOCK_BYTES):
        digest.update(file.read(min(_BLOCK_BYTES, blocks - start)))
    if version < 1 or size != length or digest.digest() != file.read():
        raise InputError(f"{path} is damaged: its checksum does not match. Copy or save it again.")
    return version


def _pieces(array: np.ndarray) -> Iterator[memoryview]:
    """An array's bytes in row order. A strided one is copied a few rows at a time, never whole."""
    if array.nbytes == 0:
        return
    if array.flags.c_contiguous:
        yield array.reshape(-1).view(np.uint8).data
        return
    step = max(1, _BLOCK_BYTES * len(array) // array.nbytes)
    for start in range(0, len(array), step):
        yield from _pieces(array[start : start + step].copy(order="C"))


@cache
def _plain_dtype(name: str) -> np.dtype:
    if not re.fullmatch(rf"[<>|][{PLAIN_KINDS}]\d+(\[\w+\])?", name):
        raise ValueError(f"arrays of type {name!r} are not allowed")
    return np.dtype(name)


class _BlockWriter:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.pending, self.digest = file, bytearray(), hashlib.sha256()
        self.codec = pa.Codec("zstd", compression_level=1)

    def write(self, data: memoryview) -> None:
        while len(data) >= (room := _BLOCK_BYTES - len(self.pending)):
            self.pending += data[:room]
            data = data[room:]
            self.flush()
        self.pending += data

    def flush(self) -> None:
        if self.pending:
            stored = self.codec.compress(self.pending, asbytes=True)
            for part in (_BLOCK.pack(len(self.pending), len(stored)), stored):
                self.digest.update(part)
                self.file.write(part)
            self.pending = bytearray()


class _BlockReader:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.pending, self.codec = file, memoryview(b""), pa.Codec("zstd")

    def array(self, dtype: str, order: str, *shape: int) -> np.ndarray:
        flat = np.empty(math.prod(shape), _plain_dtype(dtype))
        empty = flat.view(np.uint8).data
        while len(empty):
            if not len(self.pending):
                self.pending = self._next_block()
            count = min(len(empty), len(self.pending))
            empty[:count] = self.pending[:count]
            empty, self.pending = empty[count:], self.pending[count:]
        if not flat.dtype.isnative:
            flat = flat.astype(flat.dtype.newbyteorder("="))
        return flat if len(shape) == 1 else flat.reshape(shape, order="F" if order == "F" else "C")

    def _next_block(self) -> memoryview:
        plain, stored = _BLOCK.unpack(self.file.read(_BLOCK.size))
        if not 0 < plain <= _BLOCK_BYTES or stored > 2 * _BLOCK_BYTES:
            raise ValueError("a block has an impossible length")
        return memoryview(self.codec.decompress(self.file.read(stored), plain, asbytes=True))
