"""Survival curves by arm."""

from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from momentforest.reporting._fitting import fitted
from momentforest.reporting._plots import _label, _legend, _table
from momentforest.reporting.style import COLORS, MARKERS, new_figure
from momentforest.reporting.wording import value_text


@fitted
def plot_survival_curves(result: Any) -> Figure:
    """Each arm's adjusted survival with its intervals, from ``fit.survival_curves()`` or its ``tidy()``."""
    table = _table(result, ("term", "arm", "time", "estimate", "lower", "upper"), "survival_curves().tidy()")
    figure, axes = new_figure()
    for (arm, rows), color, marker in zip(table.groupby("arm", sort=False), cycle(COLORS), cycle(MARKERS)):
        start = [1.0] * int(rows["time"].min() > 0)
        times = [0.0] * len(start) + list(rows["time"])
        estimate, lower, upper = (start + list(rows[name]) for name in ("estimate", "lower", "upper"))
        axes.fill_between(times, lower, upper, color=color, alpha=0.15, linewidth=0)
        axes.plot(
            times, estimate, color=color, marker=marker, markersize=3, label=_label(f"Arm {value_text(arm)}")
        )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel=_label(table["term"].iloc[0], 70), ylabel="Still without the event", xlim=0)
    _legend(figure)
    return figure
