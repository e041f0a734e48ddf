"""Each forest's returns, from the lowest to the highest."""

from typing import Any

import pandas as pd

from momentforest.studies.applied.forests import overview, percentiles
from momentforest.studies.applied.parts import pack
from momentforest.studies.frame import Rows, Task


def aggregate_forest(task: Task, data: pd.DataFrame, leaves: Any) -> Rows:
    fit = leaves.aggregate()
    effects = fit.bootstrap(seed=task.seed, **task.finish).tidy(data)
    forests = overview(fit, effects.assign(n=1)).assign(first_stage_f=fit.pooled.first_stage_f)
    return pack(effects=percentiles(effects), forests=forests)
