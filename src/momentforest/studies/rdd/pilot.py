"""The least leaf size k, which the paper cross-validates but does not print for Tables 5 and 6."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.frame import Task

# Relative to the losses: far above their rounding, and far below the effect of one other split.
_TIE = 1e-9
_chosen: dict[str, int] = {}


def largest_of_the_best(losses: pd.Series) -> int:
    """Sizes that grow the same trees differ in loss only by rounding, which must not choose among them."""
    return int(losses.index[losses <= losses.min() + _TIE * losses.abs().max()].max())


def pilot_min_leaf(
    task: Task, tree: Callable[..., Any], draw: Callable[[np.random.Generator], pd.DataFrame], **rules: float
) -> int:
    """Cross-validate k once for all replications of a cell, on pilot samples that none of them sees."""
    pilot = replace(task, replication=0)
    if repr(pilot) not in _chosen:
        tuned = tree(tune={"min_leaf": task.settings["min_leaf"], **rules}, seed=pilot.seed)
        samples = (draw(pilot.rng(f"pilot {number}")) for number in range(task.settings["pilots"]))
        losses = pd.concat(tuned.grow(sample).tuning for sample in samples).groupby("min_leaf")["loss"].mean()
        _chosen[repr(pilot)] = largest_of_the_best(losses)
    return _chosen[repr(pilot)]
