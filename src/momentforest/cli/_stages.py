"""The stages of an analysis. The command line runs them in one process, and the workflow as cached jobs.

Each takes the `State` that the earlier stages left, and returns what it adds to it.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from momentforest.cli._build import ROLES, build_dml, build_forest, build_model
from momentforest.cli._settings import Analysis
from momentforest.core.files import as_path
from momentforest.data import DataWarning, read_table
from momentforest.data.columns import is_categorical
from momentforest.reporting import findings as _findings

#: Results by name. Under "warnings" are the messages so far, in order.
State: TypeAlias = dict[str, Any]
Stage: TypeAlias = Callable[..., State]

_READING = ("not_missing", "sheet", "header_row", "skip_rows", "delimiter", "decimal", "encoding")


def run_stage(stage: Stage, analysis: Analysis, state: State, n_jobs: int, **arguments: Any) -> State:
    """What a stage adds, with its warnings appended to those of the stages before."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        added = stage(analysis, state, n_jobs, **arguments)
    messages = [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
    return added | {"warnings": list(dict.fromkeys([*state.get("warnings", []), *messages]))}


def combine(parts: Iterable[State]) -> State:
    """One state from what several jobs added, in the order of their stages."""
    state: State = {}
    for part in parts:
        state |= part | {name: state.get(name, []) + part.get(name, []) for name in ("warnings", "shards")}
    return state


def stages_of(analysis: Analysis) -> list[Stage]:
    if analysis.command == "dml":
        return [read, cross_fit, bootstrap, summarize]
    if analysis.get("by"):
        return [read, grow_and_estimate, aggregate, bootstrap, summarize]
    return [read, summarize]


def read_columns(
    analysis: Analysis, columns: list[str], categorical: list[str], codes: list[str]
) -> pd.DataFrame:
    """The named columns of the analysis's file. An item `name=value` of `missing` applies to one column."""
    missing: dict[str, list[str]] = {name: [] for name in columns}
    for item in analysis.get("missing"):
        name, equals, value = item.partition("=")
        for column in columns:
            if not equals or name.casefold() == column.casefold():
                missing[column].append(value if equals else item)
    options = analysis.pick(*_READING)
    return read_table(
        analysis.file, columns, categorical=categorical, codes=codes, missing=missing, **options
    )


def read(analysis: Analysis, state: State, n_jobs: int) -> State:
    used, listed = analysis.columns(*ROLES), analysis.get("categorical")
    only_kept = [name for name in analysis.get("keep") if name not in used]
    labels = list(dict.fromkeys([*analysis.columns("categorical", "cluster", "fixed_effects"), *only_kept]))
    quantities = analysis.columns("codes", "outcome", "running", "cutoff", "weights", "exposure")
    data = read_columns(analysis, used + only_kept, labels, quantities)
    # Models know labels by their type. Splitting columns and DML's controls are listed instead.
    told = analysis.get("controls") if analysis.command == "dml" else []
    modelled = analysis.columns("treatment", "regressors", "instrument", "controls")
    data = data.astype({name: "category" for name in listed if name in modelled and name not in told})
    path = as_path(analysis.file)
    return {"data": data, "sha256": hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None}


def _sampling(analysis: Analysis) -> dict[str, Any]:
    return analysis.pick("weights", "cluster")


def grow(analysis: Analysis, state: State, n_jobs: int, shard: int = 0, n_shards: int = 1) -> State:
    forest, data, trees = build_forest(analysis, n_jobs), state["data"], None
    if n_shards > 1:
        n_trees = forest.options.for_size(forest.model.fit(data, **_sampling(analysis)).n).n_trees
        trees = range(n_trees * shard // n_shards, n_trees * (shard + 1) // n_shards)
    return {
        "shards": []
        if trees is not None and not trees
        else [forest.grow(data, **_sampling(analysis), trees=trees)]
    }


def estimate(analysis: Analysis, state: State, n_jobs: int) -> State:
    from momentforest.forest import Structure

    return {"leaves": Structure.merge(state["shards"]).estimate(state["data"])}


def grow_and_estimate(analysis: Analysis, state: State, n_jobs: int) -> State:
    """The same leaves as `grow` and then `estimate`, with the data centred once instead of twice."""
    forest = build_forest(analysis, n_jobs)
    return {"leaves": forest._fit(state["data"], analysis.get("weights"), analysis.get("cluster"))}


def aggregate(analysis: Analysis, state: State, n_jobs: int) -> State:
    return {"fit": state["leaves"].aggregate(analysis.get("aggregate"))}


def cross_fit(analysis: Analysis, state: State, n_jobs: int) -> State:
    return {"fit": build_dml(analysis, n_jobs).fit(state["data"], **_sampling(analysis))}


def bootstrap(analysis: Analysis, state: State, n_jobs: int) -> State:
    fit, scheme, options = (
        state["fit"],
        analysis.get("bootstrap"),
        analysis.pick("n_draws", "within_folds", "seed"),
    )
    if analysis.command == "dml":
        return {"bootstrap": scheme and fit.bootstrap(scheme, n_jobs=n_jobs, **options)}
    return {"bootstrap": fit.bootstrap(scheme, n_trees=analysis.get("draw_trees"), **options)}


def summarize(analysis: Analysis, state: State, n_jobs: int) -> State:
    """All that the report needs: the findings, the result to save, and the checksum of the file."""
    return _findings_and_result(analysis, state) | {"sha256": state["sha256"]}


def _findings_and_result(analysis: Analysis, state: State) -> State:
    level, data = analysis.get("level", 0.95), state["data"]
    if analysis.command == "dml":
        fit, method = state["fit"], analysis.get("interval", "percentile")
        findings = _findings.dml_findings(fit, state["bootstrap"], level, method)
        return {"findings": findings, "result": {"fit": fit, "bootstrap": state["bootstrap"]}}
    if not analysis.get("by"):
        fit = build_model(analysis).fit(data, **_sampling(analysis))
        findings = _findings.pooled_findings(fit, level, _first_stage(analysis, data, fit))
        return {"findings": findings, "result": {"fit": fit}}
    fit, draws = state["fit"], state["bootstrap"]
    findings = _findings.forest_findings(
        fit, draws, data, level, analysis.get("average_by"), analysis.get("keep")
    )
    return {"findings": findings, "result": {"fit": fit, "bootstrap": draws, "settings": analysis.given}}


def _first_stage(analysis: Analysis, data: pd.DataFrame, fit: Any) -> Any:
    """A fuzzy discontinuity's jump in a numeric treatment, on the same rows and window."""
    model = build_model(analysis)
    if (
        analysis.get("model") != "rdd"
        or not model.treatment
        or is_categorical(data[model.treatment])
        or model.base
    ):
        return None
    sharp = replace(model, outcome=model.treatment, treatment=None, bandwidth=fit.details["bandwidth"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the fit itself gave them
        return sharp.fit(data[data[model.outcome].notna()], **_sampling(analysis))
