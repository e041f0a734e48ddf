"""The last stage: bootstrap each stored fit, and record how the intervals and the laws fare."""

import time
import warnings
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from momentforest.data import DataWarning
from momentforest.dml import Bootstrap
from momentforest.inference.solution import Solution
from momentforest.resampling import Multiplier, Scheme, as_scheme
from momentforest.resampling.intervals import METHODS, bootstrap_interval, normal_critical
from momentforest.studies.bootstrap.fitting import fit_variants, specify
from momentforest.studies.bootstrap.refitting import refitted_draws
from momentforest.studies.bootstrap.worlds import Draw, as_frame, draw
from momentforest.studies.frame import Task

LEVEL = 0.95
#: Where each bootstrap law's quantiles are kept, to be set against the sampling law.
SHARES = np.arange(1, 40) / 40
Row = dict[str, Any]


@cache
def scheme_named(name: str) -> Scheme:
    return Multiplier("lognorm", {"s": 0.5}) if name == "lognormal" else as_scheme(name)


class SharedWeights(Scheme):
    """Hands the same weights to every fit of one replication, as drawing them is most of the cost."""

    def __init__(self, name: str) -> None:
        self.scheme = scheme_named(name)
        self._drawn: dict[tuple[int, int, int], np.ndarray] = {}
        self._position = 0

    def c(self, n: int) -> float:
        return self.scheme.c(n)

    def draws(self, n: int, size: int, rng: np.random.Generator) -> np.ndarray:
        key, self._position = (self._position, n, size), self._position + 1
        if key not in self._drawn:
            self._drawn[key] = self.scheme.draws(n, size, rng)
        return self._drawn[key]

    def bootstrap(self, solution: Solution, n_draws: int, within_folds: bool, seed: int) -> Bootstrap:
        self._position = 0
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the table counts these folds
            return solution.bootstrap(self, n_draws, within_folds, seed, n_jobs=1)


def bootstrap_dml(task: Task, data: dict[str, Draw], fit: dict[str, dict[str, Solution]]) -> list[Row]:
    schemes = task.finish["schemes"]
    if task.options.get("oracle"):
        return [_laws(task, fit["plr"], data["plr"]["truth"], name) for name in schemes]
    fits = [
        (solution, _labels(task, solution, data[score]["truth"]) | {"score": score, "variant": variant})
        for score, variants in fit.items()
        for variant, solution in variants.items()
    ]
    rows = [row | {"scheme": "none"} | _wald(row) for _, row in fits]
    for name, within in [*product(schemes, [False]), *product(task.finish.get("within_folds", []), [True])]:
        weights, seed = SharedWeights(name), _seed(task, name)
        for solution, row in fits:
            if row["variant"] == "standard" or (name == schemes[0] and not within):
                boot = weights.bootstrap(solution, task.settings["n_draws"], within, seed)
                rows += _intervals(row | {"scheme": name}, boot, task.finish.get("omit_c") == row["score"])
    return rows


def _labels(task: Task, solution: Solution, truth: float) -> Row:
    error, se = float(solution.estimate[0] - truth), float(solution.se[0])
    return {"learner": task.options["learner"], "estimation_error": error, "se": se}


def _wald(row: Row) -> Row:
    error, margin = row["estimation_error"], normal_critical(LEVEL) * row["se"]
    return {"interval": "wald"} | _judge(error - margin, error + margin)


def _intervals(row: Row, boot: Bootstrap, omit_c: bool) -> list[Row]:
    row = row | {"unidentified": boot.n_unidentified / len(boot.draws)}
    if boot.within_folds:
        return [_interval(row | {"variant": "within_folds"}, boot.deviations, boot.t, "percentile")]
    rows = [_interval(row, boot.deviations, boot.t, method) for method in METHODS]
    if omit_c:
        rows.append(_interval(row | {"variant": "c_omitted"}, boot.c * boot.deviations, boot.t, "percentile"))
    return rows


def _seed(task: Task, scheme: str) -> int:
    return int(task.rng(f"weights {scheme}").integers(2**31))


def _interval(row: Row, deviations: np.ndarray, t: np.ndarray, method: str) -> Row:
    """The interval less the truth. This is `Bootstrap.tidy` without the cost of its table."""
    error, se = np.array([row["estimation_error"]]), np.array([row["se"]])
    _, lower, upper, _ = bootstrap_interval(error, se, deviations, t, LEVEL, method)
    return row | {"interval": method} | _judge(lower[0], upper[0])


