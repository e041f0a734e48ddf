"""Giving each column of text its type, or saying why that cannot be done safely."""

import re
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Bools, Ints
from momentforest.data._missing_codes import equals_any
from momentforest.data._reading._column import Column, text_series
from momentforest.data._reading._dates import read_times
from momentforest.data._reading._layout import Cells
from momentforest.data._reading._numbers import FLAGGED, GAPS, GAPS_AMONG_NUMBERS, Spellings, matches
from momentforest.data._reading._options import ReadOptions, Wanted
from momentforest.data._written_times import WrittenTimes, looks_like_time


def convert(cells: Cells, options: ReadOptions, delimiter: str | None) -> list[Column]:
    table = _Table(cells, options, delimiter)
    return [_Column(table, wanted).read() for wanted in options.wanted(cells.names)]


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

    @cached_property
    def date_order(self) -> str | None:
        """The order of day and month, if the columns that prove one agree."""
        proved = set()
        for column in self.cells.columns:
            if any(map(looks_like_time, column[:20].to_pylist())):
                orders = WrittenTimes(pc.unique(column[:20_000]).to_pylist()).orders
                proved |= set(orders) if len(orders) == 1 else set()
        return proved.pop() if len(proved) == 1 else None

    @cached_property
    def from_eurostat(self) -> bool:
        if any(re.search(r"(?i)\\time|^time_period$", name) for name in self.cells.names):
            return True
        return any(pc.any(pc.starts_with(column[:20_000], ":")).as_py() for column in self.cells.columns)


class _Column:
    """One column, worked on through its distinct cells."""

    def __init__(self, table: _Table, wanted: Wanted) -> None:
        self.table, self.wanted, self.name = table, wanted, wanted.name
        encoded = table.cells.columns[wanted.position].combine_chunks().dictionary_encode()
        self.codes: Ints = encoded.indices.to_numpy()
        self.remarks: list[str] = []
        self.spellings = Spellings(self._without_flags(encoded.dictionary))
        self.text = self.spellings.text

    def read(self) -> Column:
        values, wanted = self._series(), self.wanted
        if self._among(wanted.missing).any():
            self.remarks.append(
                f"{', '.join(self.text.filter(self._among(wanted.missing)).to_pylist())} as missing"
            )
        label = self.table.cells.labels[wanted.position]
        return Column(values, "; ".join(self.remarks), label, wanted.categorical)

    def _without_flags(self, cells: pa.Array) -> pa.Array:
        flagged = matches(cells, FLAGGED)
        if self.wanted.categorical or not flagged.any() or not self.table.from_eurostat:
            return cells
        if len(values := cells.filter(flagged & ~matches(cells, "^:"))):
            warn(
                f"Column {self.name!r} has letters after some numbers, such as {values[0].as_py()!r}. They "
                "were ignored as Eurostat's flags; list the column in `categorical` if it holds labels."
            )
            self.remarks.append("flags ignored")
        return pc.replace_substring_regex(cells, FLAGGED, r"\1")

    def _series(self) -> pd.Series:
        kept = self._among(self.table.options.not_missing)
        gap = (self._among(GAPS) & ~kept) | self._among(self.wanted.missing)
        numeric = self.spellings.numeric & ~gap
        words = ~numeric & ~gap & ~(self._among(GAPS_AMONG_NUMBERS, any_case=True) & ~kept)
        if self.wanted.categorical and numeric.any() and self._spelling_matters():
            return self._labels(gap)
        dotted = matches(self.text, r"^(0[1-9]|1[0-2])\.(19|20)\d\d$")  # months that pass for decimals
        if (dotted | ~numeric).all() and self.spellings.having("^0").any():
            numeric, words = np.zeros_like(numeric), words | numeric
        if not words.any() and numeric.any() and self._may_be_lists(numeric):
            return self._labels(gap)
        if not words.any() and (numeric.any() or (gap | self._among([":"])).all()):
            return self._numbers(numeric)
        true = self._among(["true"], any_case=True)
        if words.any() and not numeric.any() and (true | self._among(["false"], any_case=True))[words].all():
            flags = pd.Series(pd.arrays.BooleanArray(true[self.codes], ~words[self.codes]), name=self.name)
            return flags if flags.hasnans else flags.astype(bool)
        if (
            words.any()
            and not self.wanted.categorical
            and (times := self._times(words | numeric)) is not None
        ):
            return times
        if numeric.any() and not self.wanted.categorical:
            self._check_stray_words(numeric, words)
        return self._labels(gap)

    def _times(self, known: Bools) -> pd.Series | None:
        if not any(map(looks_like_time, self.text.filter(known)[:20].to_pylist())):
            return None
        table, texts = self.table, pc.if_else(known, self.text, None).to_pylist()
        return read_times(
            texts, self.codes, self.name, table.options, lambda: table.date_order, table.cells.rows
        )

    def _may_be_lists(self, numeric: Bools) -> bool:
        """Whether "101 102" could be two answers to one question, rather than one number."""
        spaced = self.spellings.having(r"^\d+([ ,]\d{3})+$") & numeric
        if not spaced.any() or self.table.options.decimal:
            return False
        if (self.spellings.having(r"[ ,]0|[^\d ,]") & numeric).any():
            return False
        joined = " ".join(self.text.filter(spaced).to_pylist())
        parts = set(re.split("[ ,]", joined))
        share_alone = len(parts & set(self.text.filter(numeric & ~spaced).to_pylist())) / len(parts)
        if share_alone < 0.6 and ("," in joined or any(len(part) != 3 for part in parts)):
            return False
        if not self.wanted.categorical:
            warn(
                f"Column {self.name!r} is read as text, as {self._example(spaced)} may be several answers. "
                "If it is one number, set `decimal`; if not, list the column in `categorical`."
            )
        return True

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
        values = np.where(equals_any(values, self.wanted.missing_numbers), np.nan, values)
        percent = self._percentages(numeric) if self.spellings.dressed else np.zeros_like(numeric)
        if percent.any():  # shifting the decimal text keeps 7% at exactly 0.07
            values[percent] = [float(Decimal(text) / 100) for text in digits.filter(percent).to_pylist()]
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
            self.remarks.append("percentages as shares")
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
