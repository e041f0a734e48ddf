"""Figures 1-3: the mean estimated effect function against the true one."""

import pandas as pd
from matplotlib.figure import Figure

from momentforest.reporting.style import BLUE, VERMILION, new_figure


def figure_1(curves: pd.DataFrame) -> Figure:
    return _draw(curves, 0, "uniform")


def figure_2(curves: pd.DataFrame) -> Figure:
    return _draw(curves, 1, "uniform")


def figure_3(curves: pd.DataFrame) -> Figure:
    return _draw(curves, 1, "normal")


def _draw(curves: pd.DataFrame, noise_sd: int, law: str) -> Figure:
    panels = curves[(curves["noise_sd"] == noise_sd) & (curves["x"] == law)].groupby("n")
    figure, axes = new_figure(1, len(panels), height=2.4, sharey=True, squeeze=False)
    for axis, (n, curve) in zip(axes.flat, panels, strict=True):
        at = curve["at"]
        axis.plot(at, curve["truth"], "--", color=VERMILION, lw=1, zorder=3, label="True effect")
        axis.plot(at, curve["estimate"], color=BLUE, label="Mean estimate")
        axis.fill_between(
            at, curve["lower"], curve["upper"], color=BLUE, alpha=0.2, lw=0, label="95% of estimates"
        )
        axis.set(title=f"n = {n:,}", xlabel="x", xticks=[0, 0.5, 1])
    axes[0, 0].set_ylabel("Jump at the cutoff")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
