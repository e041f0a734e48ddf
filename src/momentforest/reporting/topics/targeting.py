"""The gain from treating first the rows that are ranked highest, and who those rows are."""

from collections.abc import Iterator
from functools import partial

from momentforest.core.cautions import quietly
from momentforest.reporting._group_plots import plot_gains, plot_profile
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, few_terms, of_term
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.differences import differing
from momentforest.reporting.wording import doubts, number, p_text

TITLE = "The gain from targeting"
_AREAS = {"autoc": "area under the targeting curve", "qini": "Qini coefficient"}


def compute(subject: Subject, earlier: Parts) -> Part | None:
    fit, priority, weighting = (
        subject.fit,
        subject.settings.get("priority"),
        subject.settings.get("weighting"),
    )
    terms = list(fit.terms) if priority or weighting else differing(earlier)
    if not terms:
        return None
    subject.require_overlap("The gain from targeting")
    given = subject.data[priority] if priority else None
    result = fit.targeting(given, weighting or "autoc")
    tables = {"areas": result.tidy(subject.level), "table": result.curve(subject.level)}
    tables = {name: table[table["term"].isin(terms)] for name, table in tables.items()}
    # The forest's ranking is described only where it is more than noise.
    described = terms if priority else differing(earlier)
    names = subject.columns("splitting column") or subject.columns("control")
    if described and names:
        with quietly():
            table = fit.profile(None if subject.kind == "forest" else subject.data[names], priority=given)
        tables["profile"] = table[table["term"].isin(described)]
    return {**tables, "priority": priority, "weighting": result.weighting, "doubts": doubts(result.cautions)}


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    if not part["priority"]:
        return
    for _, row in of_term(part["areas"], term).dropna().iterrows():
        verdict = "better" if row["lower"] > 0 else "worse" if row["upper"] < 0 else "not clearly better"
        area = f"{_AREAS[part['weighting']]} {number(row['estimate'])}"
        first, why = (
            f"Treating rows with the highest {findings.quoted(part['priority'])} first",
            part.get("doubts"),
        )
        if why:
            yield f"{first} cannot be judged here, as {why} ({area})."
        else:
            yield f"{first} is {verdict} than choosing at random ({area}, {p_text(row['p_value'])})."


def show(part: Part, findings: Findings) -> Iterator[Section]:
    ranked = findings.quoted(part["priority"]) if part["priority"] else "held-out predictions"
    guide = f"How far the effect among the rows with the highest {ranked} exceeds the average effect"
    guide += ", times their share." if part["weighting"] == "qini" else "."
    guide += f" The table gives the {_AREAS[part['weighting']]}, which is zero for a ranking made at random."
    if not (part["areas"]["lower"] > 0).any():
        guide += " Here it is not clearly above zero."
    elif part.get("doubts"):
        guide += f" Here it is no evidence of a gain, as {part['doubts']}."
    curve, areas = (findings.labelled(few_terms(part[name])) for name in ("table", "areas"))
    yield Section(
        "targeting", TITLE, guide, partial(plot_gains, curve, areas, part["weighting"]), part["areas"]
    )
    if "profile" in part:
        yield Section(
            "profile",
            "Who is ranked first and last",
            f"Each column's mean in the fifth of the rows with the highest {ranked} (most) and in the fifth "
            "with the lowest (least). A column may differ only because it goes with another.",
            partial(plot_profile, findings.labelled(few_terms(part["profile"]))),
            part["profile"],
        )
