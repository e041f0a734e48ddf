"""Running one stage over a job's share of the replications.

A stage before the last leaves a folder of files that `momentforest.load` opens. Each holds one batch of one
cell and estimator, as {"done": {replication: result}, "failed": {replication: message}}, and only one batch
is in memory at a time. The last stage leaves a Parquet table of measures.
"""

import shutil
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from momentforest.core.files import atomic_path
from momentforest.storage.saving import load, save
from momentforest.studies.frame._task import Rows, Task
from momentforest.studies.plan import STAGES, Settings

BATCH = 50
# What unlucky data can cause. Any other exception is a fault in the code, and stops the job.
_UNLUCKY = (ValueError, ArithmeticError)
_LABELS = {"cell_number": "int64", "estimator": "str", "replication": "int64", "error": "str"}

Batch = dict[str, dict[int, Any]]


def run_stage(job: Settings, inputs: Mapping[str, str | Path], output: str | Path, threads: int = 1) -> None:
    """Do one job of `Study.job`. `inputs` maps the stages that it reads to their folders for this chunk."""
    with _counted_warnings():
        batches = _compute(job, inputs, threads)
        if STAGES[job["stage"]].measures:
            tables = [_tabulate(cell, estimator, batch) for cell, estimator, _, batch in batches]
            empty = pd.DataFrame(columns=list(_LABELS)).astype(_LABELS)
            with atomic_path(output) as temporary:
                (pd.concat(tables, ignore_index=True) if tables else empty).to_parquet(temporary)
        else:
            with _atomic_folder(Path(output)) as folder:
                for cell, estimator, number, batch in batches:
                    save(batch, folder / _file_name(cell, estimator, number))


def _compute(
    job: Settings, inputs: Mapping[str, str | Path], threads: int
) -> Iterator[tuple[int, str, int, Batch]]:
    """Each batch's cell number, estimator, number within the cell, and results."""
    function, seconds = _function(job), Counter[str]()
    for at, cell in enumerate(job["cells"]):
        wanted = {name: e for name, e in job["estimators"].items() if "cells" not in e or at in e["cells"]}
        most = max((estimator["replications"] for estimator in wanted.values()), default=0)
        # Replications are dealt out like cards, so that the chunks take equally long.
        ours = range((job["chunk"] - at) % job["chunks"], most, job["chunks"])
        for number, start in enumerate(range(0, len(ours), BATCH)):
            data = [load(Path(inputs["generate_data"], _file_name(at, "", number)))] if inputs else []
            for name, estimator in wanted.items():
                tasks = [
                    Task(
                        job["study"],
                        job["seed"],
                        job["stream"],
                        cell,
                        replication,
                        name,
                        estimator.get("options", {}),
                        estimator.get("finish", {}),
                        job["settings"],
                        threads,
                    )
                    for replication in ours[start : start + BATCH]
                    if replication < estimator["replications"]
                ]
                if tasks:
                    began = time.process_time()
                    earlier = [inputs[stage] for stage in STAGES[job["stage"]].reads[1:]]
                    arguments = data + [
                        load(Path(folder, _file_name(at, name, number))) for folder in earlier
                    ]
                    yield at, name, number, _apply(function, tasks, arguments)
                    seconds[name or "data"] += time.process_time() - began  # type: ignore[assignment]
    for name, total in seconds.items():
        print(f"{job['stage']}, {name}: {total:.1f} CPU seconds")


def _apply(function: Callable[..., Any], tasks: list[Task], arguments: list[Batch]) -> Batch:
    batch: Batch = {"done": {}, "failed": {}}
    for task in tasks:
        key = task.replication
        if arguments and key in arguments[-1]["failed"]:
            batch["failed"][key] = arguments[-1]["failed"][key]
            continue
        try:
            batch["done"][key] = function(task, *(argument["done"][key] for argument in arguments))
        except _UNLUCKY as error:
            if not arguments:  # no estimator is at fault when the data cannot be drawn or read
                raise
            batch["failed"][key] = f"{type(error).__name__}: {error}"
            print(f"Failed: {task.estimator}, {task.cell}, replication {key}: {batch['failed'][key]}")
    return batch


def _function(job: Settings) -> Callable[..., Any]:
    module = import_module(f"momentforest.studies.{job['package']}.{STAGES[job['stage']].module}")
    if job["stage"] == "estimate_honest" and not hasattr(module, "estimate_honest"):
        return lambda task, data, structure: structure.estimate(data).without_data()
    return getattr(module, job["stage"])


def _file_name(cell: int, estimator: str, batch: int) -> str:
    return f"cell-{cell}.{estimator or 'data'}.batch-{batch}.mf"


def _tabulate(cell: int, estimator: str, batch: Batch) -> pd.DataFrame:
    records = [{"replication": key, "error": error} for key, error in batch["failed"].items()]
    for key, rows in batch["done"].items():
        for row in _records(rows):
            if taken := row.keys() & _LABELS.keys():
                raise KeyError(f"A measure may not be named {sorted(taken)}; the frame uses that name.")
            records.append({"replication": key, "error": "", **row})
    return pd.DataFrame(records).assign(cell_number=cell, estimator=estimator)


def _records(rows: Rows) -> list[Mapping[str, Any]]:
    """The rows as dictionaries. A replication that measures nothing still leaves a row, and so is counted."""
    if isinstance(rows, pd.DataFrame):
        rows = rows.to_dict("records")
    return [rows] if isinstance(rows, Mapping) else list(rows) or [{}]


@contextmanager
def _atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a folder that becomes `path` only once the block has filled it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{path.name}.partial-"
    for abandoned in path.parent.glob(f"{prefix}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=prefix, dir=path.parent) as scratch:
        folder = Path(scratch, path.name)
        folder.mkdir()
        yield folder
        shutil.rmtree(path, ignore_errors=True)
        folder.rename(path)


@contextmanager
def _counted_warnings() -> Iterator[None]:
    """Print each distinct warning once, with its count, instead of once for each replication."""
    counts = Counter[str]()
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda text, kind, *_, **__: counts.update([f"{kind.__name__}: {text}"])
        yield
    for message, count in counts.most_common(20):
        print(f"{count} x {message}")
    if len(counts) > 20:
        print(f"... and {len(counts) - 20} other warnings")
