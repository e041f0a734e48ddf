"""Numbers, values and intervals as a report's sentences give them."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.display import format_value

#: Each population as it ends "the average ...", and as it begins a sentence.
POPULATIONS = {
    "all": ("", ""),
    "treated": (" on the treated", "Among the treated"),
    "untreated": (" on the untreated", "Among the untreated"),
    "overlap": (" where arms overlap", "Where the arms overlap"),
    "compliers": (" among compliers", ""),  # the design's own words name them
}


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def number(value: float) -> str:
    return format_value(value, digits=3)


def alike(*values: float) -> list[str]:
    """Numbers to be read together, with the decimals that give the largest three digits."""
    largest = max(map(abs, values))
    if not 1e-4 <= largest < 1e12:
        return [number(value) for value in values]
    decimals = max(0, 2 - math.floor(math.log10(largest)))
    return [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values]


_DOUBTS = {
    "overlap": "some rows have no counterparts in another arm",
    "estimand": "the design does not show the effects that it needs",
    "confounding": "a column that was named is not adjusted for",
    "attrition": "lost outcomes may bias it",
    "weak_instrument": "the instrument is weak",
    "few_units": "a few rows or clusters carry it",
    "unsteady": "its method is in doubt here",
    "outdated": "an earlier version made the fit",
}


def doubts(cautions: Iterable[Caution]) -> str:
    """Why a gain is no evidence, as a clause; empty if nothing says so."""
    kinds = {each.kind for each in cautions}
    return series([text for kind, text in _DOUBTS.items() if kind in kinds])


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def value_text(value: Any, digits: int = 15) -> str:
    """A cell of the user's data: a year without a separator, a date without its midnight."""
    if pd.isna(value):
        return "missing"
    if isinstance(value, pd.Timestamp):
        return str(value.date() if value == value.normalize() else value)
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 10**digits <= abs(float(value)) < 1e15 else f"{value + 0.0:.{digits}g}"
    return str(value)


def level_text(level: Any) -> str:
    """A level within a sentence: a label in quotation marks, and a number without."""
    return value_text(level) if isinstance(level, Real) else f"“{value_text(level)}”"


def series(items: Sequence[str], most: int = 4) -> str:
    """Such as "a, b and c"."""
    items = [*items[: most - 1], f"{len(items) - most + 1} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def interval_text(row: pd.Series, level: float) -> str:
    """The sentence that follows an estimate."""
    if np.isnan([row["lower"], row["upper"]]).any():
        return "The data allow no interval for it, so it may be noise; the warnings say why."
    side = "above" if row["lower"] > 0 else "below" if row["upper"] < 0 else None
    verdict = f"wholly {side} zero" if side else "which includes zero"
    return f"Its {percent(level)} interval is {number(row['lower'])} to {number(row['upper'])}, {verdict}."
