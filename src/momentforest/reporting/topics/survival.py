"""Each arm's survival over time, where the outcome is a censored time."""

from collections.abc import Iterator
from functools import partial

from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.reporting._survival_plot import plot_survival_curves
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import percent

TITLE = "Survival by arm"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not subject.columns("event"):
        return None
    part: Part = {"cautions": [each for each in subject.fit.cautions if each.kind == "attrition"]}
    try:
        with quietly():
            curves = subject.fit.survival_curves()
    except InputError as refusal:  # a dose has no arms, but its cautions still belong in the finding
        return part | {"facts": {"Survival curves": f"not available. {refusal}"}}
    return part | {"table": curves.tidy(subject.level), "notes": curves.notes, "saved": {"survival": curves}}


def caution(part: Part, findings: Findings) -> Iterator[str]:
    yield from part["cautions"]


def show(part: Part, findings: Findings) -> Iterator[Section]:
    if "table" not in part:
        return
    guide = (
        "The share still without the event, had every row been in that arm and none been censored. The "
        f"bands are {percent(findings.level)} intervals for one time each. Censored rows are taken to fare "
        "like the rows still followed with the same treatment and columns."
    )
    figure = partial(plot_survival_curves, findings.labelled(part["table"]))
    yield Section("survival", TITLE, " ".join([guide, *part["notes"]]), figure)
    yield Section("survival_table", TITLE, table=part["table"].drop(columns="term"), on_page=False)
