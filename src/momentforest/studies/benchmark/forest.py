"""The forest's speed beside EconML's, how it scales, and its memory."""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.benchmark.dml import COLUMNS, process_megabytes

#: The work of an EconML forest: honest halves of a half-sample, all columns, small leaves.
PLAIN: dict[str, Any] = {
    "min_leaf": 3,
    "min_share": 0.01,
    "min_gain": 0,
    "sample_share": 0.5,
    "center": False,
    "tune": False,
}
PEER: dict[str, Any] = {
    "min_samples_leaf": 5,
    "max_samples": 0.5,
    "max_features": None,
    "min_balancedness_tol": 0.49,
    "inference": False,
}
TREATMENT = mf.Treatment("y", "w")
Line = tuple[str, float, float, float, float, str]


def simulate(n_rows: int, n_columns: int, seed: int = 0) -> tuple[pd.DataFrame, list[str]]:
    """One effect, seen through a trial (w), an instrument (d), a cutoff (r) and a binary choice (k)."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n_rows, n_columns))).add_prefix("z")
    by, effect = list(data), (data["z0"] > 0.5) + data["z1"]
    r, noise = rng.uniform(-1, 1, n_rows), rng.standard_normal(n_rows)
    w = 1.0 * (r >= 0)
    d = 1.0 * (rng.random(n_rows) < 0.1 + 0.8 * w)
    k = 1 * (effect * r + rng.logistic(size=n_rows) > 0)
    return data.assign(r=r, w=w, d=d, k=k, y=effect * w + noise, y_iv=effect * d + noise, effect=effect), by


def _timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least wall-clock seconds of `repeats`, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def _in_turns(seconds: float, *works: Callable[[], Any]) -> list[float]:
    """Each work's median time. They take turns, so that a shared machine's slow spells fall on all alike.

    The least time would favour short work on one thread, which most often meets a quiet moment.
    """
    started, rounds = time.perf_counter(), list[list[float]]()
    while len(rounds) < 3 or time.perf_counter() - started < seconds:
        rounds.append([_timed(work, repeats=1)[0] for work in works])
    return np.median(rounds, axis=0).tolist()


def _plain(model: Any, by: list[str], n_trees: int, n_jobs: int = 1) -> mf.MomentForest:
    return mf.MomentForest(model, by, n_trees=n_trees, n_jobs=n_jobs, **PLAIN)


def _against(task: str, ours: float, peer: float, target: float = np.nan, unit: str = "s") -> Line:
    return task, ours, peer, peer / ours, target, unit


def beside_econml(n_rows: int, n_columns: int, n_trees: int, seconds: float = 0.0) -> pd.DataFrame:
    """Our whole fit, honest re-estimation included, against theirs; with leaves and errors."""
    from econml.grf import CausalForest

    (data, by), (new, _) = simulate(n_rows, n_columns), simulate(n_rows, n_columns, seed=1)
    peer = CausalForest(n_estimators=n_trees, n_jobs=1, random_state=0, **PEER)
    ours_fit, fit = _timed(partial(_plain(TREATMENT, by, n_trees).fit, data))
    peer_fit, _ = _timed(partial(peer.fit, data[by].to_numpy(), data["w"], data["y"]), repeats=1)
    predictors = partial(fit.predict, new), partial(peer.predict, new[by].to_numpy())
    ours_predict, peer_predict = _in_turns(seconds, *predictors)
    size = f"{n_rows:,} rows × {n_columns} columns × {n_trees} trees"
    errors = [float(np.mean((np.ravel(predict()) - new["effect"]) ** 2)) for predict in predictors]
    peer_leaves = float(np.mean([tree.get_n_leaves() for tree in peer.estimators_]))
    lines = [
        _against(f"Fit, {size}", ours_fit, peer_fit, 15),
        _against(f"Predict, {size}", ours_predict, peer_predict, 5),
        _against(f"Leaves per tree, {size}", fit.n_leaves.mean(), peer_leaves, unit="leaves"),
        _against(f"Mean squared error, {size}", errors[0], errors[1], unit="squared effect"),
    ]
    return pd.DataFrame(lines, columns=COLUMNS)


def default_fit(n_rows: int = 2000, peer_trees: int = 500) -> pd.DataFrame:
    from econml.dml import CausalForestDML

    data, by = simulate(n_rows, 6)
    peer = CausalForestDML(n_estimators=peer_trees, discrete_treatment=True, n_jobs=1, random_state=0)
    ours, _ = _timed(partial(mf.MomentForest(TREATMENT, by, n_jobs=1).fit, data))
    theirs, _ = _timed(partial(peer.fit, data["y"], data["w"], X=data[by]), repeats=2)
    task = f"Default fit with tuning against CausalForestDML, {n_rows:,} rows × 6 columns"
    return pd.DataFrame([_against(task, ours, theirs, 3)], columns=COLUMNS)


def _logit_moments(theta: np.ndarray, data: pd.DataFrame) -> np.ndarray:
    x = np.column_stack([np.ones(len(data)), data["r"]])
    return x * (data["k"].to_numpy() - 1 / (1 + np.exp(-x @ theta)))[:, None]


def _hash_apart(pieces: list[bytes], n_jobs: int) -> None:
    """Work that shares nothing and has no serial part."""
    with ThreadPoolExecutor(n_jobs) as pool:
        list(pool.map(hashlib.blake2b, pieces))


def threads(n_rows: int, n_columns: int, n_trees: int, seconds: float) -> pd.DataFrame:
    """With a control in the same turns, which shows whether the machine gave two whole cores."""
    data, by = simulate(n_rows, n_columns)
    fits = [partial(_plain(TREATMENT, by, n_trees, n_jobs).fit, data) for n_jobs in (2, 1)]
    pieces = [bytes(n_rows * n_columns * n_trees // 10)] * 100
    two, one, *control = _in_turns(
        seconds, *fits, *(partial(_hash_apart, pieces, n_jobs) for n_jobs in (2, 1))
    )
    size = f"{n_rows:,} rows × {n_columns} columns × {n_trees} trees"
    lines = [
        _against(f"Two threads against one, {size}", two, one, 1.7),
        _against(f"The machine's own gain from two threads, beside {size}", control[0], control[1]),
    ]
    return pd.DataFrame(lines, columns=COLUMNS)


def scaling(n_rows: int, n_trees: int, seconds: float) -> pd.DataFrame:
    """Against our own treatment forest on one thread, which stands in the `peer` column."""
    data, by = simulate(n_rows, 10)
    fit = _plain(TREATMENT, by, n_trees).fit
    base, larger = _in_turns(seconds, partial(fit, data), partial(fit, simulate(10 * n_rows, 10)[0]))
    lines = [_against("Ten times the rows (at most 15 times the time)", larger, base, 1 / 15)]
    window: dict[str, Any] = {"bandwidth": 1.0, "kernel": "uniform"}
    models = {
        "IV": (mf.IV("y_iv", "d", ["w"]), 4),
        "Sharp RDD": (mf.RDD("y", "r", **window), 4),
        "Fuzzy RDD": (mf.RDD("y_iv", "r", treatment="d", **window), 4),
        "Logit": (mf.Logit("k", ["r"]), 10),
        "Logit as a Python moment function": (mf.GMM(_logit_moments, {"constant": 0.0, "r": 0.0}), 30),
    }
    for name, (model, most) in models.items():
        seconds, _ = _timed(partial(_plain(model, by, n_trees).fit, data))
        lines.append(_against(f"{name} (at most {most} times the time)", seconds, base, 1 / most))
    return pd.DataFrame(lines, columns=COLUMNS)


def _in_fresh_process(call: str, **options: Any) -> list[float]:
    code = f"import {__name__} as module; print(*module.{call})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, **options)
    return [float(word) for word in done.stdout.split()]


def large_fit(n_rows: int = 1_000_000) -> pd.DataFrame:
    """Default options on two threads. Memory is the whole process's, data included; limits are the `peer`."""
    fitting, intervals, megabytes, error, coverage = _in_fresh_process(f"_large_fit({int(n_rows)})")
    size = f"{n_rows:,} rows × 20 columns"
    lines = [
        _against(f"Peak memory of a default fit and every row's interval, {size}", megabytes, 4000, 1, "MB"),
        _against(f"Default fit, {size}", fitting, np.nan),
        _against(f"Its bootstrap and intervals, {size}", intervals, np.nan),
        _against(f"Its mean squared error, {size}", error, np.nan, unit="squared effect"),
        _against(f"Its intervals' coverage, {size}", coverage, np.nan, unit="share"),
    ]
    return pd.DataFrame(lines, columns=COLUMNS)


