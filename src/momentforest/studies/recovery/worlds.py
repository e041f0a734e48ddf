"""The simulated worlds. Each draws rows with their true `group` and the `truth` of one quantity."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from momentforest.core.types import Floats
from momentforest.moments import GMM, IV, RDD, Logit, Model, Probit, Treatment

COVARIATES = ("x1", "x2", "x3")
N_MARKETS = 24
#: Each equilibrium's entry policy: the intercept, and the coefficients of demand and rivals.
EQUILIBRIA = np.array([[0.0, 1.0, -0.2], [0.6, 0.4, -0.8], [-0.6, 1.0, -0.8]])


class World(NamedTuple):
    """A sample, how to model it, and which columns truly move the effect."""

    data: pd.DataFrame
    model: Model
    by: tuple[str, ...]
    relevant: tuple[str, ...]
    cluster: str | None = None


def _people(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame(rng.uniform(size=(n, len(COVARIATES))), columns=list(COVARIATES))


def _stacked(model: Treatment, data: pd.DataFrame, effect: Callable[[Any, Any], Any]) -> World:
    stacked = model.stack(data)
    truth = effect(stacked.data[stacked.by[0]].cat.codes.to_numpy(), stacked.data.x1.to_numpy())
    long = stacked.data.assign(truth=truth, group=truth)
    return World(long, stacked.model, (*stacked.by, *COVARIATES), (*stacked.by, "x1"), stacked.cluster)


def _four_effects(position: Any, x1: Any) -> Any:
    """Of four arms or outcomes, two have no effect, one has 1, and the last has 1 or 2."""
    return (position >= 2) + 1.0 * ((position == 3) & (x1 > 0.5))


def arms(rng: np.random.Generator, n: int) -> World:
    data, arm = _people(rng, n), rng.integers(-1, 4, n)
    data["arm"] = pd.Categorical.from_codes(arm + 1, ["control", "a", "b", "c", "d"])
    data["y"] = _four_effects(arm, data.x1.to_numpy()) + rng.normal(size=n)
    return _stacked(Treatment("y", "arm"), data, _four_effects)


def outcomes(rng: np.random.Generator, n: int) -> World:
    data, names = _people(rng, n), ["y1", "y2", "y3", "y4"]
    data["w"], shared = rng.integers(2, size=n), rng.normal(size=n)
    for position, name in enumerate(names):
        error = (shared + rng.normal(size=n)) * math.sqrt(0.5)
        data[name] = position + _four_effects(position, data.x1.to_numpy()) * data.w + error
    return _stacked(Treatment(names, "w"), data, _four_effects)


def _instrumented(rng: np.random.Generator, n: int, at_cutoff: bool, step: float) -> World:
    """The effect steps up with x1. Two decoys: x2 flips the confounding, and x3 moves the first stage."""
    data = _people(rng, n)
    data["r"] = rng.uniform(-1, 1, n)
    offered, reluctance = data.r >= 0, rng.normal(size=n)
    data["d"] = 1 * (ndtr(reluctance) < 0.1 + offered * np.where(data.x3 > 0.5, 0.8, 0.5))
    data["truth"] = data["group"] = 1 + step * (data.x1 > 0.5)
    error = np.where(data.x2 > 0.5, 0.8, -0.8) * reluctance + 0.6 * rng.normal(size=n)
    data["y"], relevant = data.truth * data.d + error, ("x1",) if step else ()
    if at_cutoff:
        model = RDD("y", "r", treatment="d", bandwidth=math.inf)
        return World(data.assign(y=data.y + data.r), model, COVARIATES, relevant)
    return World(data.assign(z=1 * offered), IV("y", "d", ["z"]), COVARIATES, relevant)


def logit_moments(theta: Floats, data: pd.DataFrame) -> Floats:
    """The logit's score, as a user would write it."""
    design = np.column_stack([np.ones(len(data)), data["bonus"], data["hazard"]])
    return design * (data["stays"].to_numpy() - expit(design @ theta))[:, None]


def logit(rng: np.random.Generator, n: int) -> World:
    """Soldiers re-enlist for a bonus. Half of them need four times as much to accept a unit of hazard."""
    data = _people(rng, n)
    data["bonus"], data["hazard"] = rng.normal(size=(2, n))
    data["truth"] = data["group"] = np.where(data.x1 > 0.5, 2.0, 0.5)
    data["stays"] = 1 * (0.3 + data.bonus - data.truth * data.hazard + rng.logistic(size=n) > 0)
    return World(data, Logit("stays", ["bonus", "hazard"]), COVARIATES, ("x1",))


def by_hand(world: World) -> World:
    """The logit world, with the model written through `GMM`."""
    start = {"intercept": 0.0, "bonus": 0.0, "hazard": 0.0}
    model = GMM(logit_moments, start, targets=["bonus", "hazard"], columns=world.model.columns)
    return world._replace(model=model)


def entry(rng: np.random.Generator, n: int) -> World:
    """Markets play one of three equilibria, and nothing but a market's name tells which."""
    data, market = _people(rng, n), rng.integers(N_MARKETS, size=n)
    data["market"] = pd.Categorical.from_codes(market, [f"m{number:02}" for number in range(N_MARKETS)])
    data["demand"], data["rivals"] = rng.normal(size=n), rng.integers(-2, 3, n)  # both against their means
    data["group"] = market % len(EQUILIBRIA)
    index = (EQUILIBRIA[data.group] * np.column_stack([np.ones(n), data.demand, data.rivals])).sum(axis=1)
    data["truth"], data["enters"] = ndtr(index), 1 * (index + rng.normal(size=n) > 0)
    model = Probit("enters", ["demand", "rivals"], targets=["intercept", "demand", "rivals"])
    return World(data, model, ("market", *COVARIATES), ("market",))


WORLDS: dict[str, Callable[[np.random.Generator, int], World]] = {
    "arms": arms,
    "outcomes": outcomes,
    "iv": partial(_instrumented, at_cutoff=False, step=2.0),
    "iv_constant": partial(_instrumented, at_cutoff=False, step=0.0),
    "fuzzy_rdd": partial(_instrumented, at_cutoff=True, step=2.0),
    "fuzzy_rdd_constant": partial(_instrumented, at_cutoff=True, step=0.0),
    "logit": logit,
    "entry": entry,
}
