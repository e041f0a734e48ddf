"""Finding the row of column names below any titles and notes, and the rows that only describe them."""

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from momentforest.core.errors import InputError, listing, warn
from momentforest.data._reading._numbers import STORED, is_gap, looks_numeric
from momentforest.data._reading._options import ReadOptions, name_key
from momentforest.data._reading._rows import Row, filled

# What Qualtrics and SurveyMonkey write below the names.
_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']""")
_SURVEY_NAMES = {"startdate", "enddate", "responseid", "recordeddate", "v1", "respondent_id", "collector_id"}
_SURVEY_TEXTS = {"start_date", "end_date", "response_id", "responseid", "recorded_date", "response"}


def header_position(head: list[Row], options: ReadOptions) -> int:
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
    if len(head) > 1 and n_describing(head[0][1], head[1:]):
        return 0
    start = _end_of_notes(head)
    at = start + _first_wide_row(head[start:])
    if at and _values_among(head[at][1]) and _has_unnamed_columns(head[at - 1], head[at]):
        at -= 1
    names, values = filled(head[at][1]), _values_among(head[at][1])
    if len(values) >= len(names) / 2 or any(not value.isdigit() for value in values):
        raise InputError(
            f"Row {head[at][0]} should name the columns but holds numbers ({listing(values, 3)}). Add a row "
            "of names, or give its number as `header_row`."
        )
    return at


def _values_among(cells: list[str]) -> list[str]:
    """The cells that are numbers, apart from years and inf (inflation), which often name columns."""
    texts = (cell.removeprefix(STORED) for cell in filled(cells))
    return [text for text in texts if looks_numeric(text) and not re.fullmatch(r"(?i)(19|20)\d\d|inf", text)]


def _has_values(cells: list[str]) -> bool:
    return any(looks_numeric(cell) or is_gap(cell) for cell in filled(cells))


def _has_unnamed_columns(above: Row, row: Row) -> bool:
    """Whether a row too sparse for names is that all the same: it is no title, and values follow at once."""
    first = [next(at for at, cell in enumerate(cells) if cell.strip()) for _, cells in (above, row)]
    no_title = len(filled(above[1])) > 1 or first[0] > first[1]
    return no_title and above[0] + 1 == row[0] and not _values_among(above[1])


def _usual_size(head: list[Row]) -> int:
    """The cells that a row of the table fills, also where notes outnumber those rows."""
    sizes = np.sort([len(filled(cells)) for _, cells in head])
    by_cells = sizes[np.searchsorted(sizes.cumsum(), sizes.sum() / 2)]
    return int(max(sizes[len(sizes) * 3 // 4], by_cells if (sizes >= by_cells).sum() > 2 else 0))


def _end_of_notes(head: list[Row]) -> int:
    """The position of names below notes of several cells, such as "Year | 2021"; or else 0."""
    sizes, usual = [len(filled(cells)) for _, cells in head], _usual_size(head)
    for at, (row, below) in enumerate(pairwise(head)):
        if not at or sizes[at] < max(usual, 2) or _values_among(row[1]) or not _values_among(below[1]):
            continue
        above = [cells for _, cells in head[:at]]
        if row[1] in above or any(map(is_gap, filled(row[1]))):
            return 0
        # An empty row sets the names apart, unless empty rows stand everywhere.
        set_apart = row[0] > head[at - 1][0] + 1 and head[-1][0] - row[0] < 1.5 * (len(head) - at)
        as_wide = [cells for cells, size in zip(above, sizes, strict=False) if size >= sizes[at]]
        if not as_wide:
            is_fact = sizes[at] == 2 and _has_values(row[1])
            if (set_apart or any(map(_has_values, above))) and not is_fact:
                return at
        elif set_apart and _are_notes(as_wide) and 2 * len(as_wide) < len(head) - at:
            warn(f"Took row {row[0]} for the names and the rows above for notes; if not, set `header_row`.")
            return at
    return 0


def _are_notes(rows: list[list[str]]) -> bool:
    """Whether rows with values are too few, or too unlike one another, to be a table of their own."""
    patterns = {tuple(map(looks_numeric, cells)) for cells in rows[1:]}
    return any(map(_has_values, rows)) and (len(rows) <= 3 or len(patterns) > 1 or _has_values(rows[0]))


def _first_wide_row(head: list[Row]) -> int:
    sizes, usual = [len(filled(cells)) for _, cells in head], _usual_size(head)
    has_values = [_has_values(cells) for _, cells in head]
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
        if n_describing(head[at][1], head[at + 1 :]):
            break
        set_apart = head[below][0] - head[at][0] > below - at or head[at][1][0].startswith("#")
        if sizes[below] > sizes[at] or (
            sizes[below] == sizes[at] and set_apart and not _joined(head, at, below)
        ):
            at = below
    return at


def _joined(head: list[Row], at: int, below: int) -> bool:
    """Whether only line breaks within cells lie between two rows."""
    breaks = sum(cell.count("\n") for _, cells in head[at:below] for cell in cells)
    return 0 < head[below][0] - head[at][0] - (below - at) <= breaks


def find_names(head: list[Row], names: Iterable[str]) -> int | None:
    """The position of the first row that holds all these names."""
    keys = set(map(name_key, names))
    for position, (_, cells) in enumerate(head):
        if keys <= {name_key(cell.removeprefix(STORED)) for cell in cells}:
            return position
    return None


def n_describing(header: list[str], body: list[Row]) -> int:
    """How many rows below the names are a survey tool's question texts and import codes."""
    for position, (_, cells) in enumerate(body[:2]):
        if (texts := filled(cells)) and all(map(_IMPORT_ID.match, texts)):
            return position + 1
    if not body or not _SURVEY_NAMES & set(map(name_key, header)):
        return 0
    pairs = [(name_key(name), name_key(text)) for name, text in zip(header, body[0][1], strict=False)]
    known = [text for name, text in pairs if name in _SURVEY_NAMES]
    described = any(text in _SURVEY_TEXTS for _, text in pairs)
    return int(described and all(not text or text in _SURVEY_TEXTS for text in known))
