"""Figures of the bootstrap studies."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from momentforest.reporting.style import (
    COLORS,
    INK,
    MARKERS,
    PALE,
    REFERENCE,
    new_figure,
    plain_log_ticks,
    styled,
)

SCHEMES = {
    "efron": "Efron",
    "bayesian": "Bayesian",
    "gamma": "Gamma(4)",
    "double": "Double",
    "jackknife": "Jackknife",
    "lognormal": "Lognormal",
    "none": "Wald",
}
SCORES = {"plr": "PLR", "ate": "IRM", "att": "IRM,\ntreated", "pliv": "PLIV", "iivm": "IIVM", "qte": "QTE"}


def _look(scheme: str) -> dict[str, str]:
    position = list(SCHEMES).index(scheme)
    return {"color": COLORS[position], "marker": MARKERS[position], "label": SCHEMES[scheme]}


def _legend(figure: Figure, *panels: Axes) -> None:
    entries = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    n_columns = 6 if max(map(len, entries)) < 12 else 3
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=n_columns, columnspacing=1
    )


def _sample_sizes(axes: Axes, table: pd.DataFrame) -> None:
    axes.set(xscale="log", xlabel="Rows, n", xticks=table["n"].unique())
    plain_log_ticks(axes.xaxis)
    axes.tick_params(axis="x", which="minor", length=0)


@styled()
def dml_coverage_by_score(coverage: pd.DataFrame) -> Figure:
    table = coverage.query(
        "design == 'linear' and learner == 'lasso' and variant == 'standard' and scheme != 'lognormal'"
    )
    sizes = sorted(table["n"].unique())
    figure, panels = new_figure(2, len(sizes), height=4.8, sharey=True, sharex=True, squeeze=False)
    for row, interval in zip(panels, ("percentile", "studentized"), strict=True):
        row[0].set_ylabel("Coverage, %")
        for axes, n in zip(row, sizes, strict=True):
            shown = table[(table["n"] == n) & table["interval"].isin([interval, "wald"])]
            axes.axhspan(93, 97, color=PALE, zorder=0)
            axes.axhline(95, **REFERENCE)
            for offset, (scheme, cells) in zip(
                np.linspace(-0.3, 0.3, 6), shown.groupby("scheme", sort=False), strict=False
            ):
                x = cells["score"].map(list(SCORES).index) + offset
                y, margin = 100 * cells["coverage"], 200 * cells["coverage_mcse"]
                axes.errorbar(x, y, margin, linestyle="", elinewidth=0.6, markersize=3.2, **_look(scheme))
            axes.set_xticks(range(len(SCORES)), SCORES.values())
            axes.set_title(f"{interval.capitalize()}, n = {n:,}")
            axes.grid(False, axis="x")
    _legend(figure, panels[0, 0])
    return figure


@styled()
def dml_theorem(laws: pd.DataFrame) -> Figure:
    figure, (left, right) = new_figure(1, 2)
    for scheme, rows in laws.groupby("scheme", sort=False):
        for axes, measure in ((left, "distance"), (right, "bootstrap_remainder")):
            axes.errorbar(
                rows["n"], rows[measure], 2 * rows[f"{measure}_mcse"], elinewidth=0.6, **_look(scheme)
            )
        if scheme == "gamma":
            left.plot(
                rows["n"],
                rows["distance_without_c"],
                ":",
                **_look(scheme) | {"label": "Gamma(4), c omitted"},
                mfc="white",
            )
    first = laws.drop_duplicates("n")
    left.plot(first["n"], first["floor"], **REFERENCE, label="Simulation noise")
    right.errorbar(
        first["n"],
        first["remainder"],
        2 * first["remainder_mcse"],
        color=INK,
        marker="X",
        elinewidth=0.6,
        label="The estimate itself",
    )
    left.set(title="Bootstrap law against sampling law", ylabel="Mean Kolmogorov distance", ylim=(0, None))
    right.set(title="The linear form's remainder", ylabel="Mean |remainder| × √n", ylim=(0, None))
    for axes in (left, right):
        _sample_sizes(axes, laws)
    _legend(figure, left, right)
    return figure


@styled()
def dml_weight_rates(weights: pd.DataFrame) -> Figure:
    figure, (left, right) = new_figure(1, 2, height=3.2)
    for scheme, rows in weights.groupby("scheme", sort=False):
        for axes, measure in ((left, "a_n"), (right, "a_n_over_rate")):
            axes.errorbar(
                rows["n"], rows[measure], 2 * rows[f"{measure}_mcse"], elinewidth=0.6, **_look(scheme)
            )
    left.set(title="The largest weight", ylabel="aₙ = E max W / √n", yscale="log")
    right.set(title="Over its predicted order", ylabel="aₙ / predicted order", ylim=(0, None))
    plain_log_ticks(left.yaxis)
    for axes in (left, right):
        _sample_sizes(axes, weights)
    _legend(figure, left)
    return figure
