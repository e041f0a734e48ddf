"""The designs: how rows are sampled, assigned to treatment and tied to one another.

All designs sample one population of covariates, so a model's true values are sums over one grid. Each gives
its rows a binary `w`, a continuous `dose`, a `level` to add to the outcome, and `noise` that is standard
normal in each row, however the rows depend on one another.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtri

from momentforest.core.types import Floats, Ints

COVARIATES = ["x", "z", "minority"]
MINORITY_SHARE = 0.3
TREATED_SHARE = 0.35
JUDGED_ROWS = 40
COARSE = 4  # values of each covariate in a table of counts


@dataclass(frozen=True)
class Sampling:
    """A way to draw rows, and what a user would tell the library about it."""

    title: str
    draw: Callable[[Generator, int], pd.DataFrame]
    fitting: Mapping[str, Any] = field(default_factory=dict)  # arguments of `fit`
    modelling: Mapping[str, Any] = field(default_factory=dict)  # arguments of the model
    chance: Callable[[pd.DataFrame], Floats] | None = None  # of treatment, where it varies
    #: What makes a parametric model right, less what its fixed effects absorb. Forests are not told.
    adjusted: tuple[str, ...] = ("x", "bend")
    treated_share: float = TREATED_SHARE  # where the chance does not vary

    def chances(self, rows: pd.DataFrame) -> Floats:
        return np.full(len(rows), self.treated_share) if self.chance is None else self.chance(rows)

    def population(self) -> pd.DataFrame:
        """The covariates on a grid, with each point's `mass`. Its means are exact to about 0.0001."""
        grid = _midpoints(COARSE if "frequency" in self.fitting else 120)
        rows = pd.MultiIndex.from_product([grid, grid, [0, 1]], names=COVARIATES).to_frame(index=False)
        mass = np.where(rows["minority"], MINORITY_SHARE, 1 - MINORITY_SHARE)
        return rows.assign(mass=mass / mass.sum())

    def judged_rows(self, rng: Generator) -> pd.DataFrame:
        """Random members of the population, at which a forest's row intervals are judged."""
        rows = self.population().sample(JUDGED_ROWS, replace=True, weights="mass", random_state=rng)
        return rows.reset_index(drop=True)


def bend(rows: pd.DataFrame) -> Floats:
    """The part of the outcome's baseline that is not linear in the covariates."""
    return (np.sin(2.5 * rows["z"]) + rows["x"] * rows["z"]).to_numpy()


def _midpoints(n: int) -> Floats:
    return (2 * np.arange(n) + 1) / n - 1


def _independent(rng: Generator, n: int) -> pd.DataFrame:
    x, z = rng.uniform(-1, 1, (2, n))
    minority, w = 1 * (rng.random((2, n)) < [[MINORITY_SHARE], [TREATED_SHARE]])
    dose, noise = rng.normal(size=(2, n))
    columns = {"x": x, "z": z, "minority": minority, "w": w, "dose": dose, "noise": noise}
    return pd.DataFrame(columns | {"level": 0.0})


def _shared(rng: Generator, share: float, *groups: Ints) -> Floats:
    """Standard normal values, with this share of their variance common to each of the groupings."""
    common = sum(rng.normal(size=codes.max() + 1)[codes] for codes in groups)
    return np.sqrt(share) * common + np.sqrt(1 - share * len(groups)) * rng.normal(size=len(groups[0]))


def _weighted(rng: Generator, n: int) -> pd.DataFrame:
    """High `x`, where effects are large, is oversampled: its density is (1 + 0.8 x) / 2."""
    x = (np.sqrt(0.04 + 3.2 * rng.random(n)) - 1) / 0.8
    return _independent(rng, n).assign(x=x, weight=rng.lognormal(0, 0.4, n) / (1 + 0.8 * x))


def _counted(rng: Generator, n: int) -> pd.DataFrame:
    """Every column is discrete, so that equal rows can be counted."""
    rows, (x, z) = _independent(rng, n), rng.choice(_midpoints(COARSE), (2, n))
    return rows.assign(x=x, z=z, dose=rows["dose"].round().clip(-1, 1))


def _clustered(n_clusters: int, n_treated: int) -> Callable[[Generator, int], pd.DataFrame]:
    """Whole clusters are treated. The largest is about five times the size of the smallest."""

    def draw(rng: Generator, n: int) -> pd.DataFrame:
        sizes = np.geomspace(1, 5, n_clusters)
        site = np.repeat(np.arange(n_clusters), np.round(n * sizes / sizes.sum()).astype(int))
        return _independent(rng, len(site)).assign(
            site=site,
            z=rng.uniform(-1, 1, n_clusters)[site],
            w=1 * (rng.permutation(n_clusters) < n_treated)[site],
            dose=_shared(rng, 0.6, site),
            noise=_shared(rng, 0.25, site),
        )

    return draw


