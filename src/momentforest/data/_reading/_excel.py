"""Excel workbooks, old and new."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

from momentforest.core.errors import InputError, listing, suggestion, warn
from momentforest.data._reading._layout import HEAD_ROWS, Cells, lay_out
from momentforest.data._reading._names import find_names
from momentforest.data._reading._numbers import STORED, looks_numeric
from momentforest.data._reading._options import ReadOptions
from momentforest.data._reading._rows import Row, filled
from momentforest.data._reading._size import check_size

#: A sheet's name -> whether it is visible, and a function that gives its rows of values.
Sheets: TypeAlias = dict[str, tuple[bool, Callable[[], Iterable[Iterable[Any]]]]]

_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>')
_FORMULA = re.compile(rb"(<f[^>]*/>|</f>)\s*<v>([^<]*)</v>")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+(\d+):[A-Z]+(\d+))"')


def read_excel(raw: bytes, kind: str, options: ReadOptions) -> Cells:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, never values
        sheets = _xlsx_sheets(raw) if kind == "xlsx" else _xls_sheets(raw)
        _, values = sheets[_choose(sheets, options)]
        return lay_out(_rows(values(), options), options, ragged=True)


def _xlsx_sheets(raw: bytes) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()))
        stale, mended = bool(_RECALCULATE.search(archive.read("xl/workbook.xml"))), {}
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                _warn_of_false_gaps(content := archive.read(name))
                if _has_false_zeros(content, stale):
                    mended[name] = _FORMULA.sub(rb"\1", content)
        if mended:
            with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
                for name in archive.namelist():
                    target.writestr(name, mended.get(name) or archive.read(name))
            raw = copy.getvalue()
    sheets: Sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some programs record a wrong extent
        sheets[sheet.title] = (sheet.sheet_state == "visible", partial(sheet.iter_rows, values_only=True))
    return sheets


def _has_false_zeros(sheet: bytes, stale: bool) -> bool:
    """Programs that cannot calculate store 0 for each formula, and mark the workbook as `stale`."""
    zeros = [match[2] in (b"0", b"0.0") for match in _FORMULA.finditer(sheet)]
    remedy = "open the workbook in a spreadsheet program and save it."
    if zeros and all(zeros) and stale:
        warn(f"The workbook's formulas were never calculated and were read as missing; {remedy}")
        return True
    if (any(zeros) and stale) or (len(zeros) >= 3 and all(zeros)):
        warn(f"Formulas stored as 0 were read so, but may never have been calculated. To be sure, {remedy}")
    return False


def _warn_of_false_gaps(sheet: bytes) -> None:
    """Cells that show a value in Excel, but hold none."""
    if _UNCALCULATED.search(sheet):
        warn("Some formulas have no stored value and were read as missing; open the workbook and save it.")
    if merged := next((span for span in _MERGED.finditer(sheet) if span[2] != span[3]), None):
        warn(
            f"The workbook merges cells across rows, such as {merged[1].decode()}. Only the first row "
            "holds the value; if they are data, unmerge the cells and fill them in."
        )


def _xls_sheets(raw: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
    readers: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_DATE: lambda days: xlrd.xldate_as_datetime(days, book.datemode),
        xlrd.XL_CELL_ERROR: lambda code: None,
    }

    def values(sheet: Any) -> Iterator[list[Any]]:
        for row in sheet.get_rows():
            yield [readers[cell.ctype](cell.value) if cell.ctype in readers else cell.value for cell in row]

    return {sheet.name: (not sheet.visibility, partial(values, sheet)) for sheet in book.sheets()}


def _rows(values: Iterable[Iterable[Any]], options: ReadOptions) -> Iterator[Row]:
    for number, row in enumerate(values, 1):
        if number not in options.skip_rows:
            yield number, [_cell(value) for value in row]


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return STORED + repr(int(value) if abs(value) < 2**53 and value == int(value) else value)
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return str(value.date())
    if isinstance(value, dt.timedelta):  # as a sheet shows it, so that it stays of one kind with shorter ones
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


def _choose(sheets: Sheets, options: ReadOptions) -> str:
    """The sheet asked for, or else the only one that can be meant."""
    names, asked = list(sheets), options.sheet
    if asked is not None:
        by_key = {str(number): name for number, name in enumerate(names, 1)}
        by_key |= {name.strip().casefold(): name for name in names}
        if (key := str(asked).strip().casefold()) in by_key:
            return by_key[key]
        raise InputError(
            f"There is no sheet {asked!r}; `sheet` can be {listing(names)}.{suggestion(asked, names)}"
        )
    heads = {
        name: [row for row in islice(_rows(values(), options), HEAD_ROWS) if filled(row[1])]
        for name, (visible, values) in sheets.items()
        if visible
    }
    tests: list[Callable[[list[Row]], bool]] = [
        bool,
        lambda head: find_names(head, options.columns or ()) is not None,
        lambda head: sum(len(filled(cells)) > 1 and any(map(looks_numeric, cells)) for _, cells in head) > 1,
    ]
    for test in tests:
        heads = {name: head for name, head in heads.items() if test(head)} or heads
    if len(heads) > 1 and any(heads.values()):
        raise InputError(f"Several sheets hold a table ({listing(heads)}); name one as `sheet`.")
    return next(iter(heads), names[0])
