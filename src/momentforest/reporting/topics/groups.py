"""The average effect in groups: those asked for, or else those of the columns that clearly matter."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from momentforest.analysis.averages import Averages
from momentforest.analysis.comparisons import holm
from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, numeric
from momentforest.data.times import Clock, holds_times
from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import STATISTICS, Findings
from momentforest.reporting.multiplicity import with_adjusted
from momentforest.reporting.section import Section, few_terms, of_term
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.estimates import EXTRAPOLATED
from momentforest.reporting.topics.importance import leading
from momentforest.reporting.wording import (
    POPULATIONS,
    p_text,
    value_text,
)

TITLE = "The average in groups"
_MOST_LABELS = 15  # of a column that was not asked for
_MOST_VALUES = 10  # of a quantity that is not cut into bins
_MOST_PAIRED = 5  # groups, which make ten pairs
_BINS = 5


def compute(subject: Subject, earlier: Parts) -> Part | None:
    asked, target = subject.settings.get("average_by"), earlier["estimates"]["target"]
    few = [
        name
        for name in leading(earlier)
        if subject.used[name].nunique() <= (_MOST_LABELS if subject.holds_labels(name) else _BINS)
    ]
    if not asked and (not few or len(earlier["estimates"]["lines"]) == 1):
        return None
    tables, contrasts, tests, lines = {}, {}, {}, []
    for name in asked or few:
        groups = _groups(subject, name, target)
        result = subject.fit.average(
            by=groups.reindex(subject.data.index).rename("group"),
            target=target,
        )
        table = with_adjusted(result.tidy(subject.level), result, subject)
        found = []
        for group, rows in table.groupby("group", sort=False, observed=True):
            quantity = f"average{POPULATIONS[target][0]}: {name} = {group}"
            lines.append(subject.lines(quantity, rows, (groups == group).to_numpy(), target))
            if subject.support is not None and not subject.support.holds(target):
                lines[-1]["note"] = EXTRAPOLATED
            found.append(lines[-1].assign(quantity=group))
        tables[name] = pd.concat(found, ignore_index=True).rename(columns={"quantity": "group"})
        if asked and 1 < groups.nunique() <= _MOST_LABELS:
            with quietly(), suppress(InputError):  # the averages stand without it
                test = result.equality_test()
                tests[name] = (
                    test.assign(p_adjusted=holm(test["p_value"].to_numpy())) if len(test) > 1 else test
                )
                contrasts[name] = _contrasts(result, groups, subject.level)
    return {
        "tables": tables,
        "contrasts": contrasts,
        "tests": tests,
        "lines": lines,
        "asked": bool(asked),
        "target": target,
    }


def _contrasts(result: Averages, groups: pd.Series, level: float) -> pd.DataFrame:
    """All pairs of a few groups, or else each less the first, with p-values that allow for their number."""
    table = result.contrasts(groups.min() if groups.nunique() > _MOST_PAIRED else None, level)
    names = [f"({group}) − ({versus})" for group, versus in zip(table["group"], table["versus"], strict=True)]
    return table.assign(difference=names)[["difference", *STATISTICS, "p_adjusted"]]


def _groups(subject: Subject, name: str, target: str) -> pd.Series:
    """Each used row's group, named and in order. Gaps are a group too."""
    column, settings = subject.used[name], subject.settings
    cuts = [
        item.rpartition("=")[2]
        for item in settings.get("cuts", ())
        if item.rpartition("=")[0].strip() == name
    ]
    if subject.holds_labels(name) and cuts:
        raise InputError(f"`cuts` divides quantities, but column {name!r} holds labels.")
    if subject.holds_labels(name) or (not cuts and column.nunique() <= settings.get("bins", _MOST_VALUES)):
        codes, levels = factorize(column)
        names = [value_text(level) for level in levels]
    else:
        # Bins are of equal size in the population that is averaged over.
        members = True if subject.support is None else subject.support.members(target)
        codes, names = bins(column, settings.get("bins", _BINS), subject.weights * members, cuts)
    gap = "missing" if "missing" not in names else "(a gap)"
    labels = np.array([*names, gap], dtype=object)[codes]
    return pd.Series(pd.Categorical(labels, list(dict.fromkeys([*names, gap])), ordered=True), column.index)


def bins(column: pd.Series, n_bins: int, weights: Floats, cuts: list[str]) -> tuple[Ints, list[str]]:
    """Each row's bin (-1 for a gap), and the bins' ranges. Equal values always share a bin."""
    known = column.notna().to_numpy()
    values, examples, ranks = np.unique(numeric(column[known]), return_index=True, return_inverse=True)
    if cuts:
        given = pd.Series(cuts, name=column.name)
        try:
            starts = Clock.of(column).numbers(given) if holds_times(column) else pd.to_numeric(given)
        except ValueError:
            raise InputError(
                f"`cuts` has {listing(cuts)}, which column {column.name!r} cannot hold."
            ) from None
        places = np.searchsorted(np.sort(starts), values, "right")
    else:
        mass = np.bincount(ranks, weights[known])
        places = ((np.cumsum(mass) - mass / 2) / (mass.sum() or 1) * n_bins).astype(int)
        # A value without weight joins the bin before it, so that no bin is empty.
        places = np.maximum.accumulate(np.where(mass > 0, places, places[np.argmax(mass > 0)]))
    _, firsts, places = np.unique(places, return_index=True, return_inverse=True)
    cells, lasts = column[known].iloc[examples], np.append(firsts[1:], len(values)) - 1
    ends = list(zip(cells.iloc[firsts], cells.iloc[lasts], strict=True))
    for digits in range(3, 18):  # the fewest that tell neighbouring bins apart
        texts = [dict.fromkeys(value_text(end, digits) for end in pair) for pair in ends]
        if len(set().union(*texts)) == sum(map(len, texts)):
            break
    codes = np.full(len(column), -1)
    codes[known] = places[ranks]
    return codes, [" to ".join(pair) for pair in texts]


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    for name, table in part["tests"].items():
        if np.isnan(p_value := of_term(table, term).iloc[0, -1]):  # adjusted, if there are several terms
            continue
        verdict = "differs" if p_value < 1 - findings.level else "does not clearly differ"
        groups = f"the groups of {findings.quoted(name)}"
        yield f"Compared directly, the average {verdict} between {groups} ({p_text(p_value)})."


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = f"Each group's average effect{POPULATIONS[part['target']][0]}. The intervals hold one at a time."
    guide += " The adjusted p-values test each against zero, allowing for all the estimates in its table."
    if not part["asked"]:
        guide += " The column was picked from these data, which tends to widen the gaps between its groups."
    for name, table in part["tables"].items():
        drawn = findings.labelled(few_terms(table))[["group", *STATISTICS]].rename(
            columns={"group": f"{findings.label(name)} "}
        )
        heading = f"Average effect by {findings.quoted(name)}"
        yield Section(f"average_by_{name}", heading, guide, partial(plots.plot_averages, drawn), table)
        if name in part["contrasts"]:
            question = "A test that all these groups have the same average effect."
            yield Section(f"equality_by_{name}", "", question, table=part["tests"][name])
            caveat = "These tests hold if the column was chosen before looking at the effects."
            yield Section(f"differences_by_{name}", "", caveat, table=part["contrasts"][name])
