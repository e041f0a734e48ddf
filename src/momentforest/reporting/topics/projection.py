"""The best linear description of the effect in columns that the user names."""

from collections.abc import Iterator
from functools import partial

from momentforest.reporting._plots import plot_projection
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, few_terms
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts

TITLE = "The best linear projection"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not (names := subject.columns("projection column")):
        return None
    subject.require_overlap("A projection")
    columns = subject.data[names].astype({name: "category" for name in names if subject.holds_labels(name)})
    result = subject.fit.projection(columns)
    return {"table": result.tidy(subject.level), "cautions": list(result.cautions)}


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        "A regression of the effect on these columns. Each coefficient holds the others fixed, and a label "
        "is compared with its column's first. It describes who gains more, not what makes them."
    )
    figure = partial(plot_projection, findings.labelled(few_terms(part["table"])))
    yield Section("projection", TITLE, " ".join([guide, *part["cautions"]]), figure, part["table"])
