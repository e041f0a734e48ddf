"""Finding the table among the rows of a text file or a sheet: its names, its body, and what is neither."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Ints
from momentforest.data._reading._footer import without_footer
from momentforest.data._reading._names import header_position, n_describing
from momentforest.data._reading._numbers import STORED
from momentforest.data._reading._options import SPACES, ReadOptions, clean_name
from momentforest.data._reading._rows import Row, filled

HEAD_ROWS = 200
_CHUNK_ROWS = 10_000


@dataclass(frozen=True)
class Cells:
    """A table whose cells are still trimmed text."""

    names: list[str]
    columns: list[pa.ChunkedArray]
    rows: Ints  # each row's number in the file
    labels: list[str]  # the questions that a survey tool writes below the names


def lay_out(rows: Iterable[Row], options: ReadOptions, cut_off: bool = False, ragged: bool = False) -> Cells:
    """`cut_off`: the last row may be incomplete. `ragged`: rows are expected to stop at their last value."""
    rest = (row for row in rows if "".join(row[1]).strip(SPACES))
    head = list(islice(rest, HEAD_ROWS + (options.header_row or 0)))
    if not head:
        raise InputError("The file is empty.")
    at = header_position(head, options)
    header, body = head[at][1], head[at + 1 :]
    labels: list[str] = []
    if n_extra := n_describing(header, body):
        rows_used = " and ".join(str(number) for number, _ in body[:n_extra])
        warn(f"Left out the survey's question texts or import codes below the names: row {rows_used}.")
        labels = [] if "ImportId" in "".join(body[0][1]) else [clean_name(cell) for cell in body[0][1]]
        body = body[n_extra:]
    if not ragged and _has_row_names(header, body):
        header = ["", *header]
    width = max(len(cells) for _, cells in head[at:]) if ragged else len(header)
    names = [clean_name(cell.removeprefix(STORED)) for cell in header] + [""] * (width - len(header))
    n_named = max(position + 1 for position, name in enumerate(names) if name)

    numbers: list[int] = []
    short: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in names]
    records = without_footer((row for row in chain(body, rest) if row[1] != header), width)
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
        [names[at] or f"column_{at + 1}" for at in kept],
        [columns[at] for at in kept],
        np.array(numbers),
        [labels[at] if at < len(labels) else "" for at in kept],
    )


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
