"""The stages of an analysis. The command line runs them in one process, and the workflow as cached jobs.

Each takes the `State` that the earlier stages left, and returns what it adds to it.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import pandas as pd

from momentforest.cli._build import build_dml, build_forest, build_model, roles, sampling, where_columns
from momentforest.cli._settings import READING, ROLES, SETTINGS, Analysis
from momentforest.cli._where import filter_rows, spelled_as
from momentforest.core.files import as_path
from momentforest.data import DataWarning, read_table
from momentforest.data.describing import CHECKED, annotate
from momentforest.data.times import is_time
from momentforest.reporting.gather import gather, once_each
from momentforest.reporting.subject import Subject

#: Results by name. Under "warnings" are the messages so far, in order.
State: TypeAlias = dict[str, Any]
Stage: TypeAlias = Callable[..., State]


def run_stage(stage: Stage, analysis: Analysis, state: State, n_jobs: int, **arguments: Any) -> State:
    """What a stage adds, with its warnings appended to those of the stages before."""
    if "data" in state:  # saving drops the mark that reading has already warned of missing codes
        state["data"].attrs[CHECKED] = True
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        added = stage(analysis, state, n_jobs, **arguments)
    messages = [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
    return added | {"warnings": once_each([*state.get("warnings", []), *messages])}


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
    options = analysis.pick(*READING)
    options["quantities"] = [name for name in analysis.columns(*_read_as("outcomes")) if name not in codes]
    data = read_table(
        analysis.file, columns, categorical=categorical, codes=codes, missing=missing, **options
    )
    return data.reset_index(drop=True)


def _read_as(how: str) -> list[str]:
    return [name for name in ROLES if SETTINGS[name].read_as == how]


def read(analysis: Analysis, state: State, n_jobs: int) -> State:
    used, listed = analysis.columns(*ROLES), analysis.get("categorical")
    named = list(dict.fromkeys([*used, *analysis.get("keep")]))
    tested = [spelled_as(name, named) for name in where_columns(analysis)]
    only_kept = [name for name in named if name not in used]
    labels = list(dict.fromkeys([*analysis.columns("categorical", *_read_as("labels")), *only_kept]))
    codes = analysis.columns("codes", *_read_as("numbers"))
    if is_time(analysis.get("cutoff")):  # the running variable must then stay a date
        codes = [name for name in codes if name != analysis.get("running")]
    data = read_columns(analysis, list(dict.fromkeys([*named, *tested])), labels, codes)
    # Saving a table drops what the file said of its columns.
    notes = {key: dict(data.attrs.get(key, {})) for key in ("labels", "read_as")}
    data, filtered = filter_rows(data, analysis.get("where"))
    # Models know labels by their type. Splitting columns and DML's controls are listed instead.
    told = analysis.get("controls") if analysis.command == "dml" else []
    modelled = analysis.columns("treatment", "regressors", "instrument", "controls")
    data = data.astype({name: "category" for name in listed if name in modelled and name not in told})
    path = as_path(analysis.file)
    sha256 = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    return {"data": data, "filtered": filtered, "column_notes": notes, "sha256": sha256}


def grow(analysis: Analysis, state: State, n_jobs: int, shard: int = 0, n_shards: int = 1) -> State:
    forest, data, trees = build_forest(analysis, n_jobs), state["data"], None
    if n_shards > 1:
        n_trees = forest.options.for_size(forest.model.fit(data, **sampling(analysis)).n).n_trees
        trees = range(n_trees * shard // n_shards, n_trees * (shard + 1) // n_shards)
    return {
        "shards": []
        if trees is not None and not trees
        else [forest.grow(data, **sampling(analysis), trees=trees)]
    }


def estimate(analysis: Analysis, state: State, n_jobs: int) -> State:
    from momentforest.forest import Structure

    return {"leaves": Structure.merge(state["shards"]).estimate(state["data"])}


def grow_and_estimate(analysis: Analysis, state: State, n_jobs: int) -> State:
    """The same leaves as `grow` and then `estimate`, with the data centred once instead of twice."""
    forest = build_forest(analysis, n_jobs)
    weights, cluster = (sampling(analysis).get(name) for name in ("weights", "cluster"))
    return {"leaves": forest._fit(state["data"], weights, cluster, *analysis.pick("frequency").values())}


def aggregate(analysis: Analysis, state: State, n_jobs: int) -> State:
    return {"fit": state["leaves"].aggregate(analysis.get("aggregate"))}


def cross_fit(analysis: Analysis, state: State, n_jobs: int) -> State:
    return {"fit": build_dml(analysis, n_jobs).fit(state["data"], **sampling(analysis))}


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
    data, model = state["data"], build_model(analysis)
    kind = "dml" if analysis.command == "dml" else "forest" if analysis.get("by") else "pooled"
    if kind == "pooled":
        result = {"fit": model.fit(data, **sampling(analysis))}
    else:
        result = {"fit": state["fit"], "bootstrap": state["bootstrap"]}
    subject = Subject(
        kind,
        model,
        result["fit"],
        result.get("bootstrap"),
        annotate(data.copy(deep=False), state["column_notes"]["labels"], state["column_notes"]["read_as"]),
        roles=roles(analysis),
        sampling=sampling(analysis),
        settings=analysis.given | {name: analysis.argument(name) for name in analysis.pick("cost")},
        filtered=state["filtered"],
    )
    findings = gather(subject)
    for part in findings.parts.values():
        result |= part.pop("saved", {})
    if kind == "forest":
        result["settings"] = analysis.given
    return {"findings": findings, "result": result, "sha256": state["sha256"]}
