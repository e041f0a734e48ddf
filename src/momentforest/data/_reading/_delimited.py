"""Splitting text into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from momentforest.core.errors import InputError, warn
from momentforest.data._reading._layout import Cells, lay_out
from momentforest.data._reading._numbers import looks_numeric
from momentforest.data._reading._options import ReadOptions
from momentforest.data._reading._rows import Row

_DELIMITERS = ("\t", ";", "|", ",")  # in a tie the comma loses, as it also stands inside numbers and names
_LINE = re.compile(r"(?=[\s\S])[^\r\n]*(?:\r\n?|\n)?")


class _BadQuote(Exception):
    """A quotation mark that the dialect cannot explain, in the row that starts at this line."""


def read_delimited(text: str, options: ReadOptions) -> tuple[Cells, str]:
    """The table's cells, and the delimiter between them."""
    delimiter, skip = options.delimiter, set(options.skip_rows)
    if declared := re.match(r'(?i)"?sep=([^"\r\n])"?[,;\t]*[\r\n]', text):  # Excel's own hint
        delimiter, skip = delimiter or declared[1], skip | {1}
    delimiter = delimiter or _find_delimiter(text)
    dialects: list[dict[str, Any]] = [{"strict": True}, {"strict": False}]
    if '\\"' in text:
        dialects.insert(1, {"strict": True, "escapechar": "\\"})
    for dialect in dialects:
        try:
            rows = _rows(text, delimiter, skip, dialect)
            return lay_out(rows, options, cut_off=not text.endswith(("\n", "\r"))), delimiter
        except _BadQuote as error:
            line = error.args[0]
    raise InputError(
        f"Row {line} opens a quotation mark that is not closed; mend it, or list it in `skip_rows`."
    )


def _rows(text: str, delimiter: str, skip: set[int], dialect: dict[str, Any]) -> Iterator[Row]:
    lines = ("" if number in skip else line[0] for number, line in enumerate(_LINE.finditer(text), 1))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, **dialect)
    start = 1
    try:
        for cells in reader:
            if not dialect["strict"] and reader.line_num > start:  # a stray quote would swallow rows
                raise _BadQuote(start)
            if reader.line_num > start and _holds_a_row(cells, delimiter):
                warn(
                    f"Rows {start} to {reader.line_num} were read as one, as quotation marks join them. "
                    "If they are separate rows, remove the stray marks."
                )
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise _BadQuote(start) from None


def _holds_a_row(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines looks like data, as happens between two ditto marks."""
    pieces = [re.split(f"[\r\n]|{re.escape(delimiter)}", cell) for cell in cells if re.search("[\r\n]", cell)]
    return any(len(parts) > len(cells) and any(map(looks_numeric, parts)) for parts in pieces)


def _find_delimiter(text: str) -> str:
    """The character that cuts most rows, and a row of names among them, into equally many cells."""
    lines = [line[0] for line in islice(_LINE.finditer(text), 300)]
    scores = {delimiter: _regularity(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best][0]:
        return best
    has_names, share, numbers = _regularity([line.strip() for line in lines], " ")
    if has_names and share >= 0.8 and numbers:
        return " "
    # Perhaps one column, in which a comma is part of a number.
    filled = [line for line in lines if line.strip()]
    if sum(looks_numeric(line.strip()) for line in filled) >= len(filled) / 2:
        return "\t"
    return best if scores[best][1] else ","


def _regularity(lines: list[str], delimiter: str) -> tuple[bool, float, bool]:
    try:
        rows = [row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if any(row)]
    except csv.Error:
        return False, 0.0, False
    counts = Counter(len(row) for row in rows if len(row) > 1)
    if not counts:
        return False, 0.0, False
    width, count = max(counts.items(), key=lambda pair: pair[::-1])
    # Names may be one short of the cells (row names, a closing delimiter) or more (gaps left off).
    first = next(row for row in rows if len(row) >= max(2, width - 1))
    has_names = not re.search(r"(^|\W)\d+$", first[0]) or not first[1][:1].isdigit()
    usual = [row for row in rows if len(row) == width]
    numbers = any(looks_numeric(cell) for row in usual[:20] for cell in row)
    share = sum(counts.values()) / len(rows) * (0.5 + 0.5 * count / sum(counts.values()))
    return has_names and share > 0.3, round(share, 1), numbers
