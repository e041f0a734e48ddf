"""The estimates for the sample as a whole, one of which is the headline."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.cautions import cautions_among, quietly
from momentforest.core.display import format_value
from momentforest.core.errors import InputError
from momentforest.data.synopsis import synopsis_of
from momentforest.inference.variance import describe_freedom
from momentforest.reporting import _plots as plots
from momentforest.reporting.comparison import comparisons, setting
from momentforest.reporting.findings import Findings, stacked
from momentforest.reporting.multiplicity import allowing_for_others, with_adjusted
from momentforest.reporting.results import Entry, side_by_side
from momentforest.reporting.section import Section, of_term
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import (
    POPULATIONS,
    interval_text,
    number,
    p_text,
    percent,
    series,
)

EXTRAPOLATED = "extrapolated"
PANEL_FACTS = ("Panel", "Treated", "Compared with")


def compute(subject: Subject, earlier: Parts) -> Part:
    part = {"pooled": _pooled, "forest": _forest, "dml": _dml}[subject.kind](subject)
    paper = side_by_side(part.pop("entries"), subject.labels, stars=False, decimals=None)
    return part | {
        "paper": (paper.to_numpy().tolist(), list(paper.columns), paper.attrs),  # saving a table drops those
        "comparisons": comparisons(subject),
        "setting": setting(subject, subject.kind == "forest" and part["headline"] == "average"),
        "guide": "panel" if subject.panel else subject.kind,
    }


def _pooled(subject: Subject) -> Part:
    pooled = subject.pooled
    facts = _uncertainty(subject, pooled)
    if np.isfinite(pooled.first_stage_f):
        facts["First-stage F"] = format_value(pooled.first_stage_f)
    if pooled.j_freedom:
        facts["Hansen's J"] = f"{pooled.j_statistic:.2f}, {p_text(pooled.j_p_value)}"
    table = with_adjusted(pooled.tidy(subject.level), pooled, subject)
    return {
        "lines": [subject.lines("pooled", table)],
        "entries": [_entry("Pooled", table, pooled)],
        "facts": facts,
        "headline": "pooled",
        "target": "all",
        "noun": "estimated",
    } | _doubts(pooled)


def _entry(name: str, table: pd.DataFrame, result: Any) -> tuple[str, Entry]:
    """A column of the paper's table."""
    return name, Entry(table, synopsis_of(result), result.cautions)


def _doubts(headline: Any) -> Part:
    """The cautions that change what the headline means. Overlap has a topic of its own."""
    kinds = ("estimand", "confounding", "weak_instrument")
    return {"cautions": [each for each in cautions_among(headline.notes) if each.kind in kinds]}


def _uncertainty(subject: Subject, headline: Any) -> dict[str, str]:
    names = [subject.quoted(name) for name in subject.clustered_by]
    known = headline.tidy()["se"].notna().any()
    return {
        "Standard errors": f"clustered by {series(names)}" if names else "robust to unequal variances",
        "Intervals": percent(subject.level) + describe_freedom(headline.freedom if known else None),
    }


def _forest(subject: Subject) -> Part:
    part, fit, draws, support = _pooled(subject), subject.fit, subject.bootstrap, subject.support
    part["facts"] |= {
        "Forest": f"{len(fit.n_leaves):,} trees, {fit.n_leaves.mean():,.1f} leaves each on average",
        "Bootstrap": f"{type(draws.scheme).__name__}, {draws.n_draws:,} draws of {draws.n_trees:,} trees",
    }
    poor = support is not None and not support.holds("all")
    for target in dict.fromkeys(["all", *(support.targets if support and poor else ()), subject.target]):
        quantity = f"average{POPULATIONS[target][0]}"
        try:
            average = fit.average(target=target)
        except InputError as refusal:
            if target == subject.settings.get("target"):
                raise
            part["facts"][f"The {quantity}"] = f"not available. {refusal}"
            continue
        table = with_adjusted(average.tidy(subject.level), average, subject)
        part["lines"].append(subject.lines(quantity, table, target=target))
        part["entries"].append(_entry(quantity.capitalize(), table, average))
        # The pooled estimate of a discontinuity or panel is what its checks, and other programs, speak of.
        if target == subject.target and (
            target != "all" or not subject.columns("running variable", "period")
        ):
            part |= {"headline": quantity, "target": target, "noun": "average"} | _doubts(average)
            part["facts"] |= _uncertainty(subject, average)
        if support is not None and poor:
            part["lines"][-1]["note"] = "" if support.holds(target) else EXTRAPOLATED
            part["lines"][0]["note"] = "unadjusted"
    return part


