"""Figures of the arms' mean outcomes, their comparisons, and a dose-response curve."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from momentforest.core.errors import InputError
from momentforest.reporting._fitting import fitted
from momentforest.reporting._plots import (
    _INTERVAL,
    _label,
    _legend,
    _list_height,
    _name_rows,
    _panels,
    _table,
)
from momentforest.reporting.style import BLUE, COLORS, MARKERS, REFERENCE, SKY
from momentforest.reporting.wording import value_text


def _named(rows: pd.DataFrame, empty: str = "") -> list[str]:
    """Each line by its labels, which stand before `term`."""
    labels = rows.iloc[:, : list(rows.columns).index("term")]
    return [
        ", ".join(
            value_text(value) if name == "arm" else f"{name} = {value_text(value)}" for name, value in row
        )
        or empty
        for row in (zip(labels, values, strict=True) for values in labels.to_numpy(object))
    ]


@fitted
def plot_levels(result: Any) -> Figure:
    """Each arm's mean outcome, from ``fit.levels()``."""
    table = _table(result, ("arm", *_INTERVAL), "levels()")
    figure, panels = _panels(table, _list_height(table["term"].value_counts().max()))
    for axes, term, rows in panels:
        for at, arm in enumerate(rows["arm"].unique()):
            places, color = np.flatnonzero(rows["arm"] == arm), COLORS[at % len(COLORS)]
            lines = rows.iloc[places]
            axes.hlines(places, lines["lower"], lines["upper"], color=color)
            axes.plot(lines["estimate"], places, MARKERS[at % len(MARKERS)], color=color)
        _name_rows(axes, _named(rows))
        axes.set_xlabel(f"Mean and interval: {term}")
    return figure


@fitted
def plot_comparison(result: Any) -> Figure:
    """The difference or ratio between two arms, from ``fit.compare()``."""
    table = _table(result, _INTERVAL, "compare()")
    figure, panels = _panels(table, _list_height(table["term"].value_counts().max()) + 0.2)
    is_ratio = "lift" in table
    for axes, term, rows in panels:
        axes.hlines(range(len(rows)), rows["lower"], rows["upper"], color=BLUE)
        axes.plot(rows["estimate"], range(len(rows)), "o", color=BLUE)
        axes.axvline(1 * is_ratio, **REFERENCE)
        _name_rows(axes, _named(rows, "Overall"))
        axes.set_xlabel(f"{'Ratio' if is_ratio else 'Difference'} and interval: {term}")
    return figure


def plot_dose_response(result: Any, level: float = 0.95) -> Figure:
    """The mean outcome at each dose with a band for the whole curve, from ``fit.dose_response()``."""
    if not hasattr(result, "linearity_test"):
        raise InputError("This figure needs the result of dose_response().")
    return plot_curve(with_band(result, level), result.smooth, result.treatment)


def with_band(result: Any, level: float) -> pd.DataFrame:
    band = result.tidy(level, simultaneous=True)
    return (
        result.tidy(level).drop(columns="p_value").assign(band_lower=band["lower"], band_upper=band["upper"])
    )


@fitted
def plot_curve(table: pd.DataFrame, smooth: np.ndarray, treatment: str) -> Figure:
    """A dose that has a level of its own is a point apart."""
    figure, panels = _panels(table.assign(smooth=smooth).sort_values("dose", kind="stable"))
    for axes, term, rows in panels:
        curve, apart = rows[rows["smooth"]], rows[~rows["smooth"]]
        if len(curve) < 4:
            curve, apart = rows[:0], rows
        for prefix, alpha, label in (
            ("band_", 0.3, "Band for all doses"),
            ("", 0.65, "Interval at each dose"),
        ):
            ends = [f"{prefix}lower", f"{prefix}upper"]
            axes.fill_between(
                curve["dose"], *curve[ends].to_numpy().T, lw=0, label=label, color=SKY, alpha=alpha
            )
            axes.vlines(apart["dose"], *apart[ends].to_numpy().T, lw=7, color=SKY, alpha=alpha)
        axes.plot(curve["dose"], curve["estimate"], color=BLUE)
        axes.plot(apart["dose"], apart["estimate"], "o", color=BLUE)
        axes.set(xlabel=_label(treatment, 70), ylabel=f"Mean: {term}")
    _legend(figure)
    return figure
