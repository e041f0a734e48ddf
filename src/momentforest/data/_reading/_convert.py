"""Giving each column of text its type, or saying why that cannot be done safely."""

import unicodedata
from collections import defaultdict
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data._reading._layout import Cells
from momentforest.data._reading._numbers import GAPS, GAPS_AMONG_NUMBERS, Spellings, matches
from momentforest.data._reading._options import ReadOptions, Wanted

_INVISIBLE = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u2060\ufeff\xad")
_MISSING_CODES = [sign * (10.0**digits - 1) for digits in range(2, 10) for sign in (1, -1)]


def convert(cells: Cells, options: ReadOptions, delimiter: str | None) -> list[pd.Series]:
    table = _Table(cells, options, delimiter)
    return [_Column(table, wanted).series() for wanted in options.wanted(cells.names)]


def text_series(labels: list[str | None], codes: Ints, name: str) -> pd.Series:
    """A column of text from its distinct values, with one form for what looks alike."""
    labels = [label and unicodedata.normalize("NFC", label).translate(_INVISIBLE) for label in labels]
    twins = defaultdict(set)
    for label in filter(None, labels):
        twins[label.casefold()].add(label)
    alike = next((sorted(group) for group in twins.values() if len(group) > 1), None)
    if alike and len(twins) <= len(codes) / 2:
        warn(f"Column {name!r} has separate levels that differ only in case: {listing(alike)}.")
    return pd.Series(np.array(labels, dtype=object)[codes], name=name)


def warn_of_missing_code(name: str, values: Floats) -> None:
    """Point out a -99 or 9999 that lies far outside a column's other values."""
    known = values[np.isfinite(values)]
    for code in {known.min(), known.max()}.intersection(_MISSING_CODES) if len(known) >= 10 else ():
        others = known[known != code]
        if len(others) and np.abs(others - code).min() > 3 * np.ptp(others) > 0:
            warn(
                f"Column {name!r} is {code:.0f} in {len(known) - len(others)} rows, far from the rest. "
                "It was read as a number; if it marks a gap, list it in `missing`."
            )


