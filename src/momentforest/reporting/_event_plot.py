"""An event study: effects by periods since adoption."""

from itertools import count
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from momentforest.reporting._fitting import fitted
from momentforest.reporting._plots import _legend, _table
from momentforest.reporting.style import BLUE, GREY, REFERENCE, SKY, new_figure


@fitted
def plot_event_study(result: Any, band: Any = None) -> Figure:
    """Effects before and after adoption, from ``fit.event_study()`` or its ``tidy()``.

    `band` is drawn behind the intervals: the table of its ``bootstrap().tidy(simultaneous=True)``.
    """
    columns = ("event_time", "estimate", "lower", "upper")
    table = _table(result, columns, "event_study().tidy()")
    figure, axes = new_figure()
    axes.use_sticky_edges = False
    if band is not None:
        band = _table(band, columns, "event_study().bootstrap().tidy(simultaneous=True)")
        heights = band["upper"] - band["lower"]
        axes.bar(band["event_time"], heights, 0.45, band["lower"], color=SKY, alpha=0.35, label="Joint band")
    after = table["event_time"] >= 0
    for rows, color, label in (
        (table[~after], GREY, "Before adoption"),
        (table[after], BLUE, "From adoption"),
    ):
        if len(rows):
            axes.vlines(rows["event_time"], rows["lower"], rows["upper"], color=color)
            axes.plot(rows["event_time"], rows["estimate"], "o", color=color, label=label)
    times = set(table["event_time"])
    reference = next(time for time in count(-1, -1) if time not in times)  # earlier than −1 with anticipation
    axes.plot(reference, 0, "o", color=GREY, markerfacecolor="white", label="Reference")
    axes.axhline(0, **REFERENCE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Periods since adoption", ylabel="Effect and interval")
    _legend(figure)
    return figure
