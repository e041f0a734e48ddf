"""The files that an analysis writes."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from momentforest.cli._settings import Analysis
from momentforest.cli._stages import State
from momentforest.core.errors import InputError
from momentforest.core.files import all_or_nothing, atomic_path, write_text
from momentforest.data import save
from momentforest.reporting.tables import LAYOUT, TABLE_SUFFIXES, write_table

RESULT, CONTENTS = "result.mf", "contents.csv"
#: What they hold depends on the findings, and is listed in `CONTENTS`.
SUBFOLDERS = ("tables", "figures")


def output_files(analysis: Analysis, folder: Path) -> list[Path]:
    names = [RESULT, "estimates.csv", "summary.csv", *(f"summary.{kind}" for kind in analysis.get("export"))]
    return [folder / name for name in (*names, CONTENTS, "report.html")]


def check_outputs(outputs: Iterable[Path], inputs: list[Path]) -> None:
    """Refuse, before any work, a place that cannot be written or that holds an input."""
    for output in outputs:
        if output.exists() and any(source.exists() and output.samefile(source) for source in inputs):
            raise InputError(f"Writing {output} would replace an input; choose another --out.")
        if output.is_dir():
            raise InputError(f"Cannot write {output}, which is a folder; choose another --out.")
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"Cannot write into {folder}, which is a file; choose another --out.")
        if not output.exists() and not os.access(folder, os.W_OK):
            raise InputError(f"There is no permission to write in {folder}; choose another --out.")


def check_folder(analysis: Analysis, folder: Path, source: Path) -> None:
    inside = [folder / name / CONTENTS for name in SUBFOLDERS]
    check_outputs([*output_files(analysis, folder), *inside, *_listed(folder)], [source])


def _listed(folder: Path) -> list[Path]:
    """The tables, figures and exports of the last run in this folder. No other file there is ever removed."""
    if not (folder / CONTENTS).is_file():
        return []
    with (folder / CONTENTS).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        paths = [Path(row[0]) for row in csv.reader(file) if row]
    exports = [Path(f"summary{suffix}") for suffix in TABLE_SUFFIXES if suffix != ".csv"]
    return [folder / path for path in paths if str(path.parent) in SUBFOLDERS or path in exports]


def write_outputs(analysis: Analysis, state: State, folder: Path) -> None:
    from momentforest.reporting.report import render_report

    findings = state["findings"]
    record = {"File's SHA-256": state["sha256"]} if state["sha256"] else {}
    record["Seed"] = str(analysis.get("seed", 0))
    kinds = [kind for kind in analysis.get("figures", ["pdf", "svg"]) if kind != "none"]
    page, exhibits = render_report(findings, state["warnings"], analysis.command_line(), record, kinds)
    tables, figures, titles = {}, {}, {}
    for name, title, section, images, _ in exhibits:
        for kind in ("csv", *analysis.get("export")) if section.table is not None else ():
            path = f"tables/{name}.{kind}"
            tables[path], titles[path] = section.table, title
        for kind in (kind if kind in images else "svg" for kind in kinds) if images else ():
            path = f"figures/{name}.{kind}"
            figures[path], titles[path] = images[kind], title
    check_outputs([folder / path for path in titles], [Path(analysis.file).expanduser()])

    result, estimates, *summaries, contents, report = output_files(analysis, folder)
    sizes = findings.parts["sample"]["sizes"]
    titles |= {summary.name: "Summary" for summary in summaries[1:]}
    with all_or_nothing(obsolete=set(_listed(folder)) - {folder / path for path in titles}):
        save(state["result"], result)
        write_table(findings.estimates, estimates)
        for summary in summaries:
            write_table(findings.summary, summary)
        write_table(pd.DataFrame({"file": list(titles), "title": list(titles.values())}), contents)
        for path, table in tables.items():
            _write_with_sizes(table, sizes, folder / path)
        for path, image in figures.items():
            with atomic_path(folder / path) as temporary:
                temporary.write_bytes(image)
        write_text(report, page)  # last, so that a report means success


def _write_with_sizes(table: pd.DataFrame, sizes: dict[str, int], path: Path) -> None:
    """A table that does not count its own rows and clusters is given those of the whole sample."""
    if LAYOUT in table.attrs or set(sizes) <= set(table.columns):
        write_table(table, path)
    elif path.suffix == ".csv":
        write_table(table.assign(**{f"sample {name}": size for name, size in sizes.items()}), path)
    else:
        counts = [f"N = {size:,}" if name == "n" else f"{size:,} {name}" for name, size in sizes.items()]
        write_table(table, path, note=f"Whole sample: {', '.join(counts)}.")
