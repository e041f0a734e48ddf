"""Simulated treatment effects of many shapes, each with its baseline, propensity and noise."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.core.types import Floats
from momentforest.studies.frame import Task

TEST_ROWS = 500


class World(NamedTuple):
    z: Floats
    effect: Floats
    baseline: Floats | float = 0.0
    propensity: Floats | float = 0.5
    noise: Floats | float = 1.0
    categorical: tuple[int, ...] = ()


def _logistic(index: Floats) -> Floats:
    return 1 / (1 + np.exp(-index))


def constant(n: int, rng: np.random.Generator) -> World:
    """No heterogeneity, in a randomised trial."""
    z = rng.random((n, 6))
    return World(z, np.ones(n), baseline=2 * z[:, 0] * z[:, 1])


def confounded(n: int, rng: np.random.Generator) -> World:
    """No heterogeneity, with strong confounding and unequal noise."""
    z = rng.standard_normal((n, 6))
    baseline = 2 * np.logaddexp(0, z[:, 0] + z[:, 1])
    return World(z, np.ones(n), baseline, _logistic(0.8 * z[:, 0] - 0.4 * z[:, 2]), np.exp(0.3 * z[:, 3]))


def one_cell(n: int, rng: np.random.Generator) -> World:
    """A large effect in one of 36 combinations of two categories."""
    z = rng.integers(6, size=(n, 2)).astype(float)
    return World(z, 4.0 * (z == 2).all(axis=1), categorical=(0, 1))


def steps(n: int, rng: np.random.Generator) -> World:
    z = rng.random((n, 6))
    effect = np.select([(z[:, 0] < 0.35) & (z[:, 1] > 0.4), z[:, 2] > 0.7], [1.2, -0.6], 0.0)
    return World(z, effect, baseline=2 * np.cos(5 * z[:, 3]) + z[:, 4])


def wave(n: int, rng: np.random.Generator) -> World:
    z = rng.random((n, 6))
    return World(z, np.cos(10 * z[:, 0]), baseline=z[:, 1])


def slopes(n: int, rng: np.random.Generator) -> World:
    """Many weak linear effects, with confounding."""
    z = rng.standard_normal((n, 8))
    return World(z, 0.12 * z.sum(axis=1), z[:, 0] + np.abs(z[:, 1]), _logistic(0.7 * z[:, 0]))


def bump(n: int, rng: np.random.Generator) -> World:
    """A smooth interaction of two columns."""
    z = rng.random((n, 6))
    return World(z, 2 * np.exp(-10 * ((z[:, :2] - 0.45) ** 2).sum(axis=1)), baseline=z[:, 0])


def crossed(n: int, rng: np.random.Generator) -> World:
    """A pure interaction: neither column matters on its own."""
    z = rng.random((n, 6))
    return World(z, 0.5 * np.sign(z[:, :2] - 0.5).prod(axis=1), baseline=z[:, 2])


def wide(n: int, rng: np.random.Generator) -> World:
    """Two columns matter, of 25."""
    z = rng.random((n, 25))
    return World(z, (z[:, 0] > 0.6) + 0.8 * z[:, 1], baseline=2 * z[:, 2])


def rare(n: int, rng: np.random.Generator) -> World:
    """About 8% are treated."""
    z = rng.random((n, 6))
    return World(z, 2 * z[:, 0] * (z[:, 1] < 0.6), z[:, 2], propensity=0.04 + 0.08 * z[:, 2])


def unequal_noise(n: int, rng: np.random.Generator) -> World:
    """Effects and noise both grow with a skewed column, as with income."""
    z = rng.random((n, 6))
    z[:, 0] = income = rng.lognormal(sigma=0.6, size=n)
    return World(z, 0.5 * income, 2 * income, _logistic(np.log(income)), noise=income**1.3)


def sites(n: int, rng: np.random.Generator) -> World:
    """30 sites, each with its own effect, and a baseline that also sets its share treated."""
    z = rng.random((n, 5))
    z[:, 0] = site = rng.integers(30, size=n)
    level, effect = rng.standard_normal((2, 30))[:, site]
    return World(z, 0.6 * effect + z[:, 1], 2 * level, _logistic(0.8 * level), categorical=(0,))


DESIGNS: dict[str, Callable[[int, np.random.Generator], World]] = {
    design.__name__: design
    for design in (
        *(constant, confounded, one_cell, steps, wave, slopes),
        *(bump, crossed, wide, rare, unequal_noise, sites),
    )
}


def generate_data(task: Task) -> pd.DataFrame:
    """Training rows, then `TEST_ROWS` on which predictions are judged."""
    rng, n = task.rng(), task.cell["n"] + TEST_ROWS
    world = DESIGNS[task.cell["design"]](n, rng)
    treated = rng.random(n) < world.propensity
    y = world.baseline + treated * world.effect + world.noise * rng.standard_normal(n)
    z = pd.DataFrame(world.z.astype(np.float32)).add_prefix("z")
    z = z.astype({f"z{column}": "category" for column in world.categorical})
    return z.assign(w=treated.astype(np.int8), y=y, effect=world.effect)


def forest_for(task: Task, data: pd.DataFrame) -> mf.MomentForest:
    build: Any = mf.MomentForest.published if task.estimator == "published" else mf.MomentForest
    by = list(data.filter(like="z"))
    return build(mf.Treatment("y", "w"), by, seed=task.seed, n_jobs=task.threads, **task.options)
