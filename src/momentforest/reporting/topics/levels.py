"""Each arm's mean outcome, and the comparison of two arms that the user names."""

from collections.abc import Iterator
from functools import partial

from momentforest.core.errors import InputError, listing
from momentforest.reporting._level_plots import plot_comparison, plot_levels
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import MOST_TERMS, Section, few_terms
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.groups import _groups
from momentforest.reporting.wording import POPULATIONS, doubts, level_text, number, percent

TITLE = "Each arm's mean outcome"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    settings, fit = subject.settings, subject.fit
    pair, names = settings.get("compare"), subject.columns("group column")
    if not settings.get("levels", bool(pair or names)):
        return None
    if subject.columns("period"):
        raise InputError("Difference-in-differences shows changes, not each arm's mean outcome.")
    if pair and len(pair) != 2:
        raise InputError(f"`compare` takes two arms, such as voucher,cash; got {listing(pair)}.")
    target = earlier["estimates"]["target"]
    if subject.kind == "dml":  # its score has one population
        target = "treated" if settings.get("effect") == "treated" else "all"
    groups = subject.data[[]].assign(**{name: _groups(subject, name, target) for name in names})
    results = {"levels": fit.levels(groups, target)}
    if pair:
        results["compare"] = fit.compare(*pair, settings.get("compare_scale", "difference"), groups, target)
    tables = {name: result.tidy(subject.level) for name, result in results.items()}
    cautions = list(dict.fromkeys(each for result in results.values() for each in result.cautions))
    return {
        "table": tables["levels"].drop(columns="p_value"),
        "compared": tables.get("compare"),
        "pair": pair,
        "outcomes": subject.columns("outcome"),
        "censoring": getattr(subject.model, "_censoring", None),
        "target": target,
        "grouped": bool(names),
        "cautions": cautions,
        "saved": results,
    }


def caution(part: Part, findings: Findings) -> Iterator[str]:
    if part["compared"] is None or part["grouped"]:
        return
    first, second = map(level_text, part["pair"])
    why = doubts(part["cautions"])
    for outcome, (_, row) in zip(part["outcomes"][:MOST_TERMS], part["compared"].iterrows(), strict=False):
        if row[["lower", "upper"]].notna().all():
            name, censoring = findings.quoted(outcome), part["censoring"]
            measured = censoring.describe(name) if censoring else f"the mean of {name}"
            yield (
                f"The {'ratio of' if 'lift' in row else 'difference in'} "
                f"{measured}{POPULATIONS[part['target']][0]}, {first} against {second}, is "
                f"{number(row['estimate'])} "
                f"({percent(findings.level)} interval {number(row['lower'])} to {number(row['upper'])})"
                + (f", though {why}." if why else ".")
            )


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        f"The mean outcome{POPULATIONS[part['target']][0]} if every row had been in each arm, adjusted as "
        "the average is. Two arms can differ clearly even where their intervals overlap."
    )
    figure = partial(plot_levels, findings.labelled(few_terms(part["table"])))
    yield Section("levels", TITLE, " ".join([guide, *part["cautions"]]), figure, part["table"])
    if (table := part["compared"]) is not None:
        guide = "The first arm's mean outcome less the second's."
        if "lift" in table:
            guide = (
                "The first arm's mean outcome over the second's, with a p-value against 1. The lift is the "
                "relative change: 0.1 means 10% higher."
            )
        yield Section(
            "compare", "Two arms compared", guide, partial(plot_comparison, few_terms(table)), table
        )
