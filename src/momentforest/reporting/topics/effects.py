"""Each row's effect with its interval, for the rows that the headline speaks of."""

from collections.abc import Iterator
from functools import partial

from momentforest.core.errors import InputError
from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import STATISTICS, Findings
from momentforest.reporting.section import Section, few_terms, of_term
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.differences import differing
from momentforest.reporting.topics.estimates import headline
from momentforest.reporting.wording import (
    alike,
    number,
    percent,
)

TITLE = "The effect, row by row"


def compute(subject: Subject, earlier: Parts) -> Part:
    if any(lines["se"].isna().all() for lines in earlier["estimates"]["lines"]):
        raise InputError("The data allow no standard error even for the overall effect.")
    target, support = earlier["estimates"]["target"], subject.support
    rows = subject.used.index if support is None else subject.used.index[support.members(target)]
    table = subject.estimates
    return {"table": table.loc[table["row"].isin(rows + 1), STATISTICS[:5]], "target": target}


_ROWS = {
    "all": "rows",
    "treated": "treated rows",
    "untreated": "untreated rows",
    "overlap": "rows with counterparts",
    "compliers": "rows",
}


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    if term not in differing(findings.parts):
        return
    effects, rows = of_term(part["table"], term), _ROWS[part["target"]]
    low, high = alike(*effects["estimate"].quantile([0.05, 0.95]))
    above, below = (effects["lower"] > 0).mean(), (effects["upper"] < 0).mean()
    spread = f"of about {low}" if low == high else f"between {low} and {high}"
    yield (
        f"Nine in ten {rows} have an estimate {spread}; a row's own interval lies above zero for "
        f"{above:.0%} of them, and below zero for {below:.0%}."
    )


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        f"The {_ROWS[part['target']]} in order of their estimates, each with its own "
        f"{percent(findings.level)} interval. The intervals hold one at a time, not all at once, and cover "
        "less often where the effect changes abruptly."
    )
    if not differing(findings.parts):
        guide += " The forest has not been shown to rank rows rightly, so any slope here may be noise."
    for term, estimate in few_terms(headline(findings))[["term", "estimate"]].to_numpy():
        rows = of_term(part["table"], term)["estimate"]
        if not rows.min() <= estimate <= rows.max():
            guide += (
                f" For “{term}” they average {number(rows.mean())}, not the finding's {number(estimate)}: "
                "they are pulled towards what the most informative rows say. For the whole, use the finding."
            )
    yield Section(
        "effects", TITLE, guide, partial(plots.plot_effects, findings.labelled(few_terms(part["table"])))
    )
