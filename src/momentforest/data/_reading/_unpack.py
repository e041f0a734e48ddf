"""Opening compressed files, and telling a file's format from its bytes, since names often mislead."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from momentforest.core.errors import InputError, listing
from momentforest.data._reading._size import check_size

_MAX_LAYERS = 3
_STEP = 2**24  # bytes unpacked between checks of the size
_DECOMPRESS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda source: pa.input_stream(source, compression="zstd"),
}
_FORMATS = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\0": "feather",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"(?s).{0,200}SPSS PORT FILE": "por",
    rb"\xd0\xcf\x11\xe0": "xls",
}
_OTHER_FORMATS = {
    rb"%PDF": "a PDF document",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code",
    rb"\x89MFOREST": "a saved result (open it with `load`)",
    rb"SQLite format": "a database",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": "a web page or XML document",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON",
    rb"version https://git-lfs": "a Git LFS pointer (fetch the data with `git lfs pull`)",
}
_SAVE_AS = "Save the table as CSV, Excel (.xlsx), Parquet, Stata, SPSS or SAS."
_DATA_SUFFIXES = {".csv", ".tsv", ".tab", ".dta", ".xlsx", ".xls", ".parquet", ".sav", ".sas7bdat", ".xpt"}


def unpack(raw: bytes, suffix: str) -> tuple[str, bytes]:
    """A file's format and its uncompressed bytes."""
    try:
        for _ in range(_MAX_LAYERS):
            if method := next((how for start, how in _DECOMPRESS.items() if re.match(start, raw)), None):
                raw = _decompress(method, raw)
            elif raw[257:263] in (b"ustar\0", b"ustar "):
                with tarfile.open(fileobj=io.BytesIO(raw)) as tar:
                    entry = tar.getmember(_only_table([entry.name for entry in tar if entry.isfile()]))
                    check_size(entry.size)
                    member = tar.extractfile(entry)
                    raw = member.read() if member else b""
            elif raw.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                    names = archive.namelist()
                    if "xl/workbook.xml" in names:
                        return "xlsx", raw
                    if "mimetype" in names or "[Content_Types].xml" in names:
                        raise InputError(f"This kind of office document cannot be read. {_SAVE_AS}")
                    table = _only_table([name for name in names if not name.endswith("/")])
                    check_size(archive.getinfo(table).file_size)
                    raw = archive.read(table)
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ) as error:
        raise InputError(f"The file is truncated or damaged ({error}). Copy or save it again.") from error
    except RuntimeError as error:  # what zipfile raises for a password or an unknown method
        raise InputError(f"The archive cannot be opened ({error}). Unpack it first.") from error
    return _identify(raw, suffix), raw


class _Trickle(io.BytesIO):
    """Hands out little at a time, so that its position shows how much has really been unpacked."""

    def read(self, size: int | None = -1) -> bytes:
        return super().read(size if size is None or size < 0 else min(size, 256))


def _decompress(method: Callable[[io.BytesIO], Any], raw: bytes) -> bytes:
    """These formats do not state their size, so it is foreseen from the part unpacked so far."""
    source, unpacked = _Trickle(raw) if len(raw) < _STEP else io.BytesIO(raw), io.BytesIO()
    with method(source) as stream:
        while part := stream.read(_STEP):
            unpacked.write(part)
            if len(part) == _STEP:  # the first rows may pack better than the rest, hence the margin
                check_size(unpacked.tell() * max(1, 0.8 * len(raw) / source.tell()))
    return unpacked.getvalue()


def _only_table(names: list[str]) -> str:
    names = [name for name in names if not re.search(r"(^|/)(__MACOSX/|\.[^./])", name)]
    tables = [name for name in names if PurePosixPath(name).suffix.lower() in _DATA_SUFFIXES] or names
    if len(tables) != 1:
        raise InputError(f"The archive holds {listing(tables) or 'no files'}; unpack it and name one table.")
    return tables[0]


def _identify(raw: bytes, suffix: str) -> str:
    if not raw:
        raise InputError("The file is empty.")
    for start, kind in _FORMATS.items():
        if re.match(start, raw):
            return kind
    for start, description in _OTHER_FORMATS.items():
        if re.match(start, raw):
            raise InputError(f"The file is {description}, not a table. {_SAVE_AS}")
    if suffix in (".dta", ".parquet", ".sav", ".sas7bdat", ".xpt"):
        raise InputError(f"The file is damaged, or is not the {suffix} file that its name says. {_SAVE_AS}")
    return "text"
