"""Error and coverage, design by design."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from momentforest.reporting.style import BLUE, GREEN, REFERENCE, VERMILION, new_figure, plain_log_ticks

_ESTIMATORS = {
    "default": ("Default forest", GREEN, "D"),
    "published": ("Published preset", BLUE, "o"),
    "econml": ("EconML", VERMILION, "^"),
}


def accuracy_by_design(table: pd.DataFrame) -> Figure:
    figure, (errors, coverage) = new_figure(1, 2, height=4.0, sharey=True)
    designs = list(table["design"].unique())
    for shift, (estimator, (label, color, marker)) in zip((-0.2, 0, 0.2), _ESTIMATORS.items(), strict=True):
        rows = table[table["estimator"] == estimator]
        places = np.array([designs.index(design) for design in rows["design"]]) + shift
        style = {"fmt": marker, "color": color, "ms": 4, "lw": 0.8}
        margin = rows["mse_mcse"].fillna(0)
        below = margin.clip(upper=0.9 * rows["mse"])  # the axis has no zero
        errors.errorbar(rows["mse"], places, xerr=[below, margin], label=label, **style)
        if rows["coverage"].notna().any():
            coverage.errorbar(
                100 * rows["coverage"], places, xerr=100 * rows["coverage_mcse"].fillna(0), **style
            )
    errors.set_yticks(range(len(designs)), [design.replace("_", " ") for design in designs])
    errors.set(xscale="log", xlabel="Mean squared error of the effect", ylim=(len(designs) - 0.5, -0.5))
    plain_log_ticks(errors.xaxis)
    coverage.axvline(95, **REFERENCE)
    coverage.set(xlabel="Rows covered by their 95% interval (%)")
    figure.legend(
        loc="outside upper center",
        ncols=len(_ESTIMATORS),
        title="Simulated data; bars are ± 1 Monte Carlo error",
    )
    return figure