def _two_way(rng: Generator, n: int) -> pd.DataFrame:
    firm, market = rng.integers(45, size=n), rng.integers(30, size=n)
    w, dose = _shared(rng, 0.35, firm, market) < ndtri(TREATED_SHARE), _shared(rng, 0.35, firm, market)
    noise = _shared(rng, 0.2, firm, market)
    return _independent(rng, n).assign(firm=firm, market=market, w=1 * w, dose=dose, noise=noise)


def _pairs(rng: Generator, n: int) -> pd.DataFrame:
    """Matched on `z` alone, so a split on another column parts the pair."""
    pair, first = np.arange(n) // 2, rng.integers(2, size=n // 2)
    level = 2 * rng.normal(size=n // 2)[pair]
    rows = _independent(rng, n).assign(block=pair, level=level, z=rng.uniform(-1, 1, n // 2)[pair])
    return rows.assign(w=np.c_[first, 1 - first].ravel(), dose=rows["dose"] + level / 2)


def _blocks(rng: Generator, n: int) -> pd.DataFrame:
    """Blocks of five, with one treated where `x` is low and three where it is high."""
    block = np.arange(n) // 5
    x, level = rng.uniform(-1, 1, n // 5)[block], 2 * rng.normal(size=n // 5)[block]
    rows = _independent(rng, n).assign(block=block, x=x, level=level + 2 * (x > 0))
    return rows.assign(w=1 * (np.arange(n) % 5 < np.where(x > 0, 3, 1)), dose=rows["dose"] + level / 2)


def _panel(rng: Generator, n: int) -> pd.DataFrame:
    """Eight years, staggered adoption that is earlier in units with high levels, and persistent noise."""
    units = _independent(rng, n // 8)
    unit, year = np.divmod(np.arange(8 * len(units)), 8)
    level = rng.normal(size=len(units))
    start = np.clip(np.round(6 - 1.5 * level + 2 * rng.normal(size=len(units))), 2, None)
    root = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8))))
    noise, dose = (rng.normal(size=(2, len(units), 8)) @ root.T).reshape(2, -1)
    rows = units.iloc[unit].reset_index(drop=True).assign(unit=unit, year=year, noise=noise)
    level = level[unit] + np.sqrt(year)
    return rows.assign(level=level, w=1 * (year >= start[unit]), dose=dose + level / 2)


def _smooth_chance(rows: pd.DataFrame) -> Floats:
    return expit(rows["x"].to_numpy() + 0.7 * bend(rows) - 0.4)


def _confounded(rng: Generator, n: int) -> pd.DataFrame:
    rows = _independent(rng, n)
    w = rng.random(n) < _smooth_chance(rows)
    return rows.assign(w=1 * w, dose=rows["dose"] + 0.6 * (rows["x"] + bend(rows)))


def _striped_chance(rows: pd.DataFrame) -> Floats:
    return np.where(np.sin(10 * np.pi * rows["z"]) > 0, 0.55, 0.25) + 0.2 * (rows["x"].to_numpy() > 0)


def _known(rng: Generator, n: int) -> pd.DataFrame:
    """The chance of treatment and the outcome share stripes that are too fine to be learned."""
    rows = _independent(rng, n)
    chance = _striped_chance(rows)
    return rows.assign(chance=chance, w=1 * (rng.random(n) < chance), level=3 * chance)


_SITES, _BLOCKS = {"cluster": "site"}, {"fixed_effects": ["block"]}
DESIGNS = {
    "independent": Sampling("Independent rows", _independent),
    "weighted": Sampling("Sampling weights", _weighted, {"weights": "weight"}),
    "frequency": Sampling("Counted rows", _counted, {"frequency": "count"}),
    "clustered": Sampling("80 clusters", _clustered(80, 32), _SITES, treated_share=0.4),
    "two_way": Sampling("45 by 30 clusters", _two_way, {"cluster": ["firm", "market"]}),
    "few_clusters": Sampling("12 clusters", _clustered(12, 6), _SITES, treated_share=0.5),
    "few_treated": Sampling("3 of 40 clusters treated", _clustered(40, 3), _SITES, treated_share=3 / 40),
    "one_treated": Sampling("1 of 40 clusters treated", _clustered(40, 1), _SITES, treated_share=1 / 40),
    "pairs": Sampling("Matched pairs", _pairs, {}, _BLOCKS),
    "blocks": Sampling("Blocks of five", _blocks, {}, _BLOCKS),
    "panel": Sampling(
        "Staggered panel", _panel, {"cluster": "unit"}, {"fixed_effects": ["unit", "year"]}, adjusted=()
    ),
    "confounded": Sampling("Confounded", _confounded, chance=_smooth_chance),
    "known": Sampling("Known propensities", _known, {}, {"propensity": "chance"}, _striped_chance),
}
