"""Finding the table among the rows of a text file or a sheet: its names, its body, and what is neither."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Ints
from momentforest.data._reading._numbers import STORED, is_gap, looks_numeric
from momentforest.data._reading._options import SPACES, ReadOptions, clean_name, name_key

#: A row's number as an editor or a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, list[str]]

HEAD_ROWS = 200
_FOOT_ROWS = 30
_CHUNK_ROWS = 10_000
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|average|mean):?")


@dataclass(frozen=True)
class Cells:
    """A table whose cells are still trimmed text."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    rows: Ints  # each row's number in the file


def filled(cells: list[str]) -> list[str]:
    return [text for cell in cells if (text := cell.strip(SPACES))]


def lay_out(rows: Iterable[Row], options: ReadOptions, cut_off: bool = False, ragged: bool = False) -> Cells:
    """`cut_off`: the last row may be incomplete. `ragged`: rows are expected to stop at their last value."""
    rest = (row for row in rows if "".join(row[1]).strip(SPACES))
    head = list(islice(rest, HEAD_ROWS + (options.header_row or 0)))
    if not head:
        raise InputError("The file is empty.")
    at = _header_position(head, options)
    header, body = head[at][1], head[at + 1 :]
    if not ragged and _has_row_names(header, body):
        header = ["", *header]
    width = max(len(cells) for _, cells in head[at:]) if ragged else len(header)
    names = [clean_name(cell.removeprefix(STORED)) for cell in header] + [""] * (width - len(header))
    n_named = max(position + 1 for position, name in enumerate(names) if name)

    numbers: list[int] = []
    short: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in names]
    records = _without_footer((row for row in chain(body, rest) if row[1] != header), width)
    while chunk := list(islice(records, _CHUNK_ROWS)):
        numbers.extend(number for number, _ in chunk)
        short.extend(number for number, cells in chunk if len(cells) < n_named and not ragged)
        grid = [cells if len(cells) == width else _fit(number, cells, width) for number, cells in chunk]
        for parts, column in zip(chunks, zip(*grid, strict=True), strict=True):
            parts.append(pc.utf8_trim(pa.array(column, pa.string()), SPACES))
    if not numbers:
        raise InputError(f"There are no rows of data below the column names in row {head[at][0]}.")
    if short:
        _report_short(short, cut_off and short == numbers[-1:])

    columns = [pa.chunked_array(parts) for parts in chunks]
    kept = [at for at, column in enumerate(columns) if names[at] or pc.any(pc.not_equal(column, "")).as_py()]
    return Cells(
        [names[at] or f"column_{at + 1}" for at in kept], [columns[at] for at in kept], np.array(numbers)
    )


def _header_position(head: list[Row], options: ReadOptions) -> int:
    if options.header_row is not None:
        for position, (number, _) in enumerate(head):
            if number == options.header_row:
                return position
        raise InputError(f"`header_row` is {options.header_row}, but that row is empty.")
    if (
        options.columns
        and len(options.columns) > 1
        and (found := find_names(head, options.columns)) is not None
    ):
        return found
    sizes = [len(filled(cells)) for _, cells in head]
    has_values = [any(looks_numeric(cell) or is_gap(cell) for cell in filled(cells)) for _, cells in head]
    usual = sorted(sizes)[len(sizes) * 3 // 4]
    # Titles fill few cells. The names of a table saved with its index lack only the first.
    at = next(
        position
        for position, size in enumerate(sizes)
        if size > usual / 2 or (usual == 2 and head[position][1][0] == "" and has_values[position + 1])
    )
    # A wide title, or a row of headings over groups of columns, gives way to better names below it.
    first_values = next((position for position in range(at + 1, len(head)) if has_values[position]), at)
    only_words = not any(looks_numeric(cell) for _, cells in head[at:] for cell in filled(cells))
    for below in range(at + 1, at if only_words else first_values):
        set_apart = head[below][0] - head[at][0] > below - at or head[at][1][0].startswith("#")
        if sizes[below] > sizes[at] or (sizes[below] == sizes[at] and set_apart):
            at = below
    number, names = head[at][0], [cell.removeprefix(STORED) for cell in filled(head[at][1])]
    values = [name for name in names if looks_numeric(name) and not re.fullmatch(r"(19|20)\d\d", name)]
    if len(values) >= len(names) / 2 or any(not value.isdigit() for value in values):
        raise InputError(
            f"Row {number} should name the columns but holds numbers ({listing(values, 3)}). Add a row of "
            "names, or give its number as `header_row`."
        )
    return at


def find_names(head: list[Row], names: Iterable[str]) -> int | None:
    """The position of the first row that holds all these names."""
    keys = set(map(name_key, names))
    for position, (_, cells) in enumerate(head):
        if keys <= {name_key(cell.removeprefix(STORED)) for cell in cells}:
            return position
    return None


def _has_row_names(header: list[str], body: list[Row]) -> bool:
    """R's `write.table` puts a distinct name before each row, and none above them."""
    longer = all(len(cells) == len(header) + 1 for _, cells in body) and any(cells[-1] for _, cells in body)
    return longer and [cells[0] for _, cells in body] == [str(row + 1) for row in range(len(body))]


def _fit(number: int, cells: list[str], width: int) -> list[str]:
    if filled(cells[width:]):
        raise InputError(
            f"Row {number} has {len(cells)} cells but there are {width} column names. Quote values that "
            "contain the delimiter, set `delimiter` or `header_row`, or list the row in `skip_rows`."
        )
    return cells[:width] + [""] * (width - len(cells))


def _report_short(rows: list[int], truncated: bool) -> None:
    if truncated:
        raise InputError(
            f"The last row ({rows[0]}) stops short, so the file looks truncated. Copy it again, or list the "
            "row in `skip_rows`."
        )
    warn(f"Rows with fewer cells than names were read with their last columns missing: {listing(rows)}.")


def _without_footer(rows: Iterator[Row], width: int) -> Iterator[Row]:
    """All rows but closing notes and totals, which would otherwise pass for observations."""
    tail: list[Row] = []
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        tail += chunk
        yield from tail[:-_FOOT_ROWS]
        tail = tail[-_FOOT_ROWS:]
    footer = []
    while len(tail) > 1 and width > 1 and _is_footer(tail, width):
        footer.append(tail.pop())
    if footer:
        number, cells = footer[-1]
        warn(
            f"Left out the notes or totals from row {number} on, which begin with {filled(cells)[0][:60]!r}."
        )
    yield from tail


def _is_footer(tail: list[Row], width: int) -> bool:
    cells = tail[-1][1]
    first, *others = filled(cells)
    if _TOTAL.fullmatch(first):  # unless it is a level that other rows have too
        return sum(first in filled(row) for _, row in tail) == 1
    if looks_numeric(first) or is_gap(first) or first not in cells[0]:
        return False
    if re.match(r"(?i)#\s|(sources?|notes?|quelle)\s*:|\(\d+ rows?\b", first):
        return not any(looks_numeric(cell) for cell in others) or len(cells) != width
    # A lone text is an observation with gaps if its column is one of text and it is laid out as the others.
    above = [row[0] for _, row in tail[:-1] if len(filled(row)) > 1]
    set_apart = tail[-1][0] > tail[-2][0] + 1 or len(filled(tail[-2][1])) == 1 or " " in first
    return (
        not others and bool(above) and (all(map(looks_numeric, above)) or (set_apart and first not in above))
    )
