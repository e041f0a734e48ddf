"""Figures of differences between groups, of the gain from targeting, and of who gains most."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from momentforest.core.display import format_value
from momentforest.core.errors import InputError
from momentforest.reporting._fitting import fitted
from momentforest.reporting._plots import (
    _INTERVAL,
    _legend,
    _list_height,
    _name_rows,
    _panels,
    _table,
    _whiskers,
)
from momentforest.reporting.style import BLUE, REFERENCE, SKY

_MOST_TRAITS = 15


@fitted
def plot_contrasts(table: pd.DataFrame) -> Figure:
    """The differences between groups' averages, from ``fit.average(by=...).contrasts()``."""
    table = _table(table, ("group", "versus", *_INTERVAL), "average(by=...).contrasts()")
    figure, panels = _panels(table, _list_height(table["term"].value_counts().max()))
    for axes, term, rows in panels:
        _whiskers(axes, [f"({a}) − ({b})" for a, b in zip(rows["group"], rows["versus"], strict=True)], rows)
        axes.set_xlabel(f"Difference and interval: {term}")
    return figure


def plot_targeting(result: Any, level: float = 0.95) -> Figure:
    """The targeting or Qini curve and the area under it, from ``fit.targeting()``."""
    if not hasattr(result, "weighting"):
        raise InputError("This figure needs the result of targeting().")
    return plot_gains(result.curve(level), result.tidy(level), result.weighting)


@fitted
def plot_gains(curve: pd.DataFrame, areas: pd.DataFrame, weighting: str) -> Figure:
    figure, panels = _panels(curve)
    qini = weighting == "qini"
    for axes, term, rows in panels:
        points = rows[["share", "estimate", "lower", "upper"]].to_numpy()
        share, estimate, lower, upper = (np.vstack([np.zeros(4), points]) if qini else points).T
        axes.fill_between(share, lower, upper, color=SKY, alpha=0.45, lw=0, label="Interval at each share")
        axes.plot(share, estimate, "o-", color=BLUE, label="Treating by priority", clip_on=False)
        axes.axhline(0, label="Choosing at random", **REFERENCE)
        area = areas[areas["term"] == rows["term"].iloc[0]].iloc[0]
        middle, low, high = (format_value(area[name], digits=3) for name in ("estimate", "lower", "upper"))
        axes.set(
            xlim=(0, 1),
            xlabel="Share of rows treated",
            ylabel=f"{'Gain per row' if qini else 'Effect above the average'}: {term}",
            title=f"{'Qini coefficient' if qini else 'AUTOC'} {middle}" + f" ({low} to {high})" * bool(low),
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure)
    return figure


@fitted
def plot_profile(table: pd.DataFrame) -> Figure:
    """The columns in which the most and the least affected differ most, from ``fit.profile()``."""
    table = _table(table, ("term", "column", "least", "most", "standardized"), "profile()")
    figure, panels = _panels(table, _list_height(min(table["term"].value_counts().max(), _MOST_TRAITS)))
    for axes, term, rows in panels:
        rows = rows.sort_values("standardized", key=abs, ascending=False, kind="stable").head(_MOST_TRAITS)
        bars = axes.barh(range(len(rows)), rows["standardized"].fillna(0), height=0.65, color=BLUE)
        means = rows[["most", "least"]].map(format_value, digits=3).to_numpy()
        axes.bar_label(bars, [f"{most} vs {least}" for most, least in means], padding=3, fontsize=8)
        axes.axvline(0, **REFERENCE)
        _name_rows(axes, list(rows["column"]))
        axes.use_sticky_edges = False
        axes.margins(x=0.45)
        axes.set_xlabel(f"Ranked first less last, in standard deviations: {term}")
    return figure
