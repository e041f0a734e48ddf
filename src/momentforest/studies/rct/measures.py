"""Mean squared prediction error over a sample's rows. Rows of one subgroup share a prediction."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.frame import Rows, Task
from momentforest.studies.rct.design import LEVELS, Sample, true_effect

_X1, _X2 = np.mgrid[1 : LEVELS + 1, 1 : LEVELS + 1].reshape(2, -1)


def _subgroup(data: Sample) -> np.ndarray:
    return (data["x1"].astype(np.intp) - 1) * LEVELS + data["x2"] - 1


def _mspe(task: Task, estimates: np.ndarray, groups: np.ndarray, sizes: np.ndarray) -> float:
    truth = true_effect(task.cell["design"], _X1[groups], _X2[groups])
    return float(np.average((estimates - truth) ** 2, weights=sizes[groups]))


def aggregate_forest(task: Task, data: Sample, leaves: Any) -> Rows:
    sizes = np.bincount(_subgroup(data), minlength=LEVELS**2)
    seen = np.flatnonzero(sizes)
    new = pd.DataFrame({"x1": _X1[seen], "x2": _X2[seen]})
    fit = leaves.aggregate()
    row = {"leaves": fit.n_leaves.mean(), "mspe": _mspe(task, fit.predict(new).to_numpy()[:, 0], seen, sizes)}
    if task.replication < task.finish.get("inverse_variance_replications", 0):
        weighted = leaves.aggregate("inverse_variance").predict(new).to_numpy()[:, 0]
        row["inverse_variance_mspe"] = _mspe(task, weighted, seen, sizes)
    return row


def estimate_directly(task: Task, data: Sample) -> Rows:
    """Least squares in each subgroup that has both arms, which is a difference in means."""
    arm = 2 * _subgroup(data) + data["w"]
    counts = np.bincount(arm, minlength=2 * LEVELS**2).reshape(-1, 2)
    sums = np.bincount(arm, weights=data["y"], minlength=2 * LEVELS**2).reshape(-1, 2)
    both = np.flatnonzero(counts.all(axis=1))
    means, sizes = sums[both] / counts[both], counts.sum(axis=1)
    return {
        "mspe": _mspe(task, means[:, 1] - means[:, 0], both, sizes),
        "covered": sizes[both].sum() / sizes.sum(),
    }
