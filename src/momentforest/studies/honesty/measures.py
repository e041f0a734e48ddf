"""How often the leaves' intervals hold the truth."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.frame import Rows, Task
from momentforest.studies.honesty.design import draw_people, true_effect

_POPULATION = 10_000


def aggregate_forest(task: Task, data: pd.DataFrame, leaves: Any) -> Rows:
    fit, people = leaves.aggregate(), draw_people(task.rng("population"), _POPULATION)
    leaf, truth = fit.apply(people).to_numpy() - 1, true_effect(people)
    estimate, se, lower, upper = fit.leaves()[["estimate", "se", "lower", "upper"]].to_numpy().T
    sizes = np.bincount(leaf, minlength=len(estimate))
    seen = sizes > 0
    mean = np.bincount(leaf, truth, len(estimate)) / np.maximum(sizes, 1)
    return {
        "leaves": len(estimate),
        "leaf_coverage": ((lower <= mean) & (mean <= upper))[seen].mean(),
        "point_coverage": ((lower[leaf] <= truth) & (truth <= upper[leaf])).mean(),
        "squared_t": (((estimate - mean) / se)[seen] ** 2).mean(),
    }
