"""The tables of docs/validity.md, from those of the studies `validity` and `designs`."""

import re

import pandas as pd

from momentforest.studies.designs import manual as designs
from momentforest.studies.validity.models import MODELS
from momentforest.studies.validity.sampling import DESIGNS

_SECTIONS = {
    "Pooled fits and single trees": ("pooled", "density", "tree"),
    "Forests": ("forest", "constant", "rows"),
    "DML with linear and logistic learners": ("dml",),
    "DML's averages in groups": ("ranking",),
    "DML with the default learner": ("default_learner",),
    "Difference-in-differences": ("did", "event_study"),
    "Difference-in-differences in a forest": ("did_forest", "did_constant"),
    "Terms held common": ("common",),
}
#: Statements that have tables of their own, whatever the fit.
_TOPICS = {
    "Forests' averages on a target population": ("treated", "untreated", "overlap", "treated group"),
    "Differences between groups": ("contrast", "equality test", "contrasts test"),
    "Targeting": ("targeting test", "autoc", "qini", "curve", "autoc bootstrap"),
    "Policies": ("policy test", "budget test", "rule found", "policy value", "value bootstrap"),
    "Sensitivity": ("bounds",),
}
_MARKS = {"holds": "{}", "conservative": "{} wide", "warned": "{} *warned*", "fails": "**{} fails**"}


def with_tables(page: str, table: pd.DataFrame) -> str:
    """The page, with the tables of chosen cells written afresh."""
    return _between(page, "generated", tables(table))


def with_designs(page: str, table: pd.DataFrame) -> str:
    """The page, with the table of random designs written afresh."""
    return _between(page, "designs", f"\n{_markdown(designs.HEADER, designs.lines(table))}\n\n")


def _between(page: str, mark: str, content: str) -> str:
    begin, end = f"<!-- {mark}: begin -->", f"<!-- {mark}: end -->"
    text, found = re.subn(f"(?<={begin}\n).*(?={end})", lambda _: content, page, flags=re.DOTALL)
    if found != 1:
        raise ValueError(f"The page has no {begin!r} and {end!r} lines.")
    return text


def tables(table: pd.DataFrame) -> str:
    counts = table["verdict"].value_counts()
    tally = ", ".join(f"{verdict} {counts.get(verdict, 0)}" for verdict in _MARKS)
    general = table[~table["statement"].isin([name for names in _TOPICS.values() for name in names])]
    parts = {title: general[general["fit"].isin(fits)] for title, fits in _SECTIONS.items()}
    parts |= {title: table[table["statement"].isin(names)] for title, names in _TOPICS.items()}
    blocks = [f"The verdicts on {len(table)} statements: {tally}."]
    blocks += [f"### {title}\n\n{_grid(part)}" for title, part in parts.items() if len(part)]
    if len(warned := table[table["verdict"] == "warned"]):
        cells = warned.assign(cell=warned["model"].map(_model) + "; " + warned["design"].map(_design))
        lines = [[str(text), "<br>".join(part["cell"].unique())] for text, part in cells.groupby("warning")]
        blocks.append(f"### What the warned user reads\n\n{_markdown(['message', 'cells'], lines)}")
    return "\n" + "\n\n".join(blocks) + "\n\n"


def _model(name: str) -> str:
    return MODELS[name].title


def _design(name: str) -> str:
    return DESIGNS[name].title


def _grid(part: pd.DataFrame) -> str:
    statements = list(part["statement"].unique())
    entries = {(line.model, line.design, line.statement): _entry(line) for _, line in part.iterrows()}
    lines = [
        [_model(model), _design(design), *row]
        for model in MODELS
        for design in DESIGNS
        if any(row := [entries.get((model, design, statement), "") for statement in statements])
    ]
    return _markdown(["model", "design", *statements], lines)


def _entry(line: pd.Series) -> str:
    if line["refused"] > 0.5 and line["verdict"] == "warned":
        return "*refused*"
    rate = f"{100 * line['rate']:.0f} ±{100 * line['rate_mcse']:.0f}"
    return _MARKS.get(line["verdict"], "{} (too few)").format(rate)


def _markdown(header: list[str], lines: list[list[str]]) -> str:
    rows = [header, ["---"] * len(header), *lines]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)
