"""The forest's mean prediction along each column that clearly matters and has many values."""

from collections.abc import Iterator
from functools import partial

from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, few_terms
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.differences import differing
from momentforest.reporting.topics.importance import leading

TITLE = "The effect along a column"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    grouped = earlier.get("groups", {}).get("tables", ())
    if not (names := [name for name in leading(earlier) if name not in grouped]):
        return None
    subject.require_overlap()
    tables = {name: subject.fit.partial_dependence(name) for name in names}
    return {
        "tables": {name: table[table["term"].isin(differing(earlier))] for name, table in tables.items()},
        "labels": [name for name in names if subject.holds_labels(name)],
    }


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        "The mean prediction if every row had this value and kept its other columns. The curve has no "
        "interval, so read its direction and not its wiggles; --average-by gives intervals."
    )
    for name, table in part["tables"].items():
        figure = partial(
            plots.plot_partial_dependence,
            findings.labelled(few_terms(table)),
            findings.label(name),
            name in part["labels"],
        )
        yield Section(f"effect_along_{name}", f"The effect along {findings.quoted(name)}", guide, figure)
