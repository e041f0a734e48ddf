"""The conditions of `--where`. They are parsed by the grammar below, and never evaluated as code.

    condition   = all {"or" all}
    all         = one {"and" one}
    one         = "not" one | "(" condition ")" | comparison
    comparison  = column ("==" | "=" | "!=" | "<" | "<=" | ">" | ">=") value
                | column ["not"] "in" "(" value {"," value} ")"
                | column "is" ["not"] "missing"

As in SQL, a comparison with a gap is neither true nor false, and a row is kept only if the whole is true.
"""

import math
import operator
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, suggestion
from momentforest.data.times import Clock, holds_times

_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`)|(?P<sign>[=!<>]=|&&|\|\||[=<>()\[\],&|])"""
    r"""|(?P<word>[^\s"'`=!<>()\[\],&|]+))"""
)
_SYNONYMS = {"&": "and", "&&": "and", "|": "or", "||": "or", "=": "==", "[": "(", "]": ")"}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_DEPTH = 50  # of brackets and "not", far below Python's limit on recursion

#: From a table to a nullable boolean for each row.
Test = Callable[[pd.DataFrame], Any]


class Condition(NamedTuple):
    columns: tuple[str, ...]
    test: Test


def parse(text: str) -> Condition:
    parser = _Parser(text)
    test = parser.condition(0)
    if parser.tokens:
        parser.refuse("'and', 'or' or the end")
    return Condition(tuple(parser.columns), test)


def filter_rows(data: pd.DataFrame, conditions: Sequence[str]) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows that meet every condition, with their index, and how many were left out for each reason."""
    dropped: dict[str, int] = {}
    for text in conditions:
        met = parse(text).test(data)
        kept = met.to_numpy(dtype=bool, na_value=False)
        if not kept.any():
            raise InputError(f"No row is left by `where` {text!r}.")
        unknown = int(met.isna().sum())
        counts = {"not meeting": len(data) - int(kept.sum()) - unknown, "a gap in a column of": unknown}
        dropped |= {f"{reason} “{text}”": count for reason, count in counts.items() if count}
        data = data[kept]
    return data, dropped


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: list[str] = []
        self.tokens: list[tuple[str, str]] = []  # kind and text
        position = 0
        while text[position:].strip():
            if not (match := _TOKEN.match(text, position)):
                raise InputError(
                    f"`where` cannot read {text[position:].strip()!r}; close each quotation mark, and write "
                    "'not' for '!'."
                )
            self.tokens.append((str(match.lastgroup), match.group().strip()))
            position = match.end()

    def refuse(self, expected: str) -> NoReturn:
        found = repr(self.tokens[0][1]) if self.tokens else "nothing"
        raise InputError(
            f"In `where` {self.text!r}, expected {expected} but found {found}. Compare a column with a "
            "value, as in: age >= 20 and region in (north, 'far west'). Put text with spaces in quotes."
        )

    def take(self, *wanted: str) -> str | None:
        """The next token, if it is one of these words or signs."""
        word = self.tokens[0][1].lower() if self.tokens else ""
        if (word := _SYNONYMS.get(word, word)) not in wanted:
            return None
        self.tokens.pop(0)
        return word

    def expect(self, *wanted: str) -> str:
        return self.take(*wanted) or self.refuse(" or ".join(map(repr, wanted)))

    def name(self, expected: str) -> str:
        if not self.tokens or self.tokens[0][0] == "sign":
            self.refuse(expected)
        kind, text = self.tokens.pop(0)
        return text[1:-1] if kind == "quoted" else text

    def condition(self, depth: int) -> Test:
        return self.joined(
            "or", operator.or_, lambda: self.joined("and", operator.and_, lambda: self.one(depth))
        )

    def joined(self, word: str, join: Callable[[Any, Any], Any], part: Callable[[], Test]) -> Test:
        tests = [part()]
        while self.take(word):
            tests.append(part())
        return lambda data: reduce(join, (test(data) for test in tests))

    def one(self, depth: int) -> Test:
        if depth > _MOST_DEPTH:
            raise InputError(f"`where` is nested more than {_MOST_DEPTH} deep; simplify it.")
        if self.take("not"):
            return _negated(self.one(depth + 1))
        if self.take("("):
            test = self.condition(depth + 1)
            self.expect(")")
            return test
        return self.comparison()

    def comparison(self) -> Test:
        name = self.name("a column")
        self.columns.append(name)
        sign = self.take("==", "!=", *_ORDERS, "in", "not", "is") or self.refuse("a comparison")
        negated = sign in ("!=", "not") or (sign == "is" and self.take("not") is not None)
        values = []
        if sign == "is":
            self.expect("missing")
        elif sign in ("in", "not"):
            if sign == "not":
                self.expect("in")
            self.expect("(")
            values = [self.name("a value")]
            while self.expect(",", ")") == ",":
                values.append(self.name("a value"))
        else:
            values = [self.name("a value")]

        def test(data: pd.DataFrame) -> Any:
            return _compare(data[spelled_as(name, list(data.columns))], sign, values)

        return _negated(test) if negated else test


