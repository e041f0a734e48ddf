"""Notes and labelled totals below a table, which would otherwise pass for observations."""

import re
from collections.abc import Iterator
from itertools import islice

from momentforest.core.errors import warn
from momentforest.data._reading._numbers import STORED, is_gap, looks_numeric
from momentforest.data._reading._options import SPACES
from momentforest.data._reading._rows import Row, filled

_FOOT_ROWS = 200
_CHUNK_ROWS = 10_000
_NOTE = re.compile(r"(?i)#\s|(sources?|notes?|quelle)\s*:|\(\d+ rows?\b|[*†‡]+(\s|$)")
_TOTAL = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|insgesamt|average|mean):?")


def without_footer(rows: Iterator[Row], width: int) -> Iterator[Row]:
    tail: list[Row] = []
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        tail += chunk
        yield from tail[:-_FOOT_ROWS]
        tail = tail[-_FOOT_ROWS:]
    end = _last_block_of_notes(tail) if width > 1 else len(tail)
    # A table in a sheet need not begin in the first column.
    left = min((_first_filled(cells) for _, cells in tail[: max(end // 2, 1)]), default=0)
    while end > 1 and width > 1 and _is_footer(tail[:end], width, left):
        end -= 1
    if end < len(tail):
        number, cells = tail[end]
        start = filled(cells)[0].removeprefix(STORED)[:60]
        warn(f"Left out the notes or totals from row {number} on, which begin with {start!r}.")
    yield from tail[:end]


def _after_empty_row(above: Row, row: Row) -> bool:
    """Rows of text are numbered by their lines, and a quoted cell may span several."""
    return row[0] > above[0] + 1 + sum(cell.count("\n") for cell in above[1])


def _first_filled(cells: list[str]) -> int:
    return next(position for position, cell in enumerate(cells) if cell.strip(SPACES))


def _last_block_of_notes(tail: list[Row]) -> int:
    """Where the rows end, if an empty row or a note follows and then only rows unlike them."""
    breaks = [
        at
        for at in range(2, len(tail))
        if _after_empty_row(tail[at - 1], tail[at]) or _NOTE.match(filled(tail[at][1])[0])
    ]
    for count, at in enumerate(breaks):
        if count > at / 3:  # they stand everywhere, and mean nothing
            break
        body = [[cell.strip(SPACES) for cell in cells] for _, cells in tail[:at]]
        numeric = [
            j for j in range(max(map(len, body))) if _holds_numbers([c[j] for c in body if j < len(c)])
        ]
        sizes, seen = sorted(len(filled(cells)) for cells in body), {cell for cells in body for cell in cells}
        below = [cells for _, cells in tail[at:]]
        has_words = any(not looks_numeric(cell) and not is_gap(cell) for cell in filled(below[0]))
        records = [cells for cells in below if _is_record(cells, numeric, sizes[at // 2])]
        # "N | 40" has a number where the rows have theirs, but a new word and fewer cells than any of them.
        facts = all(len(texts := filled(cells)) == 2 < sizes[0] and texts[0] not in seen for cells in records)
        if numeric and has_words and facts and len(records) <= 5:
            return at
    return len(tail)


def _holds_numbers(cells: list[str]) -> bool:
    known = [cell for cell in cells if not is_gap(cell)]
    return sum(map(looks_numeric, known)) > 0.9 * len(known)


def _is_record(cells: list[str], numeric: list[int], usual: int) -> bool:
    texts = [cells[j].strip(SPACES) for j in numeric if j < len(cells)]
    n_numbers = sum(map(looks_numeric, texts))
    n_words = sum(not is_gap(text) for text in texts) - n_numbers
    first = filled(cells)[0]
    is_key = (first.endswith((":", "=")) and len(first) > 1) or bool(_TOTAL.fullmatch(first))
    return n_numbers > n_words and len(filled(cells)) > max(usual / 2, 1) and not is_key


def _is_footer(tail: list[Row], width: int, left: int) -> bool:
    cells = tail[-1][1]
    first, *others = filled(cells)
    if _TOTAL.fullmatch(first):  # unless it is a level that other rows have too
        return sum(first in filled(row) for _, row in tail) == 1
    if looks_numeric(first) or is_gap(first):
        return False
    if (at := _first_filled(cells)) > left:  # a sentence below a column of numbers
        column = [row[at].strip(SPACES) for _, row in tail[:-1] if at < len(row)]
        return not others and first.count(" ") >= 2 and _holds_numbers(column)
    if _NOTE.match(first):
        return not any(looks_numeric(cell) for cell in others) or len(cells) != width
    # A lone text is an observation with gaps if its column is one of text and it is laid out as the others.
    above = [row[left] for _, row in tail[:-1] if len(filled(row)) > 1]
    set_apart = _after_empty_row(tail[-2], tail[-1]) or len(filled(tail[-2][1])) == 1 or " " in first
    return (
        not others and bool(above) and (all(map(looks_numeric, above)) or (set_apart and first not in above))
    )
