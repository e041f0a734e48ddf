"""The reference: one run's tables, what is kept of its replications, and its manifest.

Beside the tables, the folder `replications/<study>/` holds the study's two records (see `frame._records`)
and, in `summarized/`, the tables that its summary made of the kept replications alone. Those let a run that
recomputes few replications still notice a change in how they are summarised.
"""

import shutil
from pathlib import Path

import pandas as pd

from momentforest.core.files import write_text
from momentforest.studies.audit._manifest import altered, read_manifest, write_manifest
from momentforest.studies.extent import cell_name, cross, fits
from momentforest.studies.frame._tables import checksum, read_table, summarize, with_cells, write_table
from momentforest.studies.plan import Settings


def records_folder(reference: Path, study: str) -> Path:
    return reference / "replications" / study


def summarize_kept(name: str, package: str, configuration: Settings, folder: Path) -> dict[str, pd.DataFrame]:
    """The tables that today's summary makes of the replications kept in `folder`."""
    cells, kept = cross(configuration["cells"]), read_table(folder / "replications.csv")
    numbers = kept.pop("cell_name").map({cell_name(cell): number for number, cell in enumerate(cells)})
    labels = pd.DataFrame({"cell_number": numbers, "error": kept.pop("error").astype(object).fillna("")})
    job = {"study": name, "package": package, "settings": configuration["settings"], "cells": cells}
    return summarize(job, with_cells(job, pd.concat([labels, kept.drop(columns="_row")], axis=1)))


def refresh_reference(
    run: Settings, manifest: Settings, results: Path, reference: Path, declared: list[str]
) -> None:
    """Make a run the reference. Other studies keep theirs, if they are still `declared`."""
    for name, record in manifest["studies"].items():
        remedy = "Delete it and run the workflow again."
        _require_intact(results / "tables", record["checksums"], remedy)
        _require_intact(results / "studies" / name, record["records"], remedy)
    earlier = read_manifest(reference) or {"studies": {}, "size": manifest["size"]}
    if earlier["size"] != manifest["size"]:
        raise ValueError(
            f"{reference} holds a run of size {earlier['size']!r}, and this one of {manifest['size']!r}. "
            f"Add --configfile workflow/config/{earlier['size']}.yaml, or set `reference` to another folder."
        )
    # A summary may fail, so all are made before the reference is touched.
    summarized = {
        name: summarize_kept(name, study["package"], study["configuration"], results / "studies" / name)
        for name, study in run["studies"].items()
        if max(fits(study["configuration"]).values()) > 1
    }
    studies = {name: record for name, record in earlier["studies"].items() if name in declared}
    for name in (earlier["studies"].keys() - studies.keys()) | manifest["studies"].keys():
        shutil.rmtree(records_folder(reference, name), ignore_errors=True)
    for name, record in manifest["studies"].items():
        folder, sums = records_folder(reference, name), dict(record["records"])
        _copy(record["checksums"], results / "tables", reference)
        _copy(record["records"], results / "studies" / name, folder)
        for table, content in summarized.get(name, {}).items():
            write_table(content, folder / "summarized" / f"{table}.csv")
            sums[f"summarized/{table}"] = checksum(folder / "summarized" / f"{table}.csv")
        studies[name] = record | {"records": sums}
    for table in _tables(earlier["studies"]) - _tables(studies):
        (reference / f"{table}.csv").unlink(missing_ok=True)
    write_manifest(manifest | {"studies": dict(sorted(studies.items()))}, reference)


def verified_run(run: Settings, reference: Path) -> Settings:
    """`run` as the reference records it, once its tables are found complete and unaltered."""
    manifest = read_manifest(reference) or {"studies": {}, "size": run["size"], "seed": run["seed"]}
    origin = {"kind": "committed", "note": "From the committed run; this build recomputed nothing."}
    studies = {}
    for name, study in run["studies"].items():
        record = manifest["studies"].get(name, {})
        if not study["tables"].keys() <= record.get("checksums", {}).keys():
            raise ValueError(f"{reference} lacks tables of study {name!r}; run it and refresh the reference.")
        _require_intact(reference, record["checksums"], "Restore it with git.")
        origins = dict.fromkeys(study["tables"], origin)
        studies[name] = study | {
            "configuration": record["configuration"],
            "origins": origins,
            "recomputed": 0,
        }
    return run | {"size": manifest["size"], "seed": manifest["seed"], "studies": studies}


def _require_intact(folder: Path, checksums: Settings, remedy: str) -> None:
    for path in altered(folder, checksums):
        raise ValueError(f"{path} is not as the workflow wrote it. {remedy}")


def _copy(names: Settings, source: Path, destination: Path) -> None:
    for name in names:
        write_text(destination / f"{name}.csv", (source / f"{name}.csv").read_bytes().decode())


def _tables(studies: Settings) -> set[str]:
    return {table for record in studies.values() for table in record["checksums"]}
