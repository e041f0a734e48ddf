"""Where the fixtures are, and what they hold, read without the library's help."""

import gzip
import json
import struct
from pathlib import Path

import pyarrow as pa

FOLDER = Path(__file__).parent
DATA = FOLDER / "format-1" / "data.mf"


def files():
    return sorted(path for path in FOLDER.glob("format-*/*.mf") if path != DATA)


def answers_path(path):
    return path.with_suffix(".json.gz")


def recorded_answers(path):
    return json.loads(gzip.decompress(answers_path(path).read_bytes()))


def format_of(path):
    return int.from_bytes(path.read_bytes()[12:16], "little")


def document(path):
    """A file's JSON document, by the layout in docs/storage.md."""
    blocks, stream = path.read_bytes()[24:-32], b""
    while blocks:
        plain, packed = struct.unpack_from("<II", blocks)
        stream += pa.Codec("zstd").decompress(blocks[8 : 8 + packed], plain, asbytes=True)
        blocks = blocks[8 + packed :]
    return json.loads(stream[8 : 8 + int.from_bytes(stream[:8], "little")])


def contents(path):
    """The (tag, field) pairs of a file's objects, and (tag, None) for each of its objects and values."""
    found, pending = set(), [document(path)["root"]]
    while pending:
        node = pending.pop()
        if not isinstance(node, list):
            continue
        if node[0] == "object":
            found |= {(node[1], field) for field in (None, *node[2])}
            pending += node[2].values()
        else:
            found.add((node[0], None))
            pending += node[1:]
    return found
