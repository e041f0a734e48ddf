"""The discontinuity in service and in ownership, and the forests' effects."""

import pandas as pd
from matplotlib.figure import Figure

from momentforest.reporting.style import new_figure
from momentforest.studies.applied.plots import draw_discontinuity, draw_forests


def mortgages_discontinuity(bins: pd.DataFrame) -> Figure:
    figure, axes = new_figure(1, 2, height=2.6)
    labels = ("Share who are veterans", "Share who own their home")
    draw_discontinuity(axes, bins, "Quarters born after the cutoff", labels)
    axes[0].set_title("First stage")
    axes[1].set_title("Reduced form")
    return figure


def mortgages_heterogeneity(effects: pd.DataFrame, forests: pd.DataFrame) -> Figure:
    titles = {"published": "Published preset", "default": "Default forest"}
    return draw_forests(effects, forests, titles, "Effect of service on ownership")
