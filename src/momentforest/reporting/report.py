"""One self-contained HTML page: no script, and nothing fetched from elsewhere."""

import base64
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from momentforest._version import __version__
from momentforest.core.display import html_table, visible
from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import Findings
from momentforest.reporting.style import figure_bytes
from momentforest.reporting.wording import percent, sentences

_MOST_TERMS = 6
_MOST_ROWS = 200
_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "scikit-learn")
_HEADINGS = {"se": "std. error", "p_value": "p-value", "n": "rows", "rmse": "RMSE", "r2": "R²"}
_PART_NAMES = {
    "average": "The average effect",
    "test": "The test of differences",
    "calibration": "The calibration check",
    "targeting": "The gain from targeting",
    "tree": "The summary tree",
    "importance": "Importance",
}


class Image(NamedTuple):
    source: str
    width: int


class Section(NamedTuple):
    heading: str
    guide: str
    image: Image | None = None
    table: Markup | None = None


def render_report(
    findings: Findings, warnings: Sequence[str], command: str, record: Mapping[str, str]
) -> str:
    """`command` repeats the analysis, and `record` holds what else is needed for that."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("momentforest.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=lambda value: value if isinstance(value, Markup) else visible(value),
    )
    rows = {"In the file": findings.n_given, "Used": findings.n_used}
    rows |= {f"Left out: {reason}": count for reason, count in findings.dropped.items()}
    versions = {"momentforest": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    sections = {"pooled": _pooled_sections, "forest": _forest_sections, "dml": _dml_sections}[findings.kind]
    return environment.get_template("report.html").render(
        title=findings.title,
        paragraphs=sentences(findings),
        warnings=warnings,
        sections=list(sections(findings)),
        rows={label: f"{count:,}" for label, count in rows.items()},
        facts=findings.facts,
        notes=[note for note in findings.notes if note not in warnings]
        + [f"{_PART_NAMES[name]} is left out. {reason}" for name, reason in findings.omitted.items()],
        command=command,
        record={**record, "Versions": ", ".join(f"{name} {number}" for name, number in versions.items())},
    )


def _image(figure: Figure) -> Image:
    """As an image, an SVG can run nothing, and the browser's fonts draw any alphabet."""
    encoded = base64.b64encode(figure_bytes(figure, "svg")).decode("ascii")
    return Image(f"data:image/svg+xml;base64,{encoded}", round(figure.get_figwidth() * 108))


def _table(table: pd.DataFrame, level: float) -> Markup:
    headings = _HEADINGS | {"lower": f"{percent(level)} lower", "upper": f"{percent(level)} upper"}
    return Markup(html_table(table, _MOST_ROWS, headings))


def _few_terms(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["term"].isin(table["term"].unique()[:_MOST_TERMS])]


def _pooled_sections(findings: Findings) -> Iterator[Section]:
    guide = "One estimate for all rows. To see where it differs, name the columns that may matter (--by)."
    image = _image(plots.plot_estimates(findings.estimates))
    yield Section("Estimates", guide, image, _table(findings.summary, findings.level))


def _dml_sections(findings: Findings) -> Iterator[Section]:
    parts, level = findings.parts, findings.level
    yield Section(
        "Estimates",
        "The estimate is causal only if the controls account for all confounding of the treatment or, "
        "where there is one, of the instrument. The data cannot confirm that.",
        _image(plots.plot_estimates(findings.estimates)),
        _table(findings.summary.rename(columns={"quantity": "interval"}), level),
    )
    if "bootstrap" in parts and len(findings.estimates) <= plots.MAX_PANELS:
        yield Section(
            "Bootstrap",
            "The score is solved again under random weights, with the folds and learners held fixed. "
            "Deviations from the estimate are divided by the scheme's constant c.",
            _image(plots.plot_bootstrap(parts["bootstrap"], level, parts["method"])),
        )
    yield Section(
        "How well the controls predict",
        "Errors on rows that a learner did not see. A low R² is harmless where the controls say little; "
        "a learner that misses real structure biases the estimate, and no interval allows for that.",
        table=_table(parts["nuisances"], level),
    )


def _forest_sections(findings: Findings) -> Iterator[Section]:
    parts, level, summary = findings.parts, findings.level, findings.summary
    yield Section(
        "Overall estimates",
        "The pooled estimate fits the model once to all rows and ignores the splitting columns. The average "
        "effect lets effects differ, and adjusts for those columns. Either is causal only if the design is.",
        table=_table(summary[summary["quantity"].isin(["pooled", "average"])], level),
    )
    yield Section(
        "The effect, row by row",
        f"Each row's estimate with its own {percent(level)} interval. The intervals hold one at a time, "
        "not all at once, and cover less often where the effect changes abruptly.",
        _image(plots.plot_effects(_few_terms(parts["effects"]))),
    )
    if "tree" in parts:
        split = parts["tree"]["nodes"]["depth"].any()
        yield Section(
            "Summary tree",
            "One small tree, with groups chosen on some rows and estimated on the others. It is a readable "
            "sketch: another sample might give other groups."
            + ("" if split else " Here it found no split worth making."),
            _image(plots.plot_tree(parts["tree"]["nodes"])) if split else None,
            _table(parts["tree"]["leaves"], level),
        )
    if parts["importance"].any():
        yield Section(
            "Which columns matter",
            "Each column's share of the differences that the forest found. Related columns share credit, and "
            "a large share does not make a column a cause.",
            _image(plots.plot_importance(parts["importance"])),
        )
    elif "importance" not in findings.omitted:
        yield Section("Which columns matter", "No column clearly improves the forest's predictions.")
    for name, table in parts["groups"].items():
        guide = (
            "Each group's average effect, with an interval that does not rest on the bootstrap of the forest."
        )
        image = _image(plots.plot_averages(_few_terms(table)))
        yield Section(f"Average effect by “{name}”", guide, image, _table(table, level))
    for name, (table, categorical) in parts["dependence"].items():
        guide = "The mean prediction if every row had this value and kept its other columns."
        image = _image(plots.plot_partial_dependence(_few_terms(table), name, categorical))
        yield Section(f"The effect along “{name}”", guide, image)
    yield from _checks(findings)


def _checks(findings: Findings) -> Iterator[Section]:
    parts = findings.parts
    if "test" in parts:
        yield Section(
            "Are the differences real?",
            "A small p-value means that predictions made without a row help to tell its effect. In the "
            "figure, rows are grouped by that prediction; the points of a well-calibrated forest follow the "
            "dashed line.",
            _image(plots.plot_calibration(_few_terms(parts["calibration"])))
            if "calibration" in parts
            else None,
            _table(parts["test"], findings.level),
        )
    if "targeting" in parts:
        yield Section(
            "The gain from targeting",
            "How far the effect among the rows predicted to respond most exceeds the average effect.",
            _image(plots.plot_targeting_curve(_few_terms(parts["targeting"]))),
        )
