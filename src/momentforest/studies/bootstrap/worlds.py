"""The simulated populations. Each sample carries the true value of its parameter."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from momentforest.core.types import Floats

EFFECT = 0.5
CLUSTER_SIZE = 10
COLUMNS = {"linear": 10, "nonlinear": 4, "wide": 300, "skewed": 3, "clustered": 10}
#: `x`, the controls; `y`, `d` and perhaps `z` and `cluster`; `truth`; and for PLR each row's `influence`.
Draw = dict[str, Any]


def draw(design: str, n: int, rng: np.random.Generator) -> dict[str, Draw]:
    """A sample for each score of a design. The linear one has six, on the same controls; the others, PLR."""
    stored = _controls(n, COLUMNS[design], rng).astype(np.float32)  # single precision halves the disk
    x = stored.astype(np.float64)
    samples = {"plr": _partially_linear(design, x, rng)}
    if design == "linear":
        binary = _binary_treatment(x, rng)
        samples |= {
            "ate": binary,
            "att": binary | {"truth": _effect_on_the_treated()},
            "pliv": _instrumented_dose(x, rng),
            "iivm": _encouragement(x, rng),
            "qte": binary,
        }
    return {score: sample | {"x": stored} for score, sample in samples.items()}


def as_frame(sample: Draw) -> tuple[pd.DataFrame, list[str]]:
    """The sample as a table, and the names of its controls."""
    controls = [f"x{j}" for j in range(sample["x"].shape[1])]
    others = [name for name in ("y", "d", "z", "cluster") if name in sample]
    values = np.column_stack([sample["x"], *(sample[name] for name in others)]).astype(np.float64)
    return pd.DataFrame(values, columns=controls + others), controls


def _controls(n: int, n_columns: int, rng: np.random.Generator) -> Floats:
    """Standard normal columns with correlation 0.5^|i − j|."""
    x = rng.standard_normal((n_columns, n))
    for j in range(1, n_columns):
        x[j] = 0.5 * x[j - 1] + np.sqrt(0.75) * x[j]
    return x.T


def _baseline(x: Floats) -> Floats:
    return x[:, 0] + 0.5 * x[:, 2]


def _chance(x: Floats) -> Floats:
    return expit(0.8 * x[:, 0])


def _partially_linear(design: str, x: Floats, rng: np.random.Generator) -> Draw:
    """D = m(X) + V and Y = θD + g(X) + U, with V and U of unit variance."""
    n = len(x)
    m, g, (v, u), extras = x[:, 0] + 0.5 * x[:, 1], _baseline(x), rng.standard_normal((2, n)), {}
    match design:
        case "nonlinear":
            m = np.abs(x[:, 0]) + (x[:, 1] > 0)
            g = np.abs(x[:, 0]) + (x[:, 1] > 0) * (1 + 0.5 * (x[:, 2] > 0))
        case "wide":
            m = g = x @ (1 / np.arange(1, x.shape[1] + 1) ** 2)
        case "skewed":
            v, u = rng.standard_exponential((2, n)) - 1
        case "clustered":
            extras = {"cluster": np.arange(n) // CLUSTER_SIZE}
            v, u = (np.stack([v, u]) + rng.standard_normal((2, n))[:, extras["cluster"]]) / np.sqrt(2)
    d = m + v
    return {"d": d, "y": EFFECT * d + g + u, "influence": v * u, "truth": EFFECT} | extras


def _binary_treatment(x: Floats, rng: np.random.Generator) -> Draw:
    """The effect is θ + X₀/2. Both potential outcomes are normal, so their medians differ by θ."""
    d = rng.random(len(x)) < _chance(x)
    y = d * (EFFECT + 0.5 * x[:, 0]) + _baseline(x) + rng.standard_normal(len(x))
    return {"d": d, "y": y, "truth": EFFECT}


def _effect_on_the_treated() -> float:
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return EFFECT + 0.5 * float(np.average(nodes, weights=weights * _chance(nodes[:, None])))


def _instrumented_dose(x: Floats, rng: np.random.Generator) -> Draw:
    shock, confounder, v, u = rng.standard_normal((4, len(x)))
    z = x[:, 0] + shock
    d = 0.8 * z + 0.5 * x[:, 1] + 0.8 * confounder + 0.6 * v
    return {
        "z": z,
        "d": d,
        "y": EFFECT * d + _baseline(x) + 0.8 * confounder + 0.6 * u,
        "truth": EFFECT,
    }


def _encouragement(x: Floats, rng: np.random.Generator) -> Draw:
    z, eagerness = rng.random(len(x)) < _chance(x), rng.logistic(size=len(x))
    d = 3 * z - 1.5 + 0.5 * x[:, 1] + eagerness > 0
    y = EFFECT * d + _baseline(x) + 0.3 * eagerness + 0.8 * rng.standard_normal(len(x))
    return {"z": z, "d": d, "y": y, "truth": EFFECT}
