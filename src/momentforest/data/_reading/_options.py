"""What the caller says about a file, and the matching of column names."""

import codecs
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from numbers import Real
from typing import Any

from momentforest.core.errors import InputError, check_choice, check_integer, listing, suggestion, warn
from momentforest.data._written_times import ORDERS

#: Everything that is trimmed from the ends of a cell: spaces of all widths, and stray byte-order marks.
SPACES = " \t\r\n\x0b\x0c\x1a\xa0\u2002\u2003\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"


def clean_name(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).strip(SPACES).split())


def name_key(name: object) -> str:
    """What two spellings of one column's name share."""
    return clean_name(name).casefold().replace(" ", "_")


def distinct_names(names: Sequence[str]) -> list[str]:
    """The names, with those that repeat numbered: score_1, score_2."""
    uses, taken, distinct = Counter(names), set(names), []
    for name in names:
        if uses[name] > 1:
            name = next(new for number in count(1) if (new := f"{name}_{number}") not in taken)
            taken.add(name)
        distinct.append(name)
    return distinct


def find_column(name: str, names: Sequence[str]) -> int:
    """The position of a column: by its exact name, or else regardless of case and spacing."""
    found = [position for position, known in enumerate(names) if known == name]
    found = found or [position for position, known in enumerate(names) if name_key(known) == name_key(name)]
    distinct = distinct_names(names) if len(found) != 1 else names
    found = found or [
        position for position, known in enumerate(distinct) if name_key(known) == name_key(name)
    ]
    if not found:
        hint = suggestion(name, names) or f" Its columns are {listing(distinct, 20)}."
        raise InputError(f"There is no column {name!r}.{hint}")
    if len(found) > 1:
        twins = listing(distinct[position] for position in found)
        raise InputError(f"Several columns are named like {name!r}; ask for one of {twins}.")
    return found[0]


def as_values(values: Any) -> tuple[Any, ...]:
    return (values,) if isinstance(values, str | Real) else tuple(values or ())


@dataclass(frozen=True)
class Wanted:
    """One column to read, and how."""

    name: str
    position: int
    categorical: bool
    codes: bool
    quantity: bool
    missing: tuple[str, ...]

    @property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for value in self.missing:
            try:
                numbers.append(float(value))
            except ValueError:
                continue
        return numbers


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `read_table`, checked."""

    columns: tuple[str, ...] | None
    categorical: tuple[str, ...]
    codes: bool | tuple[str, ...]
    missing: Mapping[str, Any] | Iterable[Any]
    not_missing: tuple[str, ...]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    skip_rows: tuple[int, ...]
    sheet: str | int | None
    quantities: tuple[str, ...]
    date_order: str | None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("`decimal`", self.decimal, [".", ","])
        if self.date_order is not None:
            check_choice("`date_order`", self.date_order, ORDERS)
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"`delimiter` must be one character, 'tab' or 'space'; got {self.delimiter!r}.")
        if self.header_row is not None:
            check_integer("`header_row`", self.header_row, 1)
        for row in self.skip_rows:
            check_integer("Each of `skip_rows`", row, 1)
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"`encoding` {self.encoding!r} is unknown; try 'utf-8', 'cp1252' and 'utf-16'."
                ) from None

    def wanted(self, names: Sequence[str]) -> list[Wanted]:
        """The columns to read from a file with these names."""
        chosen = list(enumerate(distinct_names(names)))
        if self.columns is None and (renamed := [new for at, new in chosen if new != names[at]]):
            warn(f"Several columns have the same name, so they were numbered: {listing(renamed)}.")
        if self.columns is not None:
            chosen = [(find_column(name, names), name) for name in self.columns]
            asked: dict[int, str] = {}
            for at, name in chosen:
                if asked.setdefault(at, name) != name:
                    raise InputError(f"{asked[at]!r} and {name!r} are the same column; spell it in one way.")
        categorical = {find_column(name, names) for name in self.categorical}
        quantities = {find_column(name, names) for name in self.quantities}
        codes = set(range(len(names))) if self.codes is True else set()
        if isinstance(self.codes, tuple):
            codes = {find_column(name, names) for name in self.codes}
        if isinstance(self.missing, Mapping):
            missing = {find_column(name, names): values for name, values in self.missing.items()}
        else:
            missing = dict.fromkeys(range(len(names)), self.missing)
        return [
            Wanted(
                name,
                at,
                at in categorical,
                at in codes,
                at in quantities,
                tuple(map(str, as_values(missing.get(at)))),
            )
            for at, name in chosen
        ]
