"""The errors of Tables 1-4 as curves."""

import pandas as pd
from matplotlib.figure import Figure

from momentforest.reporting.style import BLUE, GREEN, GREY, INK, VERMILION, new_figure, plain_log_ticks

_CURVES = {
    "ols": ("OLS by subgroup", GREY, "s"),
    "inverse_variance": ("Inverse-variance weights", VERMILION, "^"),
    "published": ("Published preset", BLUE, "o"),
    "default": ("Default forest", GREEN, "D"),
}


def rct_errors(table: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2, 2, height=5.2)
    for axis, (design, rows) in zip(axes.flat, table.groupby("design", sort=False), strict=False):
        for estimator, (label, color, marker) in _CURVES.items():
            curve = rows[rows["estimator"] == estimator]
            error = 1.96 * curve["mspe_mcse"].fillna(0)
            below = error.clip(upper=0.9 * curve["mspe"])  # the axis has no zero
            axis.errorbar(
                curve["n"],
                curve["mspe"],
                [below, error],
                fmt=f"{marker}-",
                color=color,
                ms=3,
                lw=1,
                label=label,
            )
        printed = rows[rows["estimator"] == "published"]
        axis.plot(
            printed["n"], printed["mspe_published"], "o", color=INK, mfc="none", ms=8, label="Printed value"
        )
        axis.set(title=str(design).capitalize(), xscale="log", yscale="log")
        plain_log_ticks(axis.xaxis)
        plain_log_ticks(axis.yaxis)
    figure.supxlabel("Rows in the sample", size=9)
    figure.supylabel("Mean squared prediction error", size=9)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
