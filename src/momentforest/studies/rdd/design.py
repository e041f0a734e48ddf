"""The data of §4.2, and the trees grown on them."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.frame import Task
from momentforest.studies.rdd.pilot import pilot_min_leaf

THRESHOLD = 0.67
#: A local linear fit on the whole window, at equal weights.
MODEL = mf.RDD("y", "r", cutoff=0.5, bandwidth=math.inf, kernel="uniform")


def true_effect(x2: np.ndarray, x3: np.ndarray) -> np.ndarray:
    return np.where(x2 < THRESHOLD, 5.0, -2.0) + np.array([0.0, -2.0, 5.0])[x3]


def _draw(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The paper does not give the covariates' laws; here they are uniform and independent."""
    r, x1, x2 = rng.random((3, n), dtype=np.float32)
    x3 = rng.integers(3, size=n, dtype=np.int8)
    y = true_effect(x2, x3) * (r >= 0.5) + rng.standard_normal(n)
    return pd.DataFrame({"y": y.astype(np.float32), "r": r, "x1": x1, "x2": x2, "x3": x3})


def generate_data(task: Task) -> pd.DataFrame:
    return _draw(task.rng(), task.cell["n"])


def stretch(task: Task, share: np.ndarray) -> np.ndarray:
    """x2 from its rank in (0, 1). The option `x2_from` lowers the start of its range."""
    start = task.options.get("x2_from", 0)
    return start + (1 - start) * share


def reading(task: Task, draw: pd.DataFrame) -> pd.DataFrame:
    """The same rows and noise under the estimator's law of x2."""
    if "x2_from" not in task.options:
        return draw
    before, x3 = draw["x2"].to_numpy(), draw["x3"].to_numpy()
    x2 = stretch(task, before)
    change = (true_effect(x2, x3) - true_effect(before, x3)) * (draw["r"] >= 0.5)
    return draw.assign(x2=x2, y=draw["y"] + change)


def grow_structure(task: Task, data: pd.DataFrame) -> Any:
    options: dict[str, Any] = {"by": ["x1", "x2", "x3"], "categorical": ["x3"]}
    options |= {"n_jobs": task.threads, "standard_errors": False}
    if task.estimator == "default":
        return mf.MomentTree(MODEL, seed=task.seed, **options).grow(reading(task, data))
    tree = partial(mf.MomentTree.published, MODEL, **options)
    rules = {name: value for name, value in task.options.items() if name != "x2_from"}
    min_leaf = pilot_min_leaf(task, tree, lambda rng: reading(task, _draw(rng, len(data))), **rules)
    return tree(min_leaf=min_leaf, seed=task.seed, **rules).grow(reading(task, data))


def estimate_honest(task: Task, data: pd.DataFrame, structure: Any) -> Any:
    return structure.estimate(reading(task, data)).without_data()
