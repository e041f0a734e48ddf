"""Rows' effects on simulated censored times, beside grf's `causal_survival_forest`, both on one thread.

For example: python -m momentforest.studies.benchmark.survival --rscript Rscript --replications 3
"""

import argparse
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from momentforest.core.cautions import quietly
from momentforest.core.types import Floats
from momentforest.forest import MomentForest
from momentforest.moments import Survival
from momentforest.studies.benchmark.timing import Record, timed

BY = [f"z{at}" for at in range(5)]
N_QUANTILES = 1000  # over which a row's true effect is averaged

#: (columns, arm, a uniform draw) -> a time. The columns are uniform on 0 to 1.
Law = Callable[[Floats, Floats | int, Floats | float], Floats]


class World(NamedTuple):
    event: Law
    censoring: Law
    horizon: float
    scale: str


def _weibull(z: Floats, w: Floats | int, u: Floats | float) -> Floats:
    return (-np.log(u) / np.exp(1.5 * z[0] - 1 + w * (0.4 - 1.8 * z[1]))) ** (1 / 1.5)


def _log_normal(z: Floats, w: Floats | int, u: Floats | float) -> Floats:
    shift = w * (0.8 * (z[0] < 0.5) - 0.6 * np.sqrt(z[1]))
    return np.exp(z[2] - 0.7 * (z[0] < 0.5) + shift + (0.6 + 0.5 * z[3]) * ndtri(u))


def _monthly(z: Floats, w: Floats | int, u: Floats | float) -> Floats:
    return np.ceil(12 * (-np.log(u)) ** 0.5 * (0.6 + z[2] ** 2 + w * 0.8 * np.maximum(z[0] + z[1] - 1, 0)))


def _exponential(z: Floats, w: Floats | int, u: Floats | float) -> Floats:
    return -np.log(u) / np.exp(1.5 * z[0] - 1.9 + 0.5 * w)


WORLDS = {
    "proportional hazards": World(_weibull, _exponential, 1.5, "time"),
    "the same, as a chance": World(_weibull, _exponential, 1.0, "probability"),
    "log-normal": World(
        _log_normal, lambda z, w, u: np.exp(0.4 + z[2] - 0.6 * w * z[1] + ndtri(u)), 2.0, "time"
    ),
    "whole months": World(_monthly, lambda z, w, u: np.ceil(u * (22 + 25 * z[2])), 15.0, "time"),
}


def simulate(world: World, n_rows: int, seed: int) -> pd.DataFrame:
    """Confounded rows, each with its true `effect`."""
    rng = np.random.default_rng(seed)
    z = rng.random((len(BY), n_rows))
    w = 1.0 * (rng.random(n_rows) < expit(2 * z[0] - z[2] - 0.5))
    event, censoring = (law(z, w, rng.random(n_rows)) for law in (world.event, world.censoring))

    def outcome(arm: int, u: float) -> Floats:
        time = world.event(z, arm, u)
        return np.where(world.scale == "time", np.minimum(time, world.horizon), time > world.horizon)

    draws = (np.arange(N_QUANTILES) + 0.5) / N_QUANTILES
    effect = sum(outcome(1, u) - outcome(0, u) for u in draws) / N_QUANTILES
    seen = {"w": w, "time": np.minimum(event, censoring), "event": 1 * (event <= censoring)}
    return pd.DataFrame(dict(zip(BY, z, strict=True)) | seen | {"effect": effect})


def ours(world: World, data: pd.DataFrame) -> tuple[float, Floats]:
    """CPU seconds for the forest, its out-of-bag predictions and its average; and those predictions."""

    def analyse() -> Floats:
        model = Survival("time", "event", "w", horizon=world.horizon, scale=world.scale)
        with quietly():
            fit = MomentForest(model, BY, n_jobs=1).fit(data)
            fit.average()
            return fit.predict_oob()["w"].to_numpy()

    seconds, rows = timed(analyse)
    return seconds.cpu, rows


def grf(world: World, data: pd.DataFrame, rscript: str, n_trees: int = 2000) -> tuple[float, Floats]:
    """The same from grf, with its defaults."""
    target = "RMST" if world.scale == "time" else "survival.probability"
    with tempfile.TemporaryDirectory() as scratch:
        given, found = Path(scratch, "data.csv"), Path(scratch, "rows.csv")
        data.drop(columns="effect").to_csv(given, index=False)
        script = Path(__file__).with_name("grf_survival.R")
        command = [rscript, script, given, found, n_trees, world.horizon, target]
        done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True)
        return float(done.stdout.split()[-1]), pd.read_csv(found)["estimate"].to_numpy()


def compare(n_rows: int, replications: int, rscript: str) -> Iterator[Record]:
    first = next(iter(WORLDS.values()))
    ours(first, simulate(first, 1000, 0))  # loading the kernels is not timed, as starting R is not
    for name, world in WORLDS.items():
        for seed in range(replications):
            data = simulate(world, n_rows, seed)
            censored = ((data["event"] == 0) & (data["time"] < world.horizon)).mean()
            for tool, (cpu, rows) in {
                "momentforest": ours(world, data),
                "grf": grf(world, data, rscript),
            }.items():
                rmse = np.sqrt(np.mean((rows - data["effect"]) ** 2))
                yield {"world": name, "tool": tool, "censored": censored, "rmse": rmse, "cpu": cpu}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript", help="an Rscript that has grf")
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--replications", type=int, default=3)
    given = parser.parse_args()
    table = pd.DataFrame(compare(given.rows, given.replications, given.rscript))
    print(table.groupby(["world", "tool"], sort=False).mean().round(4).to_string())


if __name__ == "__main__":
    main()
