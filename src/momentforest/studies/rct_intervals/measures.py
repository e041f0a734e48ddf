"""How often the subgroups' 95% intervals hold their true effects."""

import pandas as pd

from momentforest.studies.frame import Rows, Task
from momentforest.studies.rct.design import SUBGROUPS, Sample, grow_structure, subgroup_effects


def estimate_directly(task: Task, data: Sample) -> Rows:
    """The paper's standard errors (§5): the whole forest is regrown on each resample of the rows."""
    fit = grow_structure(task, data).estimate(pd.DataFrame(data, copy=False)).aggregate()
    table = fit.bootstrap(n_draws=task.finish["n_draws"], seed=task.seed).tidy(SUBGROUPS)
    estimate, se, lower, upper = table[["estimate", "se", "lower", "upper"]].to_numpy().T
    truth = subgroup_effects(task)
    covered = (lower <= truth) & (truth <= upper)
    return {
        "coverage": covered.mean(),
        "affected_coverage": covered[truth != 0].mean(),
        "variance": (se**2).mean(),
        "mspe": ((estimate - truth) ** 2).mean(),
    }