def _dml(subject: Subject) -> Part:
    fit, draws, level = subject.fit, subject.bootstrap, subject.level
    facts = {
        label: fact
        for label, fact in fit.facts().items()
        if not label.startswith(("Rows", "Overlap", *(PANEL_FACTS if subject.panel else ["Nuis"])))
    }
    facts |= _uncertainty(subject, fit)
    tables = {"Wald": with_adjusted(fit.tidy(level), fit, subject, draws)}
    entries = [_entry("DML", tables["Wald"], fit)]
    if draws is not None:
        drawn = with_adjusted(subject.estimates, fit, subject, draws)
        tables = {f"{subject.settings.get('interval', 'percentile')} bootstrap": drawn} | tables
        facts["Bootstrap"] = f"{type(draws.scheme).__name__}, {len(draws.draws):,} draws, c = {draws.c:.4g}"
    effect = getattr(subject.model, "effect", None)
    part: Part = {
        "facts": facts,
        "headline": next(iter(tables)),
        "noun": "average" if effect else "estimated",
    }
    part["target"] = "treated" if effect == "treated" else "all"
    if effect == "average" and subject.target == "treated":
        # The nuisances of the effect on the treated are among those already learned.
        with quietly():
            treated = replace(fit.dml, score=replace(fit.dml.score, effect="treated")).fit(
                subject.data, **subject.sampling, folds=fit.folds, predictions=fit.predictions
            )
        quantity = "Wald, on the treated"
        part |= {"headline": quantity, "target": "treated"}
        tables[quantity] = with_adjusted(treated.tidy(level), treated, subject)
        entries.append(_entry("DML, on the treated", tables[quantity], treated))
    lines = [subject.lines(quantity, table) for quantity, table in tables.items()]
    if subject.support is not None and not subject.support.holds("treated" if effect == "treated" else "all"):
        for asked in lines[: 1 + (draws is not None)]:
            asked["note"] = EXTRAPOLATED
    return part | {"lines": lines, "entries": entries} | _doubts(fit)


def headline(findings: Findings) -> pd.DataFrame:
    return findings.summary[findings.summary["quantity"] == findings.parts["estimates"]["headline"]]


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    row = of_term(headline(findings), term).iloc[0]
    among = ", ".join(filter(None, [part["setting"], POPULATIONS[part["target"]][1]]))
    start = f"{among}, the" if among else "The"
    yield f"{start} {part['noun']} {part['comparisons'][term]} is {number(row['estimate'])}."
    yield interval_text(row, findings.level)
    yield from filter(None, [allowing_for_others(row, headline(findings)["p_value"].count(), findings.level)])
    if findings.kind == "forest" and "differences" not in findings.parts:
        yield "Whether it differs between rows could not be tested; the notes say why."


def caution(part: Part, findings: Findings) -> Iterator[str]:
    yield from part.get("cautions", ())


_GUIDES = {
    "pooled": "One estimate for all rows. To see where it differs, name the columns that may matter (--by).",
    "forest": "The pooled estimate fits the model once to all rows and ignores the splitting columns. An "
    "average lets effects differ, and adjusts for those columns. Either is causal only if the design is.",
    "dml": "The estimate is causal only if the controls account for all confounding of the treatment or, "
    "where there is one, of the instrument. The data cannot confirm that.",
    "panel": "Each cohort's change since just before adoption, less that of untreated units over the same "
    "periods. It is causal only if their trends would have been parallel, and nobody acted earlier than "
    "was allowed for.",
}


def show(part: Part, findings: Findings) -> Iterator[Section]:
    leading_first = sorted(part["lines"], key=lambda lines: lines["quantity"].iloc[0] != part["headline"])
    table = stacked(leading_first)
    guide = _GUIDES[part.get("guide", findings.kind)]
    if "p_adjusted" in table:
        guide += " The intervals hold one at a time; the adjusted p-values allow for all the terms."
    if findings.kind == "forest":
        guide += f" The finding gives the line “{part['headline']}”."
        yield Section("estimates", "Overall estimates", guide, table=table)
    else:
        figure = partial(plots.plot_estimates, findings.labelled(headline(findings)))
        table = table.rename(columns={"quantity": "interval"}) if findings.kind == "dml" else table
        yield Section("estimates", "Estimates", guide, figure, table)
    if "paper" in part:
        rows, columns, attrs = part["paper"]
        paper = pd.DataFrame(rows, columns=columns)
        paper.attrs = attrs
        yield Section("results", "The estimates, set out for a paper", table=paper, on_page=False)
