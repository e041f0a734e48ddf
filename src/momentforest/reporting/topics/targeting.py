"""The gain from treating first the rows predicted to respond most."""

from collections.abc import Iterator
from functools import partial

from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, few_terms
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.differences import differing

TITLE = "The gain from targeting"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not (terms := differing(earlier)):
        return None
    subject.require_overlap()
    table = subject.fit.targeting_curve(level=subject.level)
    return {"table": table[table["term"].isin(terms)]}


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        "How far the effect among the rows with the highest held-out predictions exceeds the average effect. "
        "The intervals hold for one share at a time."
    )
    if not (part["table"]["lower"] > 0).any():
        guide += " At no share is the gain clearly above zero."
    yield Section(
        "targeting",
        TITLE,
        guide,
        partial(plots.plot_targeting_curve, findings.labelled(few_terms(part["table"]))),
    )