def spelled_as(name: str, known: Sequence[str]) -> str:
    """A name as it stands among the known ones, whatever its case; itself if it is not there."""
    return (
        name if name in known else next((each for each in known if each.casefold() == name.casefold()), name)
    )


def _negated(test: Test) -> Test:
    return lambda data: ~test(data)


def _compare(column: pd.Series, sign: str, texts: list[str]) -> Any:
    gaps = column.isna().to_numpy()
    if sign == "is":
        return pd.array(gaps, dtype="boolean")
    cells, values = _comparable(column[~gaps], texts, ordered=sign in _ORDERS)
    result = np.zeros(len(column), bool)
    result[~gaps] = reduce(operator.or_, (_holds(cells, sign, value) for value in values))
    return pd.arrays.BooleanArray(result, gaps)


def _holds(cells: pd.Series, sign: str, value: Any) -> Any:
    if isinstance(value, tuple):  # a span of time, which each cell is before (-1), within (0) or after (1)
        cells, value = np.searchsorted(value, cells, side="right") - 1, 0
    return _ORDERS.get(sign, operator.eq)(cells, value)


def _comparable(column: pd.Series, texts: list[str], ordered: bool) -> tuple[pd.Series, list[Any]]:
    """The cells and the values in one type. A value that cannot be the column's is a mistake."""
    name = column.name
    if holds_times(times := column.astype(object) if column.dtype == "category" else column):
        clock = Clock.of(times)
        return pd.Series(clock.numbers(times)), [_span(name, text, clock) for text in texts]
    if column.dtype.kind in "iuf":
        numbers = [_number(name, text) for text in texts]
        # In single precision, 0.1 is not the double 0.1.
        return column, [np.float32(number) for number in numbers] if column.dtype == np.float32 else numbers
    labels = column.astype(str)
    if column.dtype.kind == "b":
        truths = {"1": "True", "true": "True", "0": "False", "false": "False"}
        texts = [truths.get(text.lower(), text) for text in texts]
    labelled = isinstance(column.dtype, pd.CategoricalDtype)
    levels = [str(level) for level in (column.cat.categories if labelled else labels.unique())]
    if (ordered or not set(texts) <= set(levels)) and pd.to_numeric(
        pd.Series(levels), "coerce"
    ).notna().all():
        return pd.to_numeric(labels), [_number(name, text) for text in texts]  # years read as labels, say
    for text in texts:
        if text not in levels:
            codes = " For a file's numeric codes, list the column in `codes`." * (labelled and text.isdigit())
            raise InputError(
                f"In `where`, column {name!r} is never {text!r}; it holds {listing(levels)}."
                f"{suggestion(text, levels)}{codes}"
            )
    if not ordered:
        return labels, texts
    if not (labelled and column.cat.ordered):
        raise InputError(f"In `where`, the labels of {name!r} have no order; use ==, != or in.")
    return column.cat.codes, [levels.index(text) for text in texts]


def _number(name: object, text: str) -> float:
    for kind in (int, float):  # whole numbers first, as long identifiers do not survive as floats
        try:
            if not math.isnan(number := kind(text)):
                return number
        except (ValueError, OverflowError):
            continue
    raise InputError(
        f"In `where`, column {name!r} holds numbers, and {text!r} is none. For gaps, write 'is missing'."
    )


def _span(name: object, text: str, clock: Clock) -> tuple[float, float]:
    try:
        return clock.span(text)
    except InputError:
        raise InputError(
            f"In `where`, column {name!r} holds {clock.noun}; write one like {clock.text(0)}, not {text!r}."
        ) from None
