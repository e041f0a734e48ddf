"""Speed and memory beside EconML and DoubleML, in one run."""

import os
import platform
import warnings
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from momentforest.core.files import PathLike, write_text
from momentforest.reporting.tables import to_markdown, write_table
from momentforest.studies.benchmark import dml, forest


def measure(small: bool = False) -> pd.DataFrame:
    """Every benchmark, and whether it `met` its target. `small` only tries them out."""
    shrink, seconds = (50, 0.0) if small else (1, 30.0)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # the peers' own
        parts = [
            forest.beside_econml(10_000 // shrink, 10, 100, seconds / 3),
            forest.beside_econml(100_000 // shrink, 20, 20, seconds / 3),
            forest.default_fit(peer_trees=8 if small else 500),
            forest.threads(10_000 // shrink, 10, 100, seconds),
            forest.threads(100_000 // shrink, 20, 20, 4 * seconds),  # a turn takes three seconds
            forest.scaling(10_000 // shrink, 100, seconds),
            forest.large_fit(1_000_000 // shrink**2),
            dml.bootstrap_speed(100_000 // shrink),
            dml.bootstrap_memory(1_000_000 // shrink),
            forest.start_up(),
        ]
    table = pd.concat(parts, ignore_index=True)
    met = (table["ratio"] >= table["target"]).map({True: "yes", False: "NO"})
    return table.assign(met=met.where(table["target"].notna(), ""))


def write_report(table: pd.DataFrame, csv: PathLike, page: PathLike) -> None:
    write_table(table, csv)
    versions = ", ".join(
        f"{name} {version(name)}" for name in ("momentforest", "numba", "econml", "doubleml")
    )
    setting = f"{_processor()}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}."
    key = "`peer` is the peer's figure, our own baseline or a limit. `ratio` is `peer` over `ours`."
    write_text(page, f"# Benchmarks\n\n{setting}\n\n{key}\n\n{to_markdown(table, digits=3)}")


def _processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
