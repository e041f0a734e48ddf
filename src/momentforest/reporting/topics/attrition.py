"""Rows without an outcome: how many, whether the arms differ in that, and what it could do to the effect."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.data.sample import select_rows
from momentforest.moments.lost.questions import LostOutcomes
from momentforest.reporting._plots import plot_estimates
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, of_term
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import alike, percent


def compute(subject: Subject, earlier: Parts) -> Part | None:
    """Any model's report says how many outcomes are missing. Those that have arms compare them."""
    measured = subject.columns("outcome", "event")
    if not subject.data[measured].isna().any(axis=None):
        return None
    with quietly():
        needed = subject.columns("treatment", "instrument", "regressor", "running variable")
        rows = select_rows(subject.data, needed, **subject.sampling)
        if not (n_lost := int(rows.frame[measured].isna().any(axis=1).sum())):
            return None
        part: Part = {
            "count": f"{n_lost:,} of {len(rows):,} rows ({n_lost / len(rows):.1%}) lack an outcome",
            "adjusted": getattr(subject.model, "lost", "drop") == "adjust",
            "cautions": [each for each in subject.fit.cautions if each.kind == "attrition"],
        }
        if not isinstance(subject.fit, LostOutcomes):
            return part
        with suppress(InputError):  # a dose or an instrument has no arms, and a censored time no bounds
            result = subject.fit.attrition()
            part |= {
                "table": result.tidy(subject.level),
                "notes": result.notes,
                "saved": {"attrition": result},
            }
            part["bounds"] = result.bounds(subject.level)
    return part


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    if "bounds" in part and part["cautions"] and len(lines := of_term(part["bounds"], term)):
        least, greatest = alike(*lines[["least", "greatest"]].iloc[0])
        yield f"Lee's bounds, which allow for attrition that no column explains, are {least} to {greatest}."


def caution(part: Part, findings: Findings) -> Iterator[str]:
    fate = "are adjusted for" if part["adjusted"] else "were left out"
    yield f"Attrition: {part['count']}, and {fate}."
    if "survival" not in findings.parts:  # which gives them itself
        yield from part["cautions"]


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = f"{part['count']}. " + (
        "The estimates take them to be like the seen rows with the same treatment and columns."
        if part["adjusted"]
        else "They were left out, which biases the estimates if they differ from the rest in ways that go "
        "with the treatment."
    )
    if "table" not in part:
        yield Section("attrition", "Attrition", guide)
        return
    guide += " The estimate here is each arm's share lost, less the base arm's."
    figure = partial(plot_estimates, findings.labelled(part["table"]))
    yield Section("attrition", "Attrition", " ".join([guide, *part["notes"]]), figure, part["table"])
    if "bounds" in part:
        guide = (
            "Lee's bounds on the effect among those whose outcome would be seen in either arm. They allow "
            "any reason for loss, if the treatment moves everyone's loss in the same direction. The last two "
            f"columns are a {percent(findings.level)} interval for that effect."
        )
        yield Section("attrition_bounds", "", guide, table=part["bounds"])
