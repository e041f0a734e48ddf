"""The effect of 401(k) eligibility by income and age."""

import pandas as pd
from matplotlib.figure import Figure

from momentforest.reporting.style import COLORS, REFERENCE, new_figure

_PANELS = {
    "inc": ("Income ($1,000)", "age", "Age {:.0f}"),
    "age": ("Age (years)", "inc", "Income ${:.0f},000"),
}


def pension_effects(curves: pd.DataFrame) -> Figure:
    figure, axes = new_figure(1, 2, height=3.1, sharey=True)
    for axis, (along, (label, other, legend)) in zip(axes, _PANELS.items(), strict=True):
        lines = curves[curves["along"] == along].groupby(other)
        for (held, curve), color, dashes in zip(lines, COLORS, (":", "--", "-"), strict=False):
            axis.fill_between(curve[along], curve["lower"], curve["upper"], color=color, alpha=0.13, lw=0)
            axis.plot(curve[along], curve["estimate"], dashes, color=color, label=legend.format(held))
        axis.axhline(0, **REFERENCE)
        axis.set_xlabel(label)
        axis.legend(loc="upper left", reverse=True)
    axes[0].set_ylabel("Effect on assets ($1,000)")
    return figure
