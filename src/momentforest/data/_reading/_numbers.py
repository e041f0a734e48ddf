"""The ways in which people write numbers, and the lack of one."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from momentforest.core.types import Bools

#: Marks a cell that a spreadsheet stores as a number, to which no convention of writing applies.
STORED = "\0"

#: Missing in any column.
GAPS = (
    *("", ".", "NA", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "#NA", "<NA>"),
    *("NaN", "nan", "NULL", "null", "\\N"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
    *("#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NV"),
)
#: Missing, in any letter case, among numbers. Among words, "None" or "?" may be a level.
GAPS_AMONG_NUMBERS = frozenset(
    {gap.lower() for gap in GAPS}
    | {"none", "nil", "missing", "(null)", "-nan", "-", "--", "–", "—", "?", "..", "...", "…", ":"}
)

_CURRENCY = "[$€£¥₹₩]"
_GAP_IN_DIGITS = "[ '’\xa0\u202f\u2009]"


def _pattern(decimal: str, group: str) -> str:
    grouped = "|".join(
        [
            rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+",
            rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}",  # lakhs and crores
            rf"[1-9]\d{{0,2}}(?:{_GAP_IN_DIGITS}\d{{3}})+",
        ]
    )
    return (
        rf"^[+-]?(?:(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?|(?i:inf|infinity))$"
    )


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_PLAIN = r"^-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?$"
_EITHER = re.compile("|".join(_PATTERNS.values()), re.ASCII)
# Each step rewrites a dressed number toward a bare one: ="12", −12, $12, 12 %, (12), 12-.
_UNDRESS = (
    (r'^="(.*)"$', r"\1"),
    ("[−–]", "-"),
    (f"^([(+-]?){_CURRENCY}[ \xa0]*", r"\1"),
    (f"[ \xa0\u202f]*(?:{_CURRENCY}|%)(\\)?)$", r"\1"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^(\d[\d.,]*)-$", r"-\1"),
)


#: Eurostat writes ":" for a gap, and may put letters such as p for provisional after that or a number.
FLAGGED = r"^(:|-?\d[\d.,]*) +@?[bcdefimnprsuzCN]{1,3}$"


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS_AMONG_NUMBERS or cell.startswith(": ")


def looks_numeric(cell: str) -> bool:
    return cell.startswith(STORED) or bool(_EITHER.match(cell.strip(" $€£%").replace("−", "-")))


def matches(cells: pa.Array, pattern: str) -> Bools:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Spellings:
    """The distinct cells of a column, and which of them are numbers under each decimal mark."""

    cells: pa.Array

    @cached_property
    def stored(self) -> Bools:
        return pc.starts_with(self.cells, STORED).to_numpy(zero_copy_only=False)

    @cached_property
    def text(self) -> pa.Array:
        return pc.utf8_ltrim(self.cells, STORED)

    @cached_property
    def _plain(self) -> Bools:
        return matches(self.text, _PLAIN)

    @cached_property
    def _bare(self) -> pa.Array:
        others = self.text.filter(~self._plain)
        wide = matches(others, "[０-９]")  # as East Asian keyboards type them
        others = pc.if_else(wide, pc.utf8_normalize(others, "NFKC"), others) if wide.any() else others
        for pattern, replacement in _UNDRESS:
            others = pc.replace_substring_regex(others, pattern, replacement)
        return pc.replace_with_mask(self.text, pa.array(~self._plain), others)

    @cached_property
    def fits(self) -> dict[str, Bools]:
        point = self._plain if self._plain.all() else matches(self._bare, _PATTERNS["."])
        return {".": self.stored | point, ",": self.stored | matches(self._bare, _PATTERNS[","])}

    @cached_property
    def dressed(self) -> bool:
        """Whether any number has more than digits, a sign, a point and an exponent."""
        return not self._plain[self.numeric].all()

    @cached_property
    def numeric(self) -> Bools:
        return self.fits["."] | self.fits[","]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell proves: 0.5 and 1,234,567 prove the point, 1.234 nothing."""
        return {mark for mark, fits in self.fits.items() if (fits & ~(self.fits["."] & self.fits[","])).any()}

    def having(self, pattern: str) -> Bools:
        """The written numbers that contain a pattern."""
        return self.numeric & ~self.stored & matches(self.text, pattern)

    def digits(self, decimal: str) -> pa.Array:
        """Each number as Python would write it, and null for any other cell."""
        digits = self._bare
        if decimal == "," or self.dressed:
            group = "," if decimal == "." else r"\."
            digits = pc.replace_substring_regex(digits, f"{group}|{_GAP_IN_DIGITS}|^\\+", "")
            digits = pc.if_else(self.stored, self.text, pc.replace_substring(digits, ",", "."))
        return pc.if_else(np.asarray(self.fits[decimal]), digits, None)
