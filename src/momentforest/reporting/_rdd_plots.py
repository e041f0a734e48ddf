"""The figures of a regression discontinuity, from the tables of `RDDChecks`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from momentforest.reporting._fitting import fitted
from momentforest.reporting._plots import _label, _legend, _panels, _table
from momentforest.reporting.style import BLUE, INK, REFERENCE, SKY, VERMILION, new_figure


@fitted
def plot_discontinuity(bins: pd.DataFrame, curves: pd.DataFrame, running: str = "Running variable") -> Figure:
    """Binned means and the fit on each side, from ``checks.bins()`` and ``checks.curves()``."""
    bins = _table(bins, ("variable", "distance", "mean"), "RDDChecks.bins()")
    curves = _table(curves, ("variable", "side", "distance", "fitted"), "RDDChecks.curves()")
    figure, panels = _panels(bins.assign(term=bins["variable"]))
    for axes, variable, rows in panels:
        axes.plot(rows["distance"], rows["mean"], "o", color=BLUE, markersize=3.5, label="Mean in a bin")
        fitted = curves[curves["variable"] == rows["variable"].iloc[0]]
        for label, (_, side) in zip(("Local fit", None), fitted.groupby("side"), strict=False):
            axes.plot(side["distance"], side["fitted"], color=VERMILION, label=label)
        axes.axvline(0, **REFERENCE)
        axes.set(xlabel=f"{_label(running)}: distance from the cutoff", ylabel=variable)
    _legend(figure)
    return figure


@fitted
def plot_bandwidths(table: pd.DataFrame, chosen: float | None = None) -> Figure:
    """The estimate and its interval at each bandwidth, from ``checks.bandwidths()``."""
    table = _table(table, ("bandwidth", "estimate", "lower", "upper"), "RDDChecks.bandwidths()")
    figure, axes = new_figure(height=2.6)
    used = np.isclose(table["bandwidth"], np.nan if chosen is None else chosen, atol=0)
    for rows, color, label in (
        (table[~used], BLUE, "Another bandwidth"),
        (table[used], VERMILION, "The one used"),
    ):
        if len(rows):
            axes.vlines(rows["bandwidth"], rows["lower"], rows["upper"], color=color)
            axes.plot(rows["bandwidth"], rows["estimate"], "o", color=color, label=label)
    axes.axhline(0, **REFERENCE)
    axes.set(xlabel="Bandwidth", ylabel="Estimate and interval")
    if used.any():
        _legend(figure)
    return figure


@fitted
def plot_density(table: pd.DataFrame, running: str = "Running variable") -> Figure:
    """The running variable's histogram and the density test's fit, from ``checks.density()``."""
    table = _table(table, ("side", "distance", "width", "density", "fitted"), "RDDChecks.density()")
    if (fitted := table["fitted"].notna()).any():  # the far tails would squeeze the cutoff out of sight
        table = table[table["distance"].abs() <= 2 * table["distance"][fitted].abs().max()]
    figure, axes = new_figure(height=2.8)
    for _, side in table.groupby("side"):
        half = side["width"].iloc[0] / 2
        edges = [*(side["distance"] - half), side["distance"].iloc[-1] + half]
        axes.stairs(side["density"], edges, fill=True, color=SKY, alpha=0.6)
        axes.plot(side["distance"], side["fitted"], color=INK)
    axes.axvline(0, **REFERENCE)
    axes.set(xlabel=f"{_label(running)}: distance from the cutoff", ylabel="Density")
    return figure
