"""A row of a text file or a sheet."""

from typing import TypeAlias

from momentforest.data._reading._options import SPACES

#: A row's number as an editor or a spreadsheet shows it, and its cells.
Row: TypeAlias = tuple[int, list[str]]


def filled(cells: list[str]) -> list[str]:
    return [text for cell in cells if (text := cell.strip(SPACES))]
