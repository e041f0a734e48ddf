"""Which columns the differences go with, and how sure that is."""

from collections.abc import Iterator
from functools import partial

from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.differences import differing
from momentforest.reporting.wording import (
    series,
)

TITLE = "Which columns matter"
_MOST_LEADING = 3


def compute(subject: Subject, earlier: Parts) -> Part | None:
    by = subject.columns("splitting column")
    if not differing(earlier):
        return None
    if len(by) == 1:
        return {"leading": by}
    table = subject.fit.importance_table(level=1 - (1 - subject.level) / len(by))  # Bonferroni
    table = table.sort_values("estimate", ascending=False, kind="stable", ignore_index=True)
    return {
        "table": table.drop(columns="share"),
        "leading": list(table["column"][table["lower"] > 0])[:_MOST_LEADING],
    }


def leading(parts: Parts) -> list[str]:
    """The few columns that clearly help to predict the effect."""
    return list(parts.get("importance", {}).get("leading", ()))


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    # Importance is for all terms together, so it is said once.
    if "table" in part and term == differing(findings.parts)[0]:
        names = series([findings.quoted(name) for name in part["leading"]])
        yield f"The differences go with {names}." if names else "No single column clearly accounts for that."


def show(part: Part, findings: Findings) -> Iterator[Section]:
    if not part["leading"]:
        guide = "No column clearly helps to predict held-out rows by itself, so the columns are not ranked."
        yield Section("importance", TITLE, guide)
    elif "table" in part:
        guide = (
            "How much worse the forest predicts held-out rows when a column is shuffled. The intervals hold "
            "for all columns at once, and a column whose interval reaches zero has not been shown to "
            "matter. Related columns share credit, and none is shown to be a cause."
        )
        table = part["table"].assign(column=part["table"]["column"].map(findings.label))
        yield Section("importance", TITLE, guide, partial(plots.plot_importance, table), table)
