"""Running an analysis or a prediction from start to end, and writing what it gives."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from momentforest.cli._build import check
from momentforest.cli._settings import Analysis, as_options
from momentforest.cli._stages import State, read_columns, run_stage, stages_of
from momentforest.core.display import summarize, visible
from momentforest.core.errors import check_choice
from momentforest.core.files import as_path, write_text
from momentforest.data import InputError, load, save
from momentforest.reporting.findings import row_estimates, with_columns
from momentforest.reporting.tables import TABLE_SUFFIXES, write_table
from momentforest.reporting.wording import percent, sentences

RESULT = "result.mf"


def output_files(analysis: Analysis, folder: Path) -> list[Path]:
    names = [RESULT, "estimates.csv", "summary.csv", *(f"summary.{kind}" for kind in analysis.get("export"))]
    return [folder / name for name in (*names, "report.html")]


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


def run_analysis(analysis: Analysis, out: str, n_jobs: int, on_warning: Callable[[str], None]) -> str:
    """Run every stage and write the results. Returns a summary for the terminal."""
    check(analysis)
    if not out.strip():
        raise InputError("--out is empty; name a folder.")
    folder = as_path(out)
    check_outputs(output_files(analysis, folder), [as_path(analysis.file)])
    state: State = {"warnings": []}
    for stage in stages_of(analysis):
        n_told = len(state["warnings"])
        state |= run_stage(stage, analysis, state, n_jobs)
        for message in state["warnings"][n_told:]:
            on_warning(message)
    write_outputs(analysis, state, folder)
    findings = state["findings"]
    dropped = "".join(f"; {count:,} left out: {reason}" for reason, count in findings.dropped.items())
    facts = {"Rows": f"{findings.n_used:,} of {findings.n_given:,}{dropped}", **findings.facts}
    notes = [as_options(note) for note in findings.notes if note not in state["warnings"]]
    facts["Intervals"] = percent(findings.level)
    text = summarize(findings.title, facts, findings.summary, [*sentences(findings), *notes])
    return f"{text}\n\nReport: {visible(folder / 'report.html')}"


def write_outputs(analysis: Analysis, state: State, folder: Path) -> None:
    from momentforest.reporting.report import render_report

    findings = state["findings"]
    record = {"File's SHA-256": state["sha256"]} if state["sha256"] else {}
    record["Seed"] = str(analysis.get("seed", 0))
    # The page is made first and written last: a failure leaves the old results, and a report means success.
    page = render_report(findings, state["warnings"], analysis.command_line(), record)
    result, estimates, *summaries, report = output_files(analysis, folder)
    save(state["result"], result)
    write_table(findings.estimates, estimates)
    for path in summaries:
        write_table(findings.summary, path)
    write_text(report, page)


def run_prediction(fitted: str, analysis: Analysis, out: str, on_warning: Callable[[str], None]) -> str:
    source, target = as_path(fitted), as_path(out)
    check_choice("The file type of --out", target.suffix.lower(), TABLE_SUFFIXES)
    inputs = [as_path(analysis.file), *(output_files(analysis, source) if source.is_dir() else [source])]
    check_outputs([target], inputs)
    stored = load(source / RESULT if source.is_dir() else source)
    forest, settings = stored, {}
    if isinstance(stored, dict):
        forest, settings = stored.get("bootstrap"), stored.get("settings", {})
    if type(forest).__name__ not in ("ForestFit", "ForestBootstrap"):
        raise InputError(
            f"{source} holds no forest. Only the results of `momentforest fit` with `by` can predict."
        )
    # The marks of a gap, such as -99, mean in the new file what they meant in the old.
    inherited = {name: settings[name] for name in ("missing", "not_missing") if name in settings}
    state = run_stage(_predict, replace(analysis, given=inherited | analysis.given), {"forest": forest}, -1)
    for message in state["warnings"]:
        on_warning(message)
    write_table(state["table"], target)
    return f"Wrote the effects of {state['table']['row'].nunique():,} rows to {visible(target)}"


def _predict(analysis: Analysis, state: State, n_jobs: int) -> State:
    forest, keep = state["forest"], analysis.get("keep")
    names, levels = forest._encoding.names, forest._encoding.levels
    # A column is read as it was in training: as numbers, or as labels.
    numbers = [
        n for n, known in zip(names, levels, strict=True) if not any(isinstance(v, str) for v in known or ())
    ]
    columns = list(dict.fromkeys([*names, *keep]))
    quantities = [name for name, known in zip(names, levels, strict=True) if known is None]
    data = read_columns(analysis, columns, [name for name in columns if name not in quantities], numbers)
    if hasattr(forest, "tidy"):
        return {"table": row_estimates(forest, data, analysis.get("level", 0.95), keep)}
    effects: Any = (
        forest.predict(data).set_axis(range(1, len(data) + 1)).rename_axis(index="row", columns="term")
    )
    return {"table": with_columns(effects.stack().rename("estimate").reset_index(), data, keep)}
