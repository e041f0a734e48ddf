"""Tables for spreadsheets and documents, in which a user's text stays text."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from momentforest.core.display import format_cells, numeric_columns, visible
from momentforest.core.errors import InputError, check_choice, check_integer
from momentforest.core.files import PathLike, as_path, write_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Where a spreadsheet may start a cell: some split a CSV file at semicolons or tabs, whatever its quotes say.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_MARKDOWN = re.compile(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}  # the `\\` before a row would swallow them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "≤": r"$\le$",
        "≥": r"$\ge$",
    }
)


def spreadsheet_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and not _NUMBER.fullmatch(value):
        return _FORMULA.sub(r"\1'", value)
    return value


def markdown_text(text: object) -> str:
    escaped = _MARKDOWN.sub(r"\\\g<0>", visible(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;")


def latex_text(text: object) -> str:
    return visible(text).translate(_LATEX)


def typst_string(text: object) -> str:
    """A Typst string literal. It is an expression in code; in markup, put `#` before it."""
    return '"' + visible(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def to_csv(table: pd.DataFrame) -> str:
    """Comma-separated values at full precision, without the index."""
    safe = table.set_axis(range(table.shape[1]), axis=1)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufbmM":
            safe[position] = pd.Series(map(spreadsheet_text, safe[position]), safe.index, dtype=object)
    header = [spreadsheet_text(str(name)) for name in table.columns]
    # With this line ending a cell that holds either of its characters is quoted.
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


def _escaped(table: pd.DataFrame, digits: int, escape: Callable[[object], str]) -> list[list[str]]:
    return [[escape(cell) for cell in row] for row in [list(table.columns), *format_cells(table, digits)]]


def to_markdown(table: pd.DataFrame, digits: int = 4, note: str = "") -> str:
    head, *body = _escaped(table, digits, markdown_text)
    rule = ["---:" if right else ":---" for right in numeric_columns(table)]
    below = f"\n{markdown_text(note)}\n" if note else ""
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, rule, *body]) + below


def to_latex(table: pd.DataFrame, digits: int = 4, note: str = "") -> str:
    """A `tabular` environment that needs the booktabs package."""
    head, *body = (
        " & ".join(re.sub(r"^-(?=\d)", "$-$", cell) for cell in row) + r" \\"
        for row in _escaped(table, digits, latex_text)
    )
    sides = "".join("r" if right else "l" for right in numeric_columns(table))
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    if note:
        lines.append(rf"\multicolumn{{{len(sides)}}}{{l}}{{\footnotesize {latex_text(note)}}}")
    return "\n".join([*lines, r"\end{tabular}", ""])


def to_typst(table: pd.DataFrame, digits: int = 4, note: str = "") -> str:
    head, *body = (", ".join(row) for row in _escaped(table, digits, typst_string))
    sides = "".join("right, " if right else "left, " for right in numeric_columns(table))
    rule = "table.hline(stroke: 0.5pt)"
    parts = [f"columns: {table.shape[1]}", f"align: ({sides})", "stroke: none", rule, f"table.header({head})"]
    below = [f"table.cell(colspan: {table.shape[1]}, align: left, {typst_string(note)})"] if note else []
    return "#table(\n" + "".join(f"  {part},\n" for part in [*parts, rule, *body, rule, *below]) + ")\n"


_DOCUMENTS = {".md": to_markdown, ".tex": to_latex, ".typ": to_typst}
TABLE_SUFFIXES = (".csv", *_DOCUMENTS)


def write_table(table: pd.DataFrame | pd.Series, path: PathLike, digits: int = 4, note: str = "") -> None:
    """Write a table as CSV, Markdown, LaTeX or Typst, by the path's suffix.

    Text is escaped for the format. In CSV, text that a spreadsheet would run as a formula gets a leading
    apostrophe.

    Parameters
    ----------
    table : DataFrame or Series
        Such as a result's ``tidy()``. An index becomes the first column, unless it only numbers the rows.
    path : str or path
        Ending in ``.csv``, ``.md``, ``.tex`` or ``.typ``.
    digits : int
        Significant digits. CSV always keeps full precision.
    note : str
        A line below the table, such as its sample's size. CSV has no place for one.
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(f"Expected a table, such as a result's tidy(); got {type(table).__name__}.")
    suffix = as_path(path).suffix.lower()
    check_choice("A table's file type", suffix, TABLE_SUFFIXES)
    check_integer("digits", digits, 1)
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    text = to_csv(frame) if suffix == ".csv" else _DOCUMENTS[suffix](frame, digits, note)
    # Excel reads a CSV file as UTF-8 only after a byte-order mark.
    write_text(path, "\ufeff" + text if suffix == ".csv" and not text.isascii() else text)
