"""What was analysed: the rows, each column's role and how it was read, and the arms."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.data.coding import code_outcome
from momentforest.data.columns import factorize
from momentforest.data.describing import how_read, value_range
from momentforest.data.sample import rows_lost, select_rows
from momentforest.moments.first_stage import has_many_labels
from momentforest.reporting.comparison import counted_side
from momentforest.reporting.findings import STATISTICS, Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import (
    level_text,
    series,
    value_text,
)

#: These may be many, so they stand with the balance of the arms, after the findings.
COVARIATES = ("splitting column", "control")
_MOST_LEVELS = 4


def compute(subject: Subject, earlier: Parts) -> Part:
    names = subject.columns(*(role for role in subject.roles if role not in COVARIATES))
    covariates = {
        role: [subject.quoted(name) for name in subject.columns(role)]
        for role in COVARIATES
        if subject.columns(role)
    }
    return {
        "labels": dict(subject.labels),
        "columns": describe_columns(subject, names),
        "covariates": covariates,
        "arms": _arms(subject),
        "sizes": subject.sizes(),
        "clusters": {name: _cluster_sizes(subject, name) for name in subject.columns("cluster")},
        "weighted": "weights" in subject.sampling,
        "absorbed": [subject.quoted(name) for name in subject.columns("fixed effect")],
        **_own_rows(subject),
    }


def _own_rows(subject: Subject) -> Part:
    """If one outcome's gaps cost another rows: a sentence on that, and each outcome's pooled fit alone."""
    if len(outcomes := subject.columns("outcome")) < 2 or subject.settings.get("lost") == "adjust":
        return {}
    model, tables = subject.model, []
    with quietly():
        others = [name for name in model.columns if name not in outcomes]
        usable = select_rows(subject.data, others, **subject.sampling).frame
        if not (lost := rows_lost(usable[outcomes], subject.quoted)):
            return {}
        for name in outcomes:
            with suppress(InputError):  # its further rows may hold what the model cannot use
                fit = replace(model, outcome=name).fit(subject.data, **subject.sampling)
                table = fit.tidy(subject.level).assign(outcome=name, n=fit.n)
                tables.append(table[["outcome", *STATISTICS, "n"]])
    return {"rows_lost": lost, "own_rows": pd.concat(tables, ignore_index=True) if tables else None}


def describe_columns(subject: Subject, names: list[str]) -> pd.DataFrame:
    """A line for each column, on the rows used."""
    lines = [
        (
            name,
            subject.labels.get(name, ""),
            ", ".join(role for role, columns in subject.roles.items() if name in columns),
            _reading(subject, name),
            _values(subject, name),
        )
        for name in names
    ]
    table = pd.DataFrame(lines, columns=["column", "label", "role", "read as", "values"])
    return table if any(table["label"]) else table.drop(columns="label")


def _reading(subject: Subject, name: str) -> str:
    grouping = name in subject.columns("cluster", "fixed effect", "unit")
    read = how_read(subject.used, name, grouping or subject.holds_labels(name))
    if name in subject.columns("treatment", "instrument") and not has_many_labels(subject.used[name]):
        levels = subject.coded(name).levels
        coding = f"{len(levels)} arms, base {level_text(levels[0])}" if levels else "a dose"
        return coding if read == "0 or 1" else f"{read}; {coding}"
    if name in subject.columns("outcome") and (side := counted_side(subject, name)):
        return f"{read}; {side} counts as 1"
    return read


def _values(subject: Subject, name: str) -> str:
    column = subject.used[name].dropna()
    if subject.holds_labels(name) or (ends := value_range(column)) is None:
        levels = [value_text(level, 6) for level in factorize(column)[1]]
        return ", ".join(levels[:_MOST_LEVELS]) + ", …" * (len(levels) > _MOST_LEVELS)
    low, high = (value_text(end, 4) for end in ends)
    return {1: low, 2: f"{low}, {high}"}.get(column.nunique(), f"{low} to {high}")


def _cluster_sizes(subject: Subject, name: str) -> str:
    sizes = np.bincount(factorize(subject.used[name])[0])
    spread = f"{sizes.min():,}" + f" to {sizes.max():,}" * int(sizes.max() > sizes.min())
    return f"{len(sizes):,}, of {spread} rows each"


def _arms(subject: Subject) -> pd.DataFrame | None:
    """Each arm's size and mean outcomes. With an instrument the arms are its own, and show the take-up."""
    if (name := subject.assigned) is None or (coded := subject.coded(name)).arms is None:
        return None
    measured = {
        outcome: code_outcome(subject.used[outcome], quiet=True).values
        # The mean of censored times would mislead.
        for outcome in subject.columns("event") or subject.columns("outcome")
    }
    for treatment in subject.columns("treatment") if subject.columns("instrument") else ():
        taken = subject.coded(treatment)
        measured |= dict(zip(taken.terms, taken.values.T, strict=True))
    lines = []
    for arm, level in enumerate(coded.levels):
        rows = coded.arms == arm
        means = {
            f"mean of {subject.quoted(column)}": np.average(values[seen], weights=subject.weights[seen])
            for column, values in measured.items()
            if (seen := rows & ~np.isnan(values)).any()
        }
        called = value_text(level) + " (base)" * (arm == 0)
        lines.append({subject.quoted(name): called, **subject.sizes(rows), **means})
    return pd.DataFrame(lines)


def caution(part: Part, findings: Findings) -> Iterator[str]:
    if "rows_lost" in part:
        yield part["rows_lost"]
        yield "tables/own_rows.csv has each outcome on its own rows; for a report on one, name it alone."


def show(part: Part, findings: Findings) -> Iterator[Section]:
    facts = {"Rows": f"{findings.n_used:,} used, of {findings.n_given:,} in the file"}
    if part["sizes"]["n"] != findings.n_used:
        facts["Observations"] = f"{part['sizes']['n']:,}, counting each row by its frequency"
    facts |= {f"Left out: {reason}": f"{count:,}" for reason, count in findings.dropped.items()}
    facts |= {f"Clusters of {findings.quoted(name)}": sizes for name, sizes in part["clusters"].items()}
    for role, names in part["covariates"].items():
        facts[f"{role.capitalize()}s"] = series(names)
    for other in findings.parts.values():
        facts |= other.get("opening", {})
    yield Section("columns", "What was analysed", facts=facts, table=part["columns"])
    if part["arms"] is not None:
        guide = "These means are weighted. " * part["weighted"]
        if part["absorbed"]:
            guide += (
                f"The estimate compares rows within levels of {series(part['absorbed'])}; these means do not."
            )
        yield Section("arms", "", guide, table=part["arms"])
    if "rows_lost" in part:
        guide = f"{part['rows_lost']} These are the pooled estimates with one outcome at a time."
        yield Section("own_rows", "Each outcome on its own rows", guide, table=part["own_rows"])