def _large_fit(n_rows: int) -> tuple[float, ...]:
    data, by = simulate(n_rows, 20)
    fitting, fit = _timed(partial(mf.MomentForest(TREATMENT, by, n_jobs=2).fit, data), repeats=1)
    intervals, table = _timed(lambda: fit.bootstrap().tidy(data), repeats=1)
    error, covered = (
        ((table["estimate"] - data["effect"]) ** 2).mean(),
        data["effect"].between(table["lower"], table["upper"]),
    )
    return fitting, intervals, process_megabytes("VmHWM"), error, covered.mean()


def start_up() -> pd.DataFrame:
    """The first fit with an empty cache of compiled code, the next, and the command line's help."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (_in_fresh_process("_first_fit()", env=environment)[0] for _ in range(2))
    command = [str(Path(sys.executable).with_name("momentforest")), "--help"]
    helping, _ = _timed(partial(subprocess.run, command, capture_output=True, check=True))
    lines = [
        _against("First fit after installation, which compiles", cold, 40, 1),
        _against("First fit in any later process", warm, np.nan),
        _against("momentforest --help", helping, 1, 1),
    ]
    return pd.DataFrame(lines, columns=COLUMNS)


def _first_fit() -> tuple[float]:
    data, by = simulate(500, 3)
    return (_timed(lambda: mf.MomentForest(TREATMENT, by).fit(data).predict(data), repeats=1)[0],)
