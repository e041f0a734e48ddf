"""From the measures of all of a study's jobs to its summary tables."""

import hashlib
import json
from collections.abc import Iterable
from importlib import import_module
from io import StringIO
from pathlib import Path

import pandas as pd

from momentforest.core.files import write_text
from momentforest.studies.frame._records import records
from momentforest.studies.plan import Settings


def as_text(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.7g", lineterminator="\n")


def write_table(table: pd.DataFrame, path: Path) -> None:
    write_text(path, as_text(table))


def read_table(path: Path | StringIO) -> pd.DataFrame:
    """Only an empty cell is missing, so that a label such as "None" stays a label."""
    return pd.read_csv(path, keep_default_na=False, na_values=[""], low_memory=False)


def checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def write_tables(job: Settings, measures: Iterable[str | Path], folder: Path, checksums: Path) -> None:
    """Do the job of `Study.summary_job`. The audit's records go beside the file of all their checksums."""
    results = collect(job, measures)
    runs = _count_runs(results, job)
    tables = summarize(job, results) | {f"{job['study']}_runs": runs}
    for name, keys in job["keys"].items():
        if tables[name].duplicated(keys).any():
            raise ValueError(f"The keys {keys} do not tell the rows of table {name!r} apart; declare more.")
        write_table(tables[name], folder / f"{name}.csv")
    kept = records(results, job["cells"])
    for name, record in kept.items():
        write_table(record, checksums.with_name(f"{name}.csv"))
    sums = {
        "checksums": {name: checksum(folder / f"{name}.csv") for name in job["keys"]},
        "records": {name: checksum(checksums.with_name(f"{name}.csv")) for name in kept},
    }
    write_text(checksums, json.dumps(sums, indent=1))


def summarize(job: Settings, results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    module = import_module(f"momentforest.studies.{job['package']}.summary")
    return module.summarize(results.drop(columns="error"), job["settings"])


def collect(job: Settings, measures: Iterable[str | Path]) -> pd.DataFrame:
    """All measures beside their cells, in an order that does not depend on how the work was divided."""
    results = pd.concat([part for path in measures if len(part := pd.read_parquet(path))], ignore_index=True)
    order = {name: place for place, name in enumerate(job["estimators"])}
    results = results.sort_values(
        ["cell_number", "estimator", "replication"],
        key=lambda column: column.map(order) if column.name == "estimator" else column,
        kind="stable",
        ignore_index=True,
    )
    return with_cells(job, results)


def with_cells(job: Settings, results: pd.DataFrame) -> pd.DataFrame:
    """The rows of measures as a study's summary receives them."""
    labels = pd.DataFrame(job["cells"]).iloc[results["cell_number"]].reset_index(drop=True)
    labels = labels.assign(study=job["study"], failed=results["error"] != "")
    if taken := labels.columns.intersection(results.columns).tolist():
        raise ValueError(
            f"Study {job['study']!r} uses {taken} for both a cell's key and a measure; rename one."
        )
    return pd.concat([labels, results], axis=1)


def _count_runs(results: pd.DataFrame, job: Settings) -> pd.DataFrame:
    runs = results.drop_duplicates(["cell_number", "estimator", "replication"])
    for (cell, estimator), group in runs.groupby(["cell_number", "estimator"], sort=False):
        if group["failed"].all():
            raise ValueError(
                f"Every replication of {estimator!r} failed in the cell {job['cells'][cell]} of study "
                f"{job['study']!r}. The first said: {group['error'].iloc[0]}"
            )
    counts = runs.groupby("estimator", sort=False).agg(
        cells=("cell_number", "nunique"),
        replications=("replication", "nunique"),
        runs=("failed", "size"),
        failed=("failed", "sum"),
    )
    return counts.reset_index()
