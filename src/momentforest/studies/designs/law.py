"""One sample of a design, as arrays of numbers, with each row's effect and true nuisances.

x, z and the binary g are `by` columns. c and the binary d are controls. No fit is told of
the binary `member`, or of the block's binary `trait`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from momentforest.core.types import Floats
from momentforest.studies.designs.features import Features, has_short_blocks, has_strata, model_of

Rows = dict[str, Any]
STRATA, CLUSTERS, MARKETS, PERIODS = 20, 150, 50, 6
BINARY_EFFECT, BINARY_BASELINE = 0.15, 0.04  # the scales that keep a probability between 0 and 1
HORIZON = 2.0
#: The binary column with which the effect rises.
DRIVERS = {"none": "member", "by": "g", "group": "g", "control": "d", "hidden": "member", "block": "trait"}
#: What the chance of treatment follows, between -1 and 1. The outcome's baseline follows it too.
CONFOUNDERS: dict[str, Callable[[Rows], Floats]] = {
    "none": lambda r: 0 * r["x"],
    "by": lambda r: np.tanh(2 * r["x"] * r["z"] + np.sin(2 * r["z"]) + r["g"] - 0.5),
    "control": lambda r: (2 * r["d"] - 1) * (0.4 + 0.4 * r["x"]) + 0.2 * r["c"],
    "block": lambda r: 0.8 * (2 * r["trait"] - 1) + 0.2 * np.cos(r["period"]),
    "hidden": lambda r: 2.0 * r["member"] - 1,
}
#: Noise of mean zero, from standard normal noise that clusters share in part.
NOISES: dict[str, Callable[[Floats, Rows, np.random.Generator], Floats]] = {
    "normal": lambda e, r, rng: e,
    "skewed": lambda e, r, rng: np.exp(0.8 * e) - np.exp(0.32),
    "heavy": lambda e, r, rng: e * np.sqrt(2 / rng.chisquare(4, len(e))),
    "heteroskedastic": lambda e, r, rng: e * (0.4 + np.abs(r["x"]) + 0.5 * (r["w"] > 0)),
}


def draw_rows(f: Features, rng: np.random.Generator) -> Rows:
    r = _layout(f, rng)
    r |= _covariates(f, r, rng)
    model, driver = model_of(f), r[DRIVERS[f["effect"]]]
    signal = (2.0 * driver - 1) * (f["effect"] != "none")
    if f["effect"] == "by":
        signal = 0.7 * signal + 0.3 * r["x"]
    scale = BINARY_EFFECT if (f["outcome"], model.link) == ("binary", "identity") else 1.0
    r["effect"] = scale * (model.size + model.swing * np.outer(signal, (-1) ** np.arange(model.terms)))
    r["priority"], coin = r["x"] + driver, rng.integers(2, size=len(driver))
    r["weight"] = 1 + 1.5 * {"none": 0 * coin, "unrelated": coin, "related": driver}[f["weights"]]
    r["exposure"] = np.exp(0.8 * signal + rng.choice([-2.0, 0.5, 1.0], len(driver), p=[0.1, 0.5, 0.4]))
    r["confounder"] = CONFOUNDERS[f["confounding"]](r)
    r |= _arms(f, r, rng) if model.arms else _doses(f, r, rng)
    if model.instrumented:
        r |= _take_up(f, r, rng)
    r |= _outcome(f, r, rng)
    return r if f["observed"] == "whole" else r | _follow_up(f, r, rng)


def _layout(f: Features, rng: np.random.Generator) -> Rows:
    """Each row's unit of assignment, block and clusters, and the sets of rows that are `independent`."""
    whole = f["level"] == "cluster"
    n = int(f["rows"]) // (8 if whole else 1) // 120 * 120
    size = {"none": 1, "pairs": max(model_of(f).arms, 2), "small": 8, "large": 40}[f["blocks"]]
    block = np.sort(rng.integers(STRATA, size=n)) if has_strata(f) else np.arange(n) // size
    independent = cluster = np.arange(n) if has_strata(f) else block
    if whole and f["clusters"] != "blocks":
        cluster = np.arange(n)
    elif f["clusters"] in ("one", "two"):
        odds = np.linspace(1, 4, CLUSTERS)
        independent = cluster = rng.choice(CLUSTERS, n, p=odds / odds.sum())[cluster]
    unit = np.repeat(np.arange(n), rng.integers(3, 14, n) if whole else 1)
    r = {"unit": unit, "block": block[unit], "cluster": cluster[unit], "independent": independent[unit]}
    return r | {"market": rng.integers(MARKETS, size=len(unit))}


