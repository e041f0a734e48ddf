"""The DML bootstrap's speed beside DoubleML's, and its memory.

Each function returns the columns task, ours, peer, ratio, target and unit. A target is met when
ratio ≥ target; a row that is only for information has none.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from momentforest.dml import DML, PLR, DMLFit
from momentforest.resampling import SCHEMES

COLUMNS = ["task", "ours", "peer", "ratio", "target", "unit"]
MEMORY_LIMIT_MB = 500


def bootstrap_speed(n_rows: int = 100_000, n_draws: int = 1000, repeats: int = 3) -> pd.DataFrame:
    """CPU seconds on one thread, the best of `repeats`, with the default scheme held to the target.

    DoubleML's default perturbs fixed scores by normal multipliers. Ours solves every fold again and
    finds each draw's standard error.
    """
    import doubleml
    from doubleml.utils import DMLDummyRegressor

    data = _simulate(n_rows)
    ours = _fit(data)
    theirs = doubleml.DoubleMLPLR(
        doubleml.DoubleMLData(data, "y", "d", ["x"]), DMLDummyRegressor(), DMLDummyRegressor()
    )
    theirs.fit(external_predictions={"d": {"ml_l": data[["l"]].to_numpy(), "ml_m": data[["x"]].to_numpy()}})
    work = {name: partial(ours.bootstrap, name, n_draws, n_jobs=1) for name in SCHEMES}
    with threadpool_limits(1):
        # The two take turns, so that a busy spell on the machine slows both.
        pairs = [
            (_seconds(work["efron"]), _seconds(partial(theirs.bootstrap, n_rep_boot=n_draws)))
            for _ in range(repeats)
        ]
        efron, peer = np.min(pairs, axis=0)
        seconds = {name: efron if name == "efron" else _seconds(each) for name, each in work.items()}
    size = f"{n_rows:,} rows × {n_draws:,} draws"
    rows = [
        (f"DML bootstrap, {name}, {size}", taken, peer, peer / taken, 4.0 if name == "efron" else np.nan, "s")
        for name, taken in seconds.items()
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def bootstrap_memory(n_rows: int = 1_000_000, n_draws: int = 2000) -> pd.DataFrame:
    """Peak resident memory beyond the data, in a fresh process on Linux. The ratio is the limit over ours."""
    code = f"from {__name__} import _peak_megabytes; print(_peak_megabytes({int(n_rows)}, {int(n_draws)}))"
    megabytes = float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)
    task = f"DML solve and bootstrap, memory beyond the data, {n_rows:,} rows × {n_draws:,} draws"
    return pd.DataFrame([(task, megabytes, np.nan, MEMORY_LIMIT_MB / megabytes, 1.0, "MB")], columns=COLUMNS)


def _simulate(n_rows: int) -> pd.DataFrame:
    """A partially linear sample with its true nuisances, x and l, since learning is not what is measured."""
    x, v, u = np.random.default_rng(0).standard_normal((3, n_rows))
    return pd.DataFrame({"x": x, "d": x + v, "y": 2 * x + v + u, "l": 2 * x})


def _fit(data: pd.DataFrame) -> DMLFit:
    return DML(PLR("y", "d", ["x"])).fit(data, predictions={"outcome": "l", "treatment": "x"})


def _seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def process_megabytes(field: str) -> float:
    """This process's resident memory, now ("VmRSS") or at its peak ("VmHWM"); NaN off Linux."""
    # getrusage would report the peak of the parent process, which survives exec.
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(status.read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def _peak_megabytes(n_rows: int, n_draws: int) -> float:
    data = _simulate(n_rows)
    before = process_megabytes("VmRSS")
    _fit(data).bootstrap(n_draws=n_draws, n_jobs=2)
    return process_megabytes("VmHWM") - before
