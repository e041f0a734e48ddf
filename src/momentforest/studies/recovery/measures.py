"""Errors on fresh rows of a world, and whether a fit found its true groups."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from momentforest.studies.frame import Rows, Task
from momentforest.studies.recovery.design import specification
from momentforest.studies.recovery.worlds import WORLDS, World

_FRESH_ROWS = 1000


def _value_of_life(estimates: Any) -> Any:
    return -estimates["hazard"] / estimates["bonus"]


def _quantity(estimates: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """What the column `truth` holds: the value of a life, the probability of entry, or the one effect."""
    if "hazard" in estimates:
        return _value_of_life(estimates).to_numpy()
    if "demand" in estimates:
        index = sum(estimates[name] * rows[name] for name in ("demand", "rivals")) + estimates["intercept"]
        return ndtr(index.to_numpy())
    return estimates.to_numpy()[:, 0]


def _fresh(task: Task) -> pd.DataFrame:
    return WORLDS[task.cell["world"]](task.rng("fresh"), _FRESH_ROWS).data


def _rmse(estimates: pd.DataFrame, rows: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((_quantity(estimates, rows) - rows["truth"].to_numpy()) ** 2)))


def aggregate_forest(task: Task, world: World, leaves: Any) -> Rows:
    return _measure(task, world, leaves.aggregate())


def _measure(task: Task, world: World, fit: Any) -> Rows:
    rows = _fresh(task)
    estimates = fit.predict(rows)
    measures = {
        "rmse": _rmse(estimates, rows),
        "decoy_shift": _decoy_shift(fit, world, rows, estimates, task),
    }
    if not task.estimator.startswith("tree"):
        return measures
    counts = pd.crosstab(fit.apply(rows), rows["group"]).to_numpy()
    measures |= {"leaves": fit.n_leaves[0], "purity": counts.max(axis=1).sum() / len(rows)}
    if "demand" not in estimates:  # an entry probability is no single parameter of a leaf
        table = (fit.derive(vsl=_value_of_life) if "hazard" in estimates else fit).tidy(rows)
        measures["coverage"] = rows["truth"].between(table["lower"], table["upper"]).mean()
    return measures


def _decoy_shift(fit: Any, world: World, rows: pd.DataFrame, estimates: pd.DataFrame, task: Task) -> float:
    """How far estimates move, in root mean square, when the columns that do not matter are shuffled."""
    order = task.rng("shuffle").permutation(len(rows))
    decoys = {name: rows[name].to_numpy()[order] for name in world.by if name not in world.relevant}
    shift = _quantity(fit.predict(rows.assign(**decoys)), rows) - _quantity(estimates, rows)
    return float(np.sqrt(np.mean(shift**2)))


def estimate_directly(task: Task, world: World) -> Rows:
    """The default forest, or the model fitted to all rows at once, or by an oracle within each true group."""
    if task.estimator.startswith("forest"):  # in one step, which centres once and so costs half as much
        return _measure(task, world, specification(task, world).fit(world.data, cluster=world.cluster))
    rows = _fresh(task)
    oracle = task.estimator == "oracle"
    fits = {
        group: world.model.fit(part, cluster=world.cluster)
        for group, part in world.data.groupby(world.data["group"] * oracle)
    }
    by_group = pd.DataFrame({group: pd.Series(fit.estimates, fit.terms) for group, fit in fits.items()}).T
    estimates = by_group.loc[rows["group"] * oracle].set_axis(rows.index)
    return {"rmse": _rmse(estimates, rows), "leaves": len(fits)}