def _shared(labels: Any, rng: np.random.Generator) -> Floats:
    return rng.normal(size=labels.max() + 1)[labels]


def _correlated(f: Features, r: Rows, rng: np.random.Generator) -> Floats:
    """Standard normal, with parts that the rows of each clustering share."""
    first, second = 0.2 * (f["clusters"] != "none"), 0.05 * (f["clusters"] == "two")
    parts = [rng.normal(size=len(r["unit"])), _shared(r["cluster"], rng), _shared(r["market"], rng)]
    return np.sqrt([1 - first - second, first, second]) @ np.array(parts)


def _covariates(f: Features, r: Rows, rng: np.random.Generator) -> Rows:
    """Whatever decides the assignment is constant within its unit."""
    deciding = {"by": "xzg", "control": "xcd"}.get(f["confounding"], "")
    rows, block = np.arange(len(r["unit"])), r["block"]
    drawn = {name: ndtr(_shared(r["unit"] if name in deciding else rows, rng)) for name in "xzcgdk"}
    coarse = f["frequencies"] == "yes"  # so that equal rows occur
    new = {name: np.floor(3 * drawn[name]) - 1 if coarse else 2 * drawn[name] - 1 for name in "xzck"}
    new |= {name: 1 * (drawn[name] > 0.5) for name in "gd"}
    hidden = _shared(r["unit"], rng) if f["confounding"] == "hidden" else _correlated(f, r, rng)
    level = np.sin(3.0 * block) if has_strata(f) else 2 * ndtr(_shared(block, rng)) - 1
    return new | {
        "member": 1 * (hidden > 0),
        "trait": (block % 2 if has_strata(f) else _shared(block, rng) > 0) * int(f["blocks"] != "none"),
        "level": level * (f["blocks"] != "none"),
        "period": rng.integers(PERIODS, size=len(rows))[r["unit"]] * (f["second_factor"] == "yes"),
    }


