"""Mean squared prediction error over new rows, which fall equally often in each of the 64 subgroups."""

from typing import Any

import numpy as np

from momentforest.studies.frame import Rows, Task
from momentforest.studies.rct.design import LEVELS, SUBGROUPS, Sample, subgroup_effects


def _subgroup(data: Sample) -> np.ndarray:
    """Each row's place in `SUBGROUPS`."""
    return (data["x1"].astype(np.intp) - 1) * LEVELS + data["x2"] - 1


def aggregate_forest(task: Task, data: Sample, leaves: Any) -> Rows:
    def squared_errors(fit: Any) -> np.ndarray:
        return (fit.predict(SUBGROUPS).to_numpy()[:, 0] - subgroup_effects(task)) ** 2

    fit = leaves.aggregate()
    errors = squared_errors(fit)
    row = {
        "leaves": fit.n_leaves.mean(),
        "mspe": errors.mean(),
        "sample_mspe": errors[_subgroup(data)].mean(),
    }
    if task.replication < task.finish.get("inverse_variance_replications", 0):
        row["inverse_variance_mspe"] = squared_errors(leaves.aggregate("inverse_variance")).mean()
    return row


def estimate_directly(task: Task, data: Sample) -> Rows:
    """Least squares in each subgroup that has both arms, which is a difference in means."""
    arm = 2 * _subgroup(data) + data["w"]
    counts = np.bincount(arm, minlength=2 * LEVELS**2).reshape(-1, 2)
    sums = np.bincount(arm, weights=data["y"], minlength=2 * LEVELS**2).reshape(-1, 2)
    both = counts.all(axis=1)
    means = sums[both] / counts[both]
    errors = (means[:, 1] - means[:, 0] - subgroup_effects(task)[both]) ** 2
    return {"mspe": errors.mean(), "covered": both.mean()}
