"""A trial with two effects and five covariates, and trees whose number of leaves grows with the sample."""

import math
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.frame import Task

COVARIATES = [f"x{number}" for number in range(1, 6)]


def true_effect(people: pd.DataFrame) -> np.ndarray:
    return np.where(people["x1"] > 0.5, 2.0, 0.0)


def draw_people(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame(rng.random((n, len(COVARIATES)), dtype=np.float32), columns=COVARIATES)


def generate_data(task: Task) -> pd.DataFrame:
    rng, n = task.rng(), task.cell["n"]
    people, w = draw_people(rng, n), rng.integers(2, size=n, dtype=np.int8)
    return people.assign(w=w, y=(true_effect(people) * w + rng.standard_normal(n)).astype(np.float32))


def grow_structure(task: Task, data: pd.DataFrame) -> Any:
    """No split is tested, so all but the first fit noise: the hardest case for an interval."""
    rules: dict[str, Any] = {"min_leaf": round(math.sqrt(len(data)) / 2), "significance": None} | task.options
    return mf.MomentTree(
        mf.Treatment("y", "w"), COVARIATES, seed=task.seed, n_jobs=task.threads, **rules
    ).grow(data)