def _arms(f: Features, r: Rows, rng: np.random.Generator) -> Rows:
    arms, unit = model_of(f).arms, r["unit"]
    low, high = np.array([[6, 2], [3, 5]] if arms == 2 else [[4, 3, 1], [2, 2, 4]]) / 8
    position = rng.random(unit.max() + 1)
    if f["assignment"] == "blocked":
        block = r["block"][np.flatnonzero(np.diff(unit, prepend=-1))]
        rank = np.argsort(np.argsort(block + position)) - np.searchsorted(block, block)
        position = (rank + rng.random(len(block))[block]) / np.bincount(block)[block]
        chances = low + np.outer(r["trait"], high - low)
        if f["blocks"] == "pairs":
            chances = np.full_like(chances, 1 / arms)
    else:
        chances = low + np.outer((1 + r["confounder"]) / 2, high - low)
    w = (position[unit, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    given = np.eye(arms)[w]
    inverse = given / chances
    return {"w": w, "chances": chances, "given": given[:, 1:], "riesz": inverse[:, 1:] - inverse[:, :1]}


def _doses(f: Features, r: Rows, rng: np.random.Generator) -> Rows:
    """The confounder moves their means, their variances and their correlations."""
    k, u = model_of(f).terms, r["confounder"][:, None]
    shape = (r["unit"].max() + 1, k)
    shocks = (rng.integers(-1, 2, shape) * 1.5**0.5 if f["frequencies"] == "yes" else rng.normal(size=shape))[
        r["unit"]
    ]
    root = (1 + 0.3 * u[..., None]) * np.eye(k) + 0.5 * u[..., None] * np.eye(k, k=-1)
    given = 0.6 * u + np.einsum("ijk,ik->ij", root, shocks)
    riesz = np.linalg.solve(root.transpose(0, 2, 1), shocks[..., None])[..., 0]
    return {"given": given, "riesz": riesz} | {f"w{j or ''}": given[:, j] for j in range(k)}


def _take_up(f: Features, r: Rows, rng: np.random.Generator) -> Rows:
    """A tenth are always treated. Fewer comply where the effect is large, if the fit can see where."""
    seen = f["effect"] == "control" or (f["effect"] == "block" and not has_short_blocks(f))
    compliance, taste = 0.85 - 0.4 * r[DRIVERS[f["effect"]] if seen else "g"], rng.random(len(r["w"]))
    w = np.where(taste > 0.9, 1, r["w"] * (taste < compliance))
    new = {"offer": r["w"], "w": w, "given": w[:, None], "riesz": r["riesz"] / compliance[:, None]}
    return new | {"compliance": compliance, "taste": 2 * taste - 1}


def _outcome(f: Features, r: Rows, rng: np.random.Generator) -> Rows:
    """The outcome, and each row's score with the true nuisances."""
    link, noise = model_of(f).link, _correlated(f, r, rng)
    baseline = r["x"] + 0.5 * np.sin(2.5 * r["z"]) + 1.5 * r["confounder"] + 1.5 * r["level"]
    baseline += 0.5 * np.sin(r["period"]) + (f["control_type"] != "none") * 0.5 * (r["c"] + r["d"])
    gain, unseen, slope = (r["effect"] * r["given"]).sum(axis=1), r.get("taste", 0.0), 1.0
    if link == "log":
        slope = r["exposure"] * np.exp(0.3 * baseline)
        mean = slope * np.exp(gain)
        y = rng.poisson(mean * np.exp(0.3 * noise - 0.045))
    elif link == "logit":
        mean, slope = expit(0.5 * baseline - 0.3 + gain), 0.2
        y = 1 * (ndtr(noise) < mean)  # a shock to the index would change the coefficient
    elif f["outcome"] == "binary":
        mean = 0.35 + BINARY_BASELINE * baseline + gain
        y = 1 * (ndtr(noise) < mean + BINARY_BASELINE * unseen)
    else:
        mean = baseline + gain
        y = mean + bend(f, r["w"]) + unseen + NOISES[f["outcome"]](noise, r, rng)
        if f["frequencies"] == "yes":
            y = np.floor(y + rng.random(len(y)))  # rounding at random keeps the mean
    errors = (y - mean - bend(f, r["w"])) / slope
    return {"y": y, "untreated": mean - gain, "score": r["effect"] + r["riesz"] * errors[:, None]}


def bend(f: Features, doses: Floats) -> Floats:
    """What a curved response adds to the straight one."""
    return np.sin(2.0 * doses) * (f["response"] == "curved")


def _follow_up(f: Features, r: Rows, rng: np.random.Generator) -> Rows:
    """Loss follows the arm and `by`. Who has outcome 1 outlives the horizon; the rest average half of it."""
    treated, n = r["w"] > 0, len(r["w"])
    leaving = rng.random(n) / (0.2 + 0.15 * r["x"] * (2 * treated - 1) + 0.1 * treated * r["g"])
    if f["observed"] == "lost":
        return {"y": np.where(leaving < 1, np.nan, r["y"])}
    death, leaving = np.where(r["y"], 2.0, rng.random(n)), np.minimum(leaving, 1.5)
    if f["frequencies"] == "yes":
        death, leaving = (np.floor(2 * death) + 0.5) / 2, np.ceil(2 * leaving + 0.2) / 2 - 0.1
    untreated = r["untreated"] + (f["observed"] == "censored: time")
    return {"y": HORIZON * np.minimum(death, leaving), "event": 1 * (death < leaving), "untreated": untreated}
