"""The pooled discontinuity, and each forest's effect for every birth state and race."""

from typing import Any

import pandas as pd

from momentforest.studies.applied.discontinuity import binned, pooled_table
from momentforest.studies.applied.forests import overview
from momentforest.studies.applied.parts import pack
from momentforest.studies.frame import Rows, Task
from momentforest.studies.mortgages.design import BY

_COLUMNS = ("owner", "veteran", "quarter")


def estimate_directly(task: Task, data: pd.DataFrame) -> Rows:
    samples = [("all", data), *data.groupby("race", observed=True)]
    pooled = pd.concat([pooled_table(men, *_COLUMNS).assign(sample=name) for name, men in samples])
    return pack(pooled=pooled, bins=binned(data, *_COLUMNS))


def aggregate_forest(task: Task, data: pd.DataFrame, leaves: Any) -> Rows:
    fit = leaves.aggregate()
    groups = data.groupby(BY, observed=True).size().rename("n").reset_index()
    intervals = fit.bootstrap(seed=task.seed, **task.finish).tidy(groups)
    effects = groups.astype(dict.fromkeys(BY, str)).join(intervals[["estimate", "se", "lower", "upper"]])
    return pack(effects=effects, forests=overview(fit, effects))
