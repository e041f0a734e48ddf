"""The error of an estimated effect function under the law of x, and its values on a grid."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.frame import Rows, Task
from momentforest.studies.sine.design import leaf_model, panel, quantile, true_effect

GRID = np.linspace(0, 1, 65)
CURVE = [f"effect_{position}" for position in range(len(GRID))]
_N_POINTS = 2000


@cache
def _points(law: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Evenly spaced quantiles of x followed by the grid, and the true effect at the quantiles."""
    x = quantile(law, (np.arange(_N_POINTS) + 0.5) / _N_POINTS)
    return pd.DataFrame({"x": np.concatenate([x, GRID])}), true_effect(x)


def aggregate_forest(task: Task, data: pd.DataFrame, leaves: Any) -> Rows:
    return _measure(task, leaves.aggregate())


def estimate_directly(task: Task, data: pd.DataFrame) -> Rows:
    """The default forest, in one step, which centres once and so costs half as much."""
    options: dict[str, Any] = {
        "seed": task.seed,
        "n_jobs": task.threads,
        "n_trees": task.settings.get("n_trees"),
    }
    return _measure(task, mf.MomentForest(leaf_model(task), ["x"], **options).fit(panel(task, data)))


def _measure(task: Task, fit: Any) -> Rows:
    points, truth = _points(task.options["x"])
    estimates = fit.predict(points).to_numpy()[:, 0]
    return {
        **task.options,
        "min_leaf": fit.options.min_leaf,
        "leaves": fit.n_leaves.mean(),
        "rmspe": np.sqrt(np.mean((estimates[:_N_POINTS] - truth) ** 2)),
        **dict(zip(CURVE, estimates[_N_POINTS:], strict=True)),
    }
