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

import pyarrow as pa

from momentforest.core.errors import InputError, listing

_MAX_LAYERS = 3
_DECOMPRESS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d(1AY|\x17rE)": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
    rb"\x28\xb5\x2f\xfd": lambda raw: pa.input_stream(pa.py_buffer(raw), compression="zstd").read(),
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
                raw = method(raw)
            elif raw[257:263] in (b"ustar\0", b"ustar "):
                with tarfile.open(fileobj=io.BytesIO(raw)) as tar:
                    member = tar.extractfile(_only_table([entry.name for entry in tar if entry.isfile()]))
                    raw = member.read() if member else b""
            elif raw.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                    names = archive.namelist()
                    if "xl/workbook.xml" in names:
                        return "xlsx", raw
                    if "mimetype" in names or "[Content_Types].xml" in names:
                        raise InputError(f"This kind of office document cannot be read. {_SAVE_AS}")
                    raw = archive.read(_only_table([name for name in names if not name.endswith("/")]))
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