class _Table:
    def __init__(self, cells: Cells, options: ReadOptions, delimiter: str | None) -> None:
        self.cells, self.options, self.delimiter = cells, options, delimiter

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks proved by any column of numbers, whether or not it is read."""
        marks: set[str] = set()
        for column in self.cells.columns:
            spellings = Spellings(pc.unique(column[:20_000]))
            if spellings.numeric.mean() >= 0.5:
                marks |= spellings.marks
        return marks


class _Column:
    """One column, worked on through its distinct cells."""

    def __init__(self, table: _Table, wanted: Wanted) -> None:
        self.table, self.wanted, self.name = table, wanted, wanted.name
        encoded = table.cells.columns[wanted.position].combine_chunks().dictionary_encode()
        self.codes: Ints = encoded.indices.to_numpy()
        self.spellings = Spellings(encoded.dictionary)
        self.text = self.spellings.text

    def series(self) -> pd.Series:
        kept = self._among(self.table.options.not_missing)
        gap = (self._among(GAPS) & ~kept) | self._among(self.wanted.missing)
        numeric = self.spellings.numeric & ~gap
        words = ~numeric & ~gap & ~(self._among(GAPS_AMONG_NUMBERS, any_case=True) & ~kept)
        if self.wanted.categorical and numeric.any() and self._spelling_matters():
            return self._labels(gap)
        if not words.any() and (numeric.any() or gap.all()):
            return self._numbers(numeric)
        true = self._among(["true"], any_case=True)
        if words.any() and not numeric.any() and (true | self._among(["false"], any_case=True))[words].all():
            flags = pd.Series(pd.arrays.BooleanArray(true[self.codes], ~words[self.codes]), name=self.name)
            return flags if flags.hasnans else flags.astype(bool)
        if numeric.any() and not self.wanted.categorical:
            self._check_stray_words(numeric, words)
        return self._labels(gap)

    def _spelling_matters(self) -> bool:
        """Whether labels would suffer as numbers: 007 would lose its zeros, and 1.10 would join 1.1."""
        if self.spellings.having(r"^0\d|%").any() or len(self.spellings.marks) > 1:
            return True
        digits = self.spellings.digits(next(iter(self.spellings.marks), ".")).drop_null()
        merged = len(pc.unique(digits.cast(pa.float64()))) < len(digits)
        return merged and bool(self.spellings.having(r"[.,]\d*[1-9]0+$").any())

    def _among(self, values: Any, any_case: bool = False) -> Bools:
        text = pc.utf8_lower(self.text) if any_case else self.text
        return pc.is_in(text, pa.array(list(values), pa.string())).to_numpy(zero_copy_only=False)

    def _example(self, among: Bools) -> str:
        first = int(np.argmax(among[self.codes]))
        return f"{self.text[int(self.codes[first])].as_py()[:60]!r} in row {self.table.cells.rows[first]}"

    def _labels(self, gap: Bools) -> pd.Series:
        if (
            (gap & self._among(["NA"])).any()
            and (~gap).any()
            and matches(self.text, "^[A-Z]{2}$")[~gap].all()
        ):
            warn(
                f"Column {self.name!r} holds two-letter codes and 'NA', which was read as missing. "
                "If it is a code too, list it in `not_missing`."
            )
        return text_series(pc.if_else(gap, None, self.text).to_pylist(), self.codes, self.name)

    def _check_stray_words(self, numeric: Bools, words: Bools) -> None:
        n_numbers, n_words = int(numeric[self.codes].sum()), int(words[self.codes].sum())
        if n_numbers < n_words and numeric.sum() < max(5, 2 * words.sum()):
            return
        if words.sum() > 5 and n_words > n_numbers / 10:
            warn(f"Column {self.name!r} is read as text: among its numbers stands {self._example(words)}.")
            return
        others = self.text.filter(words).to_pylist()[1:]
        raise InputError(
            f"Column {self.name!r} holds numbers, but also {self._example(words)}"
            + (f" (and {listing(others, 3)})" if others else "")
            + ". Correct the cell, list the word in `missing` if it marks a gap, list the row in "
            "`skip_rows` if it is no observation, or list the column in `categorical` if it holds labels."
        )

    def _numbers(self, numeric: Bools) -> pd.Series:
        digits = pc.if_else(numeric, self.spellings.digits(self._decimal(numeric)), None)
        values = digits.cast(pa.float64()).to_numpy(zero_copy_only=False)
        values = np.where(np.isin(values, self.wanted.missing_numbers), np.nan, values)
        percent = self._percentages(numeric) if self.spellings.dressed else np.zeros_like(numeric)
        if percent.any():  # shifting the decimal text keeps 7% at exactly 0.07
            values[percent] = [float(Decimal(text) / 100) for text in digits.filter(percent).to_pylist()]
        warn_of_missing_code(self.name, values[self.codes])
        gap = np.isnan(values)
        if gap.all() or percent.any() or not matches(digits.filter(~gap), r"^-?\d+$").all():
            return pd.Series(values[self.codes], name=self.name)
        # Long identifiers must not be rounded into one another.
        largest = np.abs(values[~gap]).max()
        if largest >= 2**63:
            exact = len(np.unique(values[~gap])) == len(pc.unique(digits.filter(~gap)))
            return pd.Series(values[self.codes], name=self.name) if exact else self._labels(gap)
        if gap.any() and largest < 2**53:
            return pd.Series(values[self.codes], name=self.name)
        whole = pc.if_else(gap, "0", digits).cast(pa.int64()).to_numpy()[self.codes]
        return pd.Series(
            pd.arrays.IntegerArray(whole, gap[self.codes]) if gap.any() else whole, name=self.name
        )

    def _percentages(self, numeric: Bools) -> Bools:
        """Which cells are percentages. A column may have one unit only."""
        units = {sign: self.spellings.having(f"[{sign}]") & numeric for sign in "%$€£¥₹₩"}
        used = [cells for cells in units.values() if cells.any()]
        if units["%"].any() and (bare := numeric & ~units["%"] & matches(self.text, "[1-9]")).any():
            used.append(bare)
        if len(used) > 1:
            raise InputError(
                f"Column {self.name!r} mixes units: {self._example(used[0])} and {self._example(used[1])}. "
                "Write all its values in one."
            )
        if units["%"].any():
            warn(f"Column {self.name!r} holds percentages, which were read as shares: 25% is 0.25.")
        return units["%"]

    def _decimal(self, numeric: Bools) -> str:
        """The column's decimal mark: as told, as its own cells prove, or as the other columns prove."""
        fits, told, table = self.spellings.fits, self.table.options.decimal, self.table
        possible = [mark for mark in ([told] if told else fits) if fits[mark][numeric].all()]
        if not possible and told:
            raise InputError(
                f"Column {self.name!r} has {self._example(numeric & ~fits[told])}, which is no number when "
                f"`decimal` is {told!r}. Correct the cell or the option."
            )
        if not possible:
            raise InputError(
                f"Column {self.name!r} mixes decimal marks: {self._example(numeric & ~fits[','])} and "
                f"{self._example(numeric & ~fits['.'])}. Write all its values in one way."
            )
        if possible == [","] and not told and "." in table.marks:
            warn(
                f"Column {self.name!r} was read with decimal commas ({self._example(numeric & ~fits['.'])}), "
                "though other columns have points. If its values are labels, list it in `categorical`."
            )
        if len(possible) == 1 or not (marked := self.spellings.having("[.,]") & numeric).any():
            return possible[0]
        if len(table.marks) == 1:
            return next(iter(table.marks))
        doubt = (
            f"Column {self.name!r} has {self._example(marked)}, and the file does not show whether that mark "
            "separates thousands or decimals"
        )
        commas = self.spellings.having(",").any()
        if table.marks or table.delimiter == ";" or (commas and table.delimiter != ","):
            raise InputError(f"{doubt}. Set `decimal` to '.' or ','.")
        if commas or (table.delimiter != "," and (numeric & ~marked).any()):
            warn(f"{doubt}. The decimal mark was taken to be a point; if it is a comma, set `decimal`.")
        return "."
