"""A tree's splits, and its error over the whole space of covariates."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.frame import Rows, Task
from momentforest.studies.rdd.design import stretch, true_effect

# A lattice that is fine in x2, where a misplaced threshold does its damage in a thin strip.
_STEPS = np.arange(9000)
_POINTS = pd.DataFrame({"x1": _STEPS * 0.618034 % 1, "x2": (_STEPS + 0.5) / len(_STEPS), "x3": _STEPS % 3})


def aggregate_forest(task: Task, data: pd.DataFrame, leaves: Any) -> Rows:
    fit = leaves.aggregate()
    points = _POINTS.assign(x2=stretch(task, _POINTS["x2"].to_numpy()))
    truth = true_effect(points["x2"].to_numpy(), points["x3"].to_numpy())
    nodes = fit.nodes()
    columns, thresholds = nodes["column"].to_numpy(), nodes["threshold"].to_numpy()
    on_x2 = thresholds[columns == "x2"]
    return {
        "min_leaf": fit.options.min_leaf,
        "leaves": fit.n_leaves[0],
        "discrete_splits": np.sum(columns == "x3"),
        "continuous_splits": np.isfinite(thresholds).sum(),
        "x2_first": columns[0] == "x2",
        "threshold": on_x2.mean() if len(on_x2) else np.nan,
        "rmspe": np.sqrt(np.mean((fit.predict(points).to_numpy()[:, 0] - truth) ** 2)),
    }
