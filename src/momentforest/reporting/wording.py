"""Findings in plain words, claiming no more than their intervals and tests allow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from momentforest.core.display import format_value
from momentforest.reporting.findings import Findings

_MOST_TERMS = 6


def sentences(findings: Findings) -> list[str]:
    """One short paragraph for each of the first few terms."""
    summary = findings.summary
    quantity = "average" if (summary["quantity"] == "average").any() else summary["quantity"].iloc[0]
    headline = summary[summary["quantity"] == quantity]
    noun = f"average {findings.parts['parameter']}" if quantity == "average" else "estimate"
    paragraphs = []
    for _, row in headline.head(_MOST_TERMS).iterrows():
        parts = [_estimate(row, findings.level, noun)]
        if findings.kind == "forest":
            parts += _differences(findings, row["term"])
        paragraphs.append(" ".join(parts))
    if len(headline) > _MOST_TERMS:
        paragraphs.append(f"The tables have {len(headline) - _MOST_TERMS} more terms.")
    return paragraphs


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def _number(value: float) -> str:
    return format_value(value, digits=3)


def _p(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _estimate(row: pd.Series, level: float, noun: str) -> str:
    start = f"The {noun} for “{row['term']}” is {_number(row['estimate'])}"
    if np.isnan([row["lower"], row["upper"]]).any():
        return f"{start}; its uncertainty could not be measured."
    side = "above" if row["lower"] > 0 else "below" if row["upper"] < 0 else None
    verdict = f"wholly {side} zero" if side else "which includes zero"
    interval = f"{_number(row['lower'])} to {_number(row['upper'])}"
    return f"{start}. Its {percent(level)} interval is {interval}, {verdict}."


def _differences(findings: Findings, term: str) -> Iterator[str]:
    parts = findings.parts
    effects = _of_term(parts["effects"], term)
    low, high = effects["estimate"].quantile([0.05, 0.95])
    spread = f"nine rows in ten have an estimate between {_number(low)} and {_number(high)}"
    if flat := _number(low) == _number(high):
        spread = f"the forest gives about {_number(low)} for nearly every row"
    p_value = parts["test"].set_index("term")["p_value"].get(term, np.nan) if "test" in parts else np.nan
    if np.isnan(p_value):
        yield f"Whether it differs between rows could not be tested; {spread}."
        return
    if p_value >= 1 - findings.level:
        yield f"The data give no clear sign that it differs between rows ({_p(p_value)})."
        if not flat:
            yield f"Although {spread}, that spread may be noise."
        return
    yield f"It differs between rows ({_p(p_value)}): {spread}."
    if (importance := parts["importance"]).any() and len(importance) > 1:
        yield f"The differences go most with “{importance.idxmax()}”."
    if "tree" in parts and len(leaves := _of_term(parts["tree"]["leaves"], term).dropna()) > 1:
        top, bottom = (
            leaves.loc[index] for index in (leaves["estimate"].idxmax(), leaves["estimate"].idxmin())
        )
        yield (
            f"In the summary tree it is highest, at {_number(top['estimate'])}, where {top['rule']}; and "
            f"lowest, at {_number(bottom['estimate'])}, where {bottom['rule']}."
        )
    above, below = (effects["lower"] > 0).mean(), (effects["upper"] < 0).mean()
    yield f"A row's own interval lies above zero for {above:.0%} of rows, and below zero for {below:.0%}."


def _of_term(table: pd.DataFrame, term: str) -> pd.DataFrame:
    return table[table["term"] == term]
