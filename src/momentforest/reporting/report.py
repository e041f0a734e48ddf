"""One self-contained HTML page, with no script and nothing fetched, with its tables and figures."""

import base64
import platform
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from momentforest._version import __version__
from momentforest.core.display import html_table, visible
from momentforest.reporting.findings import Findings
from momentforest.reporting.gather import notes_beside, once_each, sections, sentences
from momentforest.reporting.section import Section
from momentforest.reporting.style import figure_bytes
from momentforest.reporting.wording import percent

_MOST_ROWS = 200
_LONGEST_NAME = 60  # characters of a file's name; at four bytes each, still within the usual limit of 255
_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "scikit-learn")
_HEADINGS = {
    "se": "std. error",
    "p_value": "p-value",
    "p_adjusted": "adjusted p",
    "n": "N",
    "n_arm": "in the arm",
    "rmse": "RMSE",
    "r2": "R²",
    "event_time": "event time",
    "band_lower": "band lower",
    "band_upper": "band upper",
    "least_lower": "interval from",
    "greatest_upper": "interval to",
    "robustness_value": "robustness value",
    "robustness_interval": "for the interval",
    "outcome_share": "outcome share",
    "treatment_share": "treatment share",
}


class Exhibit(NamedTuple):
    """A section as drawn."""

    name: str  # safe as a file's, and unique
    title: str
    section: Section
    images: dict[str, bytes]  # by file type; a figure always has its "svg"
    width: int


class Report(NamedTuple):
    page: str
    exhibits: list[Exhibit]


def render_report(
    findings: Findings,
    messages: Sequence[str],
    command: str,
    record: Mapping[str, str],
    figure_types: Sequence[str] = (),
) -> Report:
    """`messages` are the warnings, `command` repeats the analysis, and `record` adds what that needs."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("momentforest.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=lambda value: value if isinstance(value, Markup) else visible(value),
    )
    versions = {"momentforest": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    opening, *topics = sections(findings)
    exhibits = list(_draw([*opening, *(section for topic in topics for section in topic)], figure_types))
    laid_out = [_lay_out(exhibit, findings.level) for exhibit in exhibits if exhibit.section.on_page]
    notes = notes_beside(findings, messages)
    notes += [
        f"Left out: {title[0].lower()}{title[1:]}. {reason}" for title, reason in findings.omitted.items()
    ]
    notes += [
        f"The figure “{exhibit.title}” is written as SVG only, as the built-in font lacks some of its "
        "letters."
        for exhibit in exhibits
        if exhibit.images and not set(figure_types) <= set(exhibit.images)
    ]
    page = environment.get_template("report.html").render(
        title=findings.title,
        opening=laid_out[: len(opening)],
        paragraphs=sentences(findings),
        warnings=once_each(messages),
        sections=laid_out[len(opening) :],
        facts=findings.facts,
        notes=notes,
        command=command,
        record={**record, "Versions": ", ".join(f"{name} {number}" for name, number in versions.items())},
    )
    return Report(page, exhibits)


def _draw(found: Sequence[Section], figure_types: Sequence[str]) -> Iterator[Exhibit]:
    taken, title = set(), ""
    for section in found:
        # A name may hold a column's, and some file systems ignore case.
        name = re.sub(r"\W+", "_", section.name.lower())[:_LONGEST_NAME]
        while name in taken:
            name += "_"
        taken.add(name)
        title = section.heading or f"{title}: {section.name}"
        if section.figure is None:
            yield Exhibit(name, title, section, {}, 0)
        else:
            figure = section.figure()
            yield Exhibit(
                name, title, section, _images(figure, figure_types), round(figure.get_figwidth() * 108)
            )


def _images(figure: Figure, figure_types: Sequence[str]) -> dict[str, bytes]:
    """An SVG leaves its text to the viewer's fonts. Another type is skipped if it would show empty boxes."""
    images = {"svg": figure_bytes(figure, "svg")}
    for kind in (kind for kind in figure_types if kind != "svg"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            image = figure_bytes(figure, kind)
        if not any("missing from" in str(warning.message) for warning in caught):
            images[kind] = image
    return images


def _lay_out(exhibit: Exhibit, level: float) -> dict[str, Any]:
    """As an image, an SVG can run nothing."""
    section, svg = exhibit.section, exhibit.images.get("svg")
    table = section.table
    return {
        "heading": section.heading,
        "guide": section.guide,
        "facts": section.facts,
        "image": svg and f"data:image/svg+xml;base64,{base64.b64encode(svg).decode('ascii')}",
        "width": exhibit.width,
        "table": None if table is None else _table(table, level),
        "blank_errors": table is not None and "se" in table and table["se"].isna().any(),
    }


def _table(table: pd.DataFrame, level: float) -> Markup:
    headings = _HEADINGS | {"lower": f"{percent(level)} lower", "upper": f"{percent(level)} upper"}
    return Markup(html_table(table, _MOST_ROWS, headings))