def _judge(lower: float, upper: float) -> Row:
    return {"coverage": float(lower <= 0 <= upper), "length": float(upper - lower)}


def _laws(task: Task, variants: dict[str, Solution], truth: float, name: str) -> Row:
    """The bootstrap law's quantiles, and what the two linear representations leave, all times √n."""
    fit, oracle, root_n = variants["standard"], variants["oracle"], np.sqrt(task.cell["n"])
    weights, seed = SharedWeights(name), _seed(task, name)
    # The oracle averages the true influence function, so its deviations are Σ (W − 1) φ / (n c).
    boot, linear = (weights.bootstrap(each, task.settings["n_draws"], False, seed) for each in (fit, oracle))
    quantiles = root_n * np.quantile(boot.deviations[:, 0], SHARES)
    return {
        "scheme": name,
        "c": boot.c,
        "estimation_error": root_n * (fit.estimate[0] - truth),
        "remainder": root_n * abs(fit.estimate[0] - truth - oracle.estimate[0]),
        "bootstrap_remainder": root_n * np.abs(boot.deviations - linear.deviations).mean(),
    } | {f"q{position}": value for position, value in enumerate(quantiles)}


def estimate_directly(task: Task, data: dict[str, Draw]) -> list[Row]:
    measures = {"weights": _weights, "sampling_law": _sampling_law, "refit": _refit, "cost": _cost}
    return measures[task.options["measure"]](task, data)


def _weights(task: Task, data: dict[str, Draw]) -> list[Row]:
    n, rows = task.cell["n"], []
    for name in task.finish["schemes"]:
        scheme = scheme_named(name)
        weights = scheme.draw(n, task.rng(name))
        measured = {"a_n": weights.max() / np.sqrt(n), "c2": np.mean((weights - 1) ** 2)}
        rows.append({"scheme": name, "c2_stated": scheme.c(n) ** 2} | measured)
    return rows


def _sampling_law(task: Task, data: dict[str, Draw]) -> list[Row]:
    """√n times the errors on fresh samples, which are independent of every sample that is bootstrapped."""
    rng, cell, rows = task.rng("sampling law"), task.cell, []
    for _ in range(task.settings["samples_per_replication"]):
        sample = draw(cell["design"], cell["n"], rng)["plr"]
        fit = fit_variants(sample, "plr", task.options, task.seed)["standard"]
        rows.append({"estimation_error": np.sqrt(cell["n"]) * (fit.estimate[0] - sample["truth"])})
    return rows


def _refit(task: Task, data: dict[str, Draw]) -> list[Row]:
    """Held against refitted least-squares nuisances, on the same sample and folds."""
    frame, controls = as_frame(data["plr"])
    fit = specify("plr", controls, task.options, task.seed).fit(frame)
    (name,), n_draws = task.finish["schemes"], task.settings["n_draws"]
    scheme, row = (
        scheme_named(name),
        _labels(task, fit, data["plr"]["truth"]) | {"score": "plr", "scheme": name},
    )
    weights = scheme.draws(len(frame), n_draws, task.rng("refit"))
    refitted = refitted_draws(
        frame[controls].to_numpy(), frame["y"].to_numpy(), frame["d"].to_numpy(), fit.folds, weights
    )
    deviations = {
        "standard": fit.bootstrap(scheme, n_draws, seed=_seed(task, name), n_jobs=1).deviations,
        "refitted": (refitted[:, None] - fit.estimate) / scheme.c(len(frame)),
    }
    return [
        _interval(row | {"variant": variant}, values, values / fit.se, method)
        for variant, values in deviations.items()
        for method in ("percentile", "basic", "normal")
    ]


def _cost(task: Task, data: dict[str, Draw]) -> list[Row]:
    """CPU seconds per draw, with each learner held and with it refitted under the draw's weights."""
    frame, controls = as_frame(data["plr"])
    rows, n_draws = [], task.settings["n_draws"]
    for options in task.options["learners"]:
        dml = specify("plr", controls, options, task.seed)
        fit, weights = dml.fit(frame), as_scheme("efron").draw(len(frame), task.rng("refit"))
        started = time.process_time()
        fit.bootstrap("efron", n_draws, n_jobs=1)
        between = time.process_time()
        dml.fit(frame, weights=weights, folds=fit.folds)
        held, refitted = (between - started) / n_draws, time.process_time() - between
        rows.append({"learner": options["learner"], "held_seconds": held, "refitted_seconds": refitted})
    return rows
