"""`read_table`: one entry for every format."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from momentforest.core.errors import DataWarning, InputError, as_names
from momentforest.core.files import PathLike, existing_file
from momentforest.core.types import Ints
from momentforest.data._missing_codes import warn_of_missing_codes
from momentforest.data._reading._column import Column
from momentforest.data._reading._convert import convert
from momentforest.data._reading._decode import decode
from momentforest.data._reading._delimited import read_delimited
from momentforest.data._reading._excel import read_excel
from momentforest.data._reading._options import ReadOptions, as_values
from momentforest.data._reading._size import check_size
from momentforest.data._reading._totals import without_totals
from momentforest.data._reading._typed import read_typed
from momentforest.data._reading._unpack import unpack
from momentforest.data.describing import annotate

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_table(
    path: PathLike,
    columns: str | Iterable[str] | None = None,
    *,
    categorical: str | Iterable[str] = (),
    codes: bool | str | Iterable[str] = False,
    missing: Mapping[str, Any] | Iterable[Any] | float = (),
    not_missing: str | Iterable[Any] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: int | Iterable[int] = (),
    sheet: str | int | None = None,
    quantities: str | Iterable[str] = (),
    date_order: str | None = None,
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
    not_missing : list
        Usual spellings of a gap that are values here, such as ``"NA"`` for Namibia or ``99`` for an age.
    encoding, delimiter, decimal : str, optional
        For example ``"cp1250"``, ``";"`` (or ``"tab"``, ``"space"``) and ``","``.
    header_row : int, optional
        The row of column names, counted from 1 as in a spreadsheet.
    skip_rows : list of int
        Rows to ignore, counted likewise.
    sheet : str or int, optional
        A sheet's name, or its number from 1.
    quantities : list of str
        Outcomes that a Stata or SPSS file may label. A scale keeps its numbers, with a warning that names
        its ends. Two values such as Yes and No become labels, so that the words decide which counts as 1.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/03, where no other date in the file shows it.

    Returns
    -------
    DataFrame
        One row per observation, numbered from 0. ``attrs["labels"]`` holds the file's variable labels.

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
        quantities=as_names("quantities", quantities),
        date_order=date_order,
    )
    path = existing_file(path)
    try:
        check_size(path.stat().st_size)
        return _assemble(*_read(*unpack(path.read_bytes(), path.suffix.lower()), options), options)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _assemble(columns: list[Column], rows: Ints | None, options: ReadOptions) -> pd.DataFrame:
    if not columns:
        return pd.DataFrame()
    frame = without_totals(pd.concat([column.values for column in columns], axis=1), rows)
    by_name = dict(zip(frame.columns, columns, strict=True))
    for name, column in by_name.items():
        if not column.explained:
            warn_of_missing_codes(frame[name], options.not_missing)
    labels = {name: column.label for name, column in by_name.items()}
    return annotate(frame, labels, {name: column.remark for name, column in by_name.items()})


def _read(kind: str, raw: bytes, options: ReadOptions) -> tuple[list[Column], Ints | None]:
    """The columns, and each row's number in a file whose rows an editor shows."""
    if kind == "text":
        cells, delimiter = read_delimited(decode(raw, options.encoding), options)
        return convert(cells, options, delimiter), cells.rows
    try:
        if kind not in ("xlsx", "xls"):
            return read_typed(raw, kind, options), None
        cells = read_excel(raw, kind, options)
    except (InputError, DataWarning, MemoryError, ImportError):
        raise
    except Exception as error:  # each format's library has errors of its own, with no common base
        raise InputError(
            f"This {kind} file cannot be read ({error}). It may be truncated, protected by a password, or in "
            "need of `encoding`; copy or save it again."
        ) from error
    return convert(cells, options, None), cells.rows
