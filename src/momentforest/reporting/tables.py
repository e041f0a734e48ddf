"""Tables for spreadsheets and documents, in which a user's text stays text."""

import html
import re
import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from momentforest.core.display import format_cells, numeric_columns, visible
from momentforest.core.errors import InputError, check_choice, check_integer
from momentforest.core.files import PathLike, as_path, write_text

#: The key of a table's `attrs` under which `results_table` names its rows of headings and of sizes.
LAYOUT = "layout"
_NUMBER = re.compile(r"[+-]?(\d+(,\d{3})*\.?\d*|\.\d+)([eE][+-]?\d+)?\*{0,3}")
_STARRED = re.compile(r"(-?[\d,.]+)(\*+)")
_MINUS = re.compile(r"(?:^|(?<== ))-(?=\d)")
_OPENING_QUOTE = re.compile(r"(?<!\S)'(?=\S)")
_LINE = 70  # characters across a page of LaTeX's article class, in small type
# Where a spreadsheet may start a cell: some split a CSV file at semicolons or tabs, whatever its quotes say.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_MARKDOWN = re.compile(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])")
_SIGNS = (
    "αalpha βbeta γgamma δdelta εepsilon ζzeta ηeta θtheta κkappa λlambda μmu νnu ξxi πpi ρrho σsigma τtau "
    "φphi χchi ψpsi ωomega ΔDelta ΣSigma ≤le ≥ge ≠ne ≈approx ×times ∞infty"
)
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {sign[0]: f"$\\{sign[1:]}$" for sign in _SIGNS.split()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",  # the default font has no straight one
        "−": "$-$",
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
    escaped = re.sub(r"([-',])(?=\1)", r"\1{}", visible(text).translate(_LATEX))  # no ligatures
    return "{}" * escaped.lstrip().startswith(("[", "*")) + escaped  # the `\\` before a row would take these


def typst_string(text: object) -> str:
    """A Typst string literal. It is an expression in code; in markup, put `#` before it."""
    return '"' + visible(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def to_csv(table: pd.DataFrame) -> str:
    """Comma-separated values at full precision, without the index. A paper's notes end the first column."""
    if LAYOUT in table.attrs:
        notes = [[note, *[""] * (table.shape[1] - 1)] for note in table.attrs.get("notes", [])]
        table = pd.DataFrame([*table.to_numpy().tolist(), *notes], columns=table.columns)
    safe = table.set_axis(range(table.shape[1]), axis=1)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufbmM":
            safe[position] = pd.Series(map(spreadsheet_text, safe[position]), safe.index, dtype=object)
    header = [spreadsheet_text(str(name)) for name in table.columns]
    # With this line ending a cell that holds either of its characters is quoted.
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


class _Sheet(NamedTuple):
    """A table as text, before it is escaped."""

    header: list[str]
    rows: list[list[str]]
    sides: str  # l, c or r for each column
    notes: list[str]
    n_head: int = 0  # rows that continue the header
    n_foot: int = 0  # rows below a last rule
    spans: Sequence[tuple[str, int]] = ()  # a paper's headings, and how many columns each covers

    @property
    def parts(self) -> tuple[list[list[str]], ...]:
        end = len(self.rows) - self.n_foot
        return self.rows[: self.n_head], self.rows[self.n_head : end], self.rows[end:]

    def signed(self, cell: str) -> str:
        """With a true minus sign, in a paper's table."""
        return _MINUS.sub("−", cell) if self.spans else cell


def _sheet(table: pd.DataFrame, digits: int, note: str) -> _Sheet:
    """A paper's table is known by its rows' names, so it may have been cut or renamed."""
    header, rows = list(map(str, table.columns)), format_cells(table, digits)
    notes = [note] * bool(note)
    if not (layout := table.attrs.get(LAYOUT)):
        return _Sheet(header, rows, "".join("lr"[right] for right in numeric_columns(table)), notes)
    n_head = sum(row[0] in layout["head"] for row in rows[:1])
    n_foot = next((at for at, row in enumerate(rows[::-1]) if row[0] not in layout["foot"]), 0)
    owners = (layout["spans"].get(name, name) if n_head else name for name in header[1:])
    spans = [(header[0], 1), *((name, len(list(same))) for name, same in groupby(owners))]
    notes += table.attrs.get("notes", [])
    return _Sheet(header, rows, "l".ljust(len(header), "c"), notes, n_head, n_foot, spans)


def to_markdown(table: pd.DataFrame, digits: int = 4, note: str = "") -> str:
    sheet = _sheet(table, digits, note)
    head, *body = ([markdown_text(sheet.signed(cell)) for cell in row] for row in [sheet.header, *sheet.rows])
    rule = [{"l": ":---", "c": ":---:", "r": "---:"}[side] for side in sheet.sides]
    # At the start of a paragraph, these would begin a list or a quotation.
    notes = (re.sub(r"^\s*(\d*)([-+>.)])", r"\1\\\2", markdown_text(each)) for each in sheet.notes)
    return "".join(
        [*(f"| {' | '.join(row)} |\n" for row in [head, rule, *body]), *(f"\n{x}\n" for x in notes)]
    )


def _latex_cell(cell: str) -> str:
    if starred := _STARRED.fullmatch(cell):  # the stars take no room, so the digits stay in line
        return rf"{_latex_cell(starred[1])}\rlap{{$^{{{starred[2]}}}$}}"
    return latex_text(_MINUS.sub("−", cell))


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def to_latex(table: pd.DataFrame, digits: int = 4, note: str = "") -> str:
    """A `tabular` environment that needs the booktabs package."""
    sheet = _sheet(table, digits, note)
    if sheet.spans:
        return _paper_latex(sheet)
    head, *body = (_latex_row(list(map(_latex_cell, row))) for row in [sheet.header, *sheet.rows])
    lines = [rf"\begin{{tabular}}{{{sheet.sides}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    if note:
        lines.append(rf"\multicolumn{{{len(sheet.sides)}}}{{l}}{{\footnotesize {latex_text(note)}}}")
    return "\n".join([*lines, r"\end{tabular}", ""])


def _paper_latex(sheet: _Sheet) -> str:
    """As wide as the text, with long labels broken into lines and the notes as a paragraph."""
    (head, body, foot), n_columns = sheet.parts, len(sheet.header) - 1
    stub = min(max((len(row[0]) for row in sheet.rows), default=0), max(_LINE - 11 * n_columns, 22))
    width = max((_LINE - stub) // max(n_columns, 1) - 2, 9)

    def broken(text: str, most: int, side: str) -> str:
        if len(pieces := textwrap.wrap(text, most, break_long_words=False)) < 2:
            return _latex_cell(text)
        stacked = (r" \\ " + r"\quad " * (side == "l")).join(map(latex_text, pieces))
        return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"

    names, rules, first = [], "", 1
    for name, size in sheet.spans:
        text = broken(name, width * size, "c")
        names.append(text if size == 1 else rf"\multicolumn{{{size}}}{{c}}{{{text}}}")
        rules += rf"\cmidrule{{{first}-{first + size - 1}}}" * (size > 1)
        first += size
    lines = [r"\toprule", _latex_row(names), *[rules] * bool(rules)]
    lines += [_latex_row([broken(cell, width, "c") for cell in row]) for row in head]
    for part in filter(None, (body, foot)):
        lines.append(r"\midrule")
        for at, row in enumerate(part):
            lines += [r"\addlinespace"] * bool(part is body and at and row[0])
            lines.append(_latex_row([broken(row[0], max(stub, 1), "l"), *map(_latex_cell, row[1:])]))
    return "\n".join(
        [
            r"\noindent\begin{minipage}{\linewidth}\small\setlength{\tabcolsep}{4pt}\smallskip",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{sheet.sides}@{{\hspace{{1.2em}}}}}}",
            *lines,
            r"\bottomrule",
            r"\end{tabular*}\par\smallskip\footnotesize",
            *(_OPENING_QUOTE.sub("`", latex_text(note)) + r"\par" for note in sheet.notes),
            "\\end{minipage}\n",
        ]
    )


def to_typst(table: pd.DataFrame, digits: int = 4, note: str = "") -> str:
    sheet, rule = _sheet(table, digits, note), "table.hline(stroke: 0.5pt)"
    head, body, foot = (
        [", ".join(typst_string(sheet.signed(cell)) for cell in row) for row in part] for part in sheet.parts
    )
    header = ", ".join([*map(typst_string, sheet.header), *head])
    sides = "".join({"l": "left, ", "c": "center, ", "r": "right, "}[side] for side in sheet.sides)
    parts = [
        f"columns: {table.shape[1]}",
        f"align: ({sides})",
        "stroke: none",
        rule,
        f"table.header({header})",
    ]
    parts += [rule, *body, rule, *foot, *[rule] * bool(foot)]
    parts += [f"table.cell(colspan: {table.shape[1]}, align: left, {typst_string(x)})" for x in sheet.notes]
    return "#table(\n" + "".join(f"  {part},\n" for part in parts) + ")\n"


_PAGE = """<!DOCTYPE html>
<meta charset="utf-8">
<title>Table</title>
<style>
.results {{ border-collapse: collapse; font-family: serif; font-variant-numeric: lining-nums tabular-nums }}
.results th, .results td {{ padding: 0.15em 1.1em; font-weight: normal; vertical-align: bottom }}
.results thead {{ border-top: 2px solid }}
.results thead th {{ max-width: 11em }}
.results thead [colspan] {{ border-bottom: 1px solid }}
.results tbody {{ border-top: 1px solid }}
.results tbody:last-of-type {{ border-bottom: 2px solid }}
.results tfoot td {{ max-width: 0; font-size: 85% }}
.results sup {{ display: inline-block; width: 0; line-height: 0; vertical-align: baseline; font-size: 100% }}
</style>
<table class="results">
{}
</table>
"""


def to_html(table: pd.DataFrame, digits: int = 4, note: str = "") -> str:
    """A page with no script and nothing fetched, which a word processor can also open."""
    sheet = _sheet(table, digits, note)

    def row(cells: Sequence[str], tag: str, sizes: Sequence[int] = ()) -> str:
        inner = ""
        for cell, side, size in zip(cells, sheet.sides, sizes or [1] * len(cells), strict=False):
            text, stars = found.groups() if (found := _STARRED.fullmatch(cell)) else (cell, "")
            text = html.escape(visible(sheet.signed(text))) + f"<sup>{stars}</sup>" * bool(stars)
            align, span = {"l": "left", "c": "center", "r": "right"}[side], f' colspan="{size}"' * (size > 1)
            inner += f'<{tag}{span} style="text-align:{align}">{text}</{tag}>'
        return f"<tr>{inner}</tr>\n"

    head, *parts = sheet.parts
    names, sizes = zip(*sheet.spans, strict=True) if sheet.spans else (sheet.header, ())
    blocks = [f"<thead>\n{row(names, 'th', sizes)}{''.join(row(each, 'th') for each in head)}</thead>"]
    blocks += [f"<tbody>\n{''.join(row(each, 'td') for each in part)}</tbody>" for part in parts if part]
    notes = (
        f'<tr><td colspan="{len(sheet.header)}">{html.escape(visible(x))}</td></tr>\n' for x in sheet.notes
    )
    return _PAGE.format("\n".join([*blocks, *[f"<tfoot>\n{''.join(notes)}</tfoot>"] * bool(sheet.notes)]))


_DOCUMENTS = {".md": to_markdown, ".tex": to_latex, ".typ": to_typst, ".html": to_html}
TABLE_SUFFIXES = (".csv", *_DOCUMENTS)


def write_table(table: pd.DataFrame | pd.Series, path: PathLike, digits: int = 4, note: str = "") -> None:
    """Write a table as CSV, Markdown, LaTeX, Typst or HTML, by the path's suffix.

    Text is escaped for the format. In CSV, text that a spreadsheet would run as a formula gets a leading
    apostrophe.

    Parameters
    ----------
    table : DataFrame or Series
        Such as a result's ``tidy()``, or a `results_table` with its notes. An index becomes the first
        column, unless it only numbers the rows.
    path : str or path
        Ending in ``.csv``, ``.md``, ``.tex``, ``.typ`` or ``.html``.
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
