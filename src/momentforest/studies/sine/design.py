"""The data of §4.3, and the trees grown on them.

The four panels of Table 6 are four views of one draw, which stores a quarter of the rows and makes
the panels' differences more precise. So an estimator's options name its panel.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import momentforest as mf
from momentforest.studies.frame import Task
from momentforest.studies.rdd.pilot import pilot_min_leaf

_COLUMNS = pd.Index(["y", "r", "x"])


def true_effect(x: np.ndarray) -> np.ndarray:
    return np.sin(4 * np.pi * x)


def quantile(law: str, share: np.ndarray) -> np.ndarray:
    """x is uniform on [0, 1], or normal with mean 0.5 and deviation 0.25, truncated to that range."""
    if law == "uniform":
        return share
    return 0.5 + 0.25 * ndtri(ndtr(-2.0) + share * (ndtr(2.0) - ndtr(-2.0)))


def _draw(rng: np.random.Generator, n: int) -> pd.DataFrame:
    rank, r = rng.random((2, n), dtype=np.float32)
    return pd.DataFrame({"rank": rank, "r": r, "error": rng.standard_normal(n, dtype=np.float32)})


def generate_data(task: Task) -> pd.DataFrame:
    return _draw(task.rng(), task.cell["n"])


def panel(task: Task, draw: pd.DataFrame) -> pd.DataFrame:
    rank, r, error = draw.to_numpy(np.float64).T
    x = quantile(task.options["x"], rank)
    y = true_effect(x) * (r >= 0.5) + task.options["noise_sd"] * error
    return pd.DataFrame(np.array([y, r, x]).T, columns=_COLUMNS, copy=False)


def tree_sample(task: Task, draw: pd.DataFrame) -> pd.DataFrame:
    """The rows that a tree halves. To read the paper as n rows in each half, n more are drawn."""
    if task.options["method"] == "doubled":
        draw = pd.concat([draw, _draw(task.rng("second half"), len(draw))])
    return panel(task, draw)


def leaf_model(task: Task) -> Any:
    order = 0 if task.options["method"] == "flat" else 1
    return mf.RDD("y", "r", cutoff=0.5, bandwidth=math.inf, kernel="uniform", order=order)


def grow_structure(task: Task, data: pd.DataFrame) -> Any:
    model, sample, rules = leaf_model(task), tree_sample(task, data), task.settings["rules"]
    tree = partial(mf.MomentTree.published, model, ["x"], n_jobs=task.threads, standard_errors=False)
    min_leaf = pilot_min_leaf(task, tree, lambda rng: panel(task, _draw(rng, len(sample))), **rules)
    return tree(min_leaf=min_leaf, seed=task.seed, **rules).grow(sample)


def estimate_honest(task: Task, data: pd.DataFrame, structure: Any) -> Any:
    return structure.estimate(tree_sample(task, data)).without_data()
