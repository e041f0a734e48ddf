"""The least leaf size k, which the paper cross-validates but does not print for Tables 5 and 6."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.frame import Task

_chosen: dict[str, int] = {}


def pilot_min_leaf(
    task: Task, tree: Callable[..., Any], draw: Callable[[np.random.Generator], pd.DataFrame], **rules: float
) -> int:
    """Cross-validate k once for all replications of a cell, on pilot samples that none of them sees."""
    pilot = replace(task, replication=0)
    if repr(pilot) not in _chosen:
        tuned = tree(tune={"min_leaf": task.settings["min_leaf"], **rules}, seed=pilot.seed)
        samples = (draw(pilot.rng(f"pilot {number}")) for number in range(task.settings["pilots"]))
        losses = pd.concat(tuned.grow(sample).tuning for sample in samples).groupby("min_leaf")["loss"].mean()
        _chosen[repr(pilot)] = int(losses.round(12)[::-1].idxmin())  # the largest of equally good values
    return _chosen[repr(pilot)]
