"""How results show themselves in a terminal and in a notebook."""

import html
import math
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import pandas as pd

MAX_ROWS = 30
_SIGNS = {"≥": ">=", "≤": "<=", "−": "-", "…": "...", "“": '"', "”": '"', "²": "^2"}
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def visible(text: object) -> str:
    """Text on one line, with control characters spelled out so that they cannot steer a terminal."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], str(text))


def printable(text: str) -> str:
    """With a stand-in for each character that standard output cannot encode, as often on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    signs = {ord(sign): plain for sign, plain in _SIGNS.items() if not sign.encode(encoding, "ignore")}
    return text.translate(signs).encode(encoding, "backslashreplace").decode(encoding)


def format_value(value: Any, column: object = None, digits: int = 4) -> str:
    """A cell for people to read: `digits` significant digits, separators in counts, nothing for a gap."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return visible(value)
    if isinstance(value, Integral):
        return (
            f"{int(value):,}"
            if column in ("n", "n_arm") or str(column).startswith("clusters")
            else str(value)
        )
    number = float(value)
    if math.isnan(number):
        return ""
    if column in ("p_value", "p_adjusted"):
        return "<0.001" if number < 0.001 else f"{number:.3f}"
    if number == 0 or not 1e-4 <= abs(number) < 1e12:
        return f"{number + 0.0:.{digits}g}"
    return f"{number:,.{max(0, digits - 1 - math.floor(math.log10(abs(number))))}f}"


def format_cells(table: pd.DataFrame, digits: int = 4) -> list[list[str]]:
    """The table's rows as text."""
    columns = [
        [format_value(value, name, digits) for value in column.tolist()] for name, column in table.items()
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def numeric_columns(table: pd.DataFrame) -> list[bool]:
    """Which columns to align on the right."""
    return [dtype.kind in "iuf" for dtype in table.dtypes]


def text_table(table: pd.DataFrame) -> str:
    rows = [[visible(name) for name in table.columns], *format_cells(table.head(MAX_ROWS))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = list(zip(widths, numeric_columns(table), strict=True))
    lines = [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, (width, right) in zip(row, layout, strict=True)
        ).rstrip()
        for row in rows
    ]
    more = [f"... and {len(table) - MAX_ROWS:,} more rows"] if len(table) > MAX_ROWS else []
    return "\n".join(lines + more)


def html_table(
    table: pd.DataFrame, max_rows: int = MAX_ROWS, headings: Mapping[str, str] | None = None
) -> str:
    sides = ["right" if right else "left" for right in numeric_columns(table)]

    def row(cells: Iterable[str], tag: str) -> str:
        pairs = zip(cells, sides, strict=True)
        inner = "".join(
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>' for cell, side in pairs
        )
        return f"<tr>{inner}</tr>"

    head = row((visible((headings or {}).get(name, name)) for name in table.columns), "th")
    body = "\n".join(row(cells, "td") for cells in format_cells(table.head(max_rows)))
    more = f"<p>... and {len(table) - max_rows:,} more rows</p>" if len(table) > max_rows else ""
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>{more}"


class Summary(str):
    """Text that shows without quotes at a prompt, and as a table in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return printable(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        # The classes keep a notebook from typesetting what stands between two dollar signs.
        body = getattr(self, "_html", None) or f"<pre>{html.escape(self)}</pre>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def summarize(
    title: str,
    facts: Mapping[str, object] | None = None,
    table: pd.DataFrame | None = None,
    notes: Iterable[str] = (),
) -> Summary:
    """Lay out a title, labelled facts, a table (without its index) and closing sentences."""
    pairs = [(visible(label), format_value(fact, "n")) for label, fact in (facts or {}).items()]
    notes = [visible(note) for note in notes]
    width = max((len(label) for label, _ in pairs), default=0)
    text = ["\n".join([visible(title), *(f"  {label.ljust(width)}  {fact}" for label, fact in pairs)])]
    lines = [
        f"<b>{html.escape(visible(title))}</b>",
        *(html.escape(f"{label}: {fact}") for label, fact in pairs),
    ]
    page = [f"<p>{'<br>'.join(lines)}</p>"]
    if table is not None:
        text.append(text_table(table))
        page.append(html_table(table))
    if notes:
        text.append("\n".join(textwrap.fill(note, 100, subsequent_indent="  ") for note in notes))
        page.extend(f"<p>{html.escape(note)}</p>" for note in notes)
    summary = Summary("\n\n".join(text))
    summary._html = "\n".join(page)
    return summary


class Printable:
    """Shows a result as its `summary()`."""

    __slots__ = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A dataclass writes a `__repr__` that lists every array, unless the class has one of its own.
        if "__repr__" not in cls.__dict__:
            cls.__repr__ = Printable.__repr__  # type: ignore[method-assign]

    def summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return printable(self.summary())

    def _repr_html_(self) -> str:
        summary = self.summary()
        return (summary if isinstance(summary, Summary) else Summary(summary))._repr_html_()
