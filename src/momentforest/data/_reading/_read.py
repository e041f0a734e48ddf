"""`read_table`: one entry for every format."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from momentforest.core.errors import DataWarning, InputError, as_names
from momentforest.core.files import PathLike, existing_file
from momentforest.data._reading._convert import convert
from momentforest.data._reading._decode import decode
from momentforest.data._reading._delimited import read_delimited
from momentforest.data._reading._excel import read_excel
from momentforest.data._reading._options import ReadOptions, as_values
from momentforest.data._reading._typed import read_typed
from momentforest.data._reading._unpack import unpack

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_table(
    path: PathLike,
    columns: str | Iterable[str] | None = None,
    *,
    categorical: str | Iterable[str] = (),
    codes: bool | str | Iterable[str] = False,
    missing: Mapping[str, Any] | Iterable[Any] | float = (),
    not_missing: str | Iterable[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: int | Iterable[int] = (),
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or Feather file, plain or compressed.

    The format, encoding, delimiter, decimal mark and row of names are found from the contents. Where they
    leave real doubt, an error or a warning names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file. It may be compressed with gzip, bzip2, xz or Zstandard, or be the one table in a zip or tar.
    columns : list of str, optional
        Read and check only these. They are matched regardless of case and spacing, and named as given here.
    categorical : list of str
        Columns of labels, in which numbers may stand among words and keep their leading zeros.
    codes : bool or list of str
        Columns (or all) that keep their numbers where a Stata or SPSS file labels them. Otherwise a column
        whose every value has a label becomes a category.
    missing : list, or dict of lists by column
        Further words, numbers or value labels that mark a gap, such as ``[-99, "refused"]``.
    not_missing : list of str
        Usual spellings of a gap that are values here, such as ``"NA"`` for Namibia.
    encoding, delimiter, decimal : str, optional
        For example ``"cp1250"``, ``";"`` (or ``"tab"``, ``"space"``) and ``","``.
    header_row : int, optional
        The row of column names, counted from 1 as in a spreadsheet.
    skip_rows : list of int
        Rows to ignore, counted likewise.
    sheet : str or int, optional
        A sheet's name, or its number from 1.

    Returns
    -------
    DataFrame
        One row per observation, numbered from 0.

    Raises
    ------
    InputError
        If the file is damaged or ambiguous, or a column of numbers holds a stray word.
    """
    options = ReadOptions(
        columns=as_names("columns", columns) or None,
        categorical=as_names("categorical", categorical),
        codes=codes if isinstance(codes, bool) else as_names("codes", codes),
        missing=missing if isinstance(missing, Mapping) else as_values(missing),
        not_missing=tuple(map(str, as_values(not_missing))),
        encoding=encoding,
        delimiter=_DELIMITER_NAMES.get(delimiter or "", delimiter),
        decimal=decimal,
        header_row=header_row,
        skip_rows=as_values(skip_rows),
        sheet=sheet,
    )
    path = existing_file(path)
    try:
        series = _read(*unpack(path.read_bytes(), path.suffix.lower()), options)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    return pd.concat(series, axis=1) if series else pd.DataFrame()


def _read(kind: str, raw: bytes, options: ReadOptions) -> list[pd.Series]:
    if kind == "text":
        cells, delimiter = read_delimited(decode(raw, options.encoding), options)
        return convert(cells, options, delimiter)
    try:
        if kind not in ("xlsx", "xls"):
            return read_typed(raw, kind, options)
        cells = read_excel(raw, kind, options)
    except (InputError, DataWarning, MemoryError, ImportError):
        raise
    except Exception as error:  # each format's library has errors of its own, with no common base
        raise InputError(
            f"This {kind} file cannot be read ({error}). It may be truncated, protected by a password, or in "
            "need of `encoding`; copy or save it again."
        ) from error
    return convert(cells, options, None)
