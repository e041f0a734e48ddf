"""Everything that a report shows, computed once and kept as tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.display import format_value
from momentforest.core.errors import InputError
from momentforest.data.columns import is_categorical

STATISTICS = ["term", "estimate", "se", "lower", "upper", "p_value"]
_MOST_GROUPS = 15
_MOST_COLUMNS = 3


@dataclass(frozen=True, eq=False)
class Findings:
    kind: str  # "pooled", "forest" or "dml"
    title: str
    level: float
    estimates: pd.DataFrame  # a line for each term or, from a forest, for each row and term
    summary: pd.DataFrame  # the headline estimates, told apart by the column `quantity`
    n_given: int
    n_used: int
    dropped: dict[str, int]
    facts: dict[str, str]
    notes: tuple[str, ...]
    parts: dict[str, Any] = field(default_factory=dict)  # what the figures are drawn from
    omitted: dict[str, str] = field(default_factory=dict)  # part -> why it is absent


def _summary(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    labelled = [table[STATISTICS].assign(quantity=name) for name, table in tables.items()]
    return pd.concat(labelled, ignore_index=True)[["quantity", *STATISTICS]]


def _pooled_facts(pooled: Any) -> dict[str, str]:
    clusters = f", {pooled.n_clusters:,} clusters" if pooled.n_clusters else ""
    facts = {"Standard errors": f"robust{clusters}"}
    if np.isfinite(pooled.first_stage_f):
        facts["First-stage F"] = format_value(pooled.first_stage_f)
    if pooled.j_freedom:
        facts["Hansen's J"] = f"{pooled.j_statistic:.2f}, p-value {format_value(pooled.j_p_value, 'p_value')}"
    return facts


def pooled_findings(pooled: Any, level: float, first_stage: Any = None) -> Findings:
    tables = {"pooled": pooled.tidy(level)} | (
        {"first stage": first_stage.tidy(level)} if first_stage else {}
    )
    return Findings(
        "pooled",
        pooled.description,
        level,
        tables["pooled"],
        _summary(tables),
        pooled.n_given,
        pooled.n,
        pooled.dropped,
        _pooled_facts(pooled),
        pooled.notes,
    )


def dml_findings(fit: Any, bootstrap: Any, level: float, method: str) -> Findings:
    """With a bootstrap, its interval by `method` is the headline and Wald's stands beside it."""
    tables = {"Wald": fit.tidy(level)}
    facts = {label: fact for label, fact in fit.facts().items() if not label.startswith(("Rows", "Nuisance"))}
    parts, notes = {"nuisances": fit.diagnostics()}, fit.notes
    if fit.n_clusters:
        facts["Clusters"] = f"{fit.n_clusters:,}"
    if bootstrap is not None:
        tables = {f"{method} bootstrap": bootstrap.tidy(level, method)} | tables
        facts["Bootstrap"] = f"{_scheme(bootstrap)}, {len(bootstrap.draws):,} draws, c = {bootstrap.c:.4g}"
        parts |= {"bootstrap": bootstrap, "method": method}
        notes += bootstrap.notes
    headline, title = next(iter(tables.values())), fit.dml.score.describe()
    return Findings(
        "dml",
        title,
        level,
        headline,
        _summary(tables),
        fit.n_given,
        fit.n_used,
        fit.dropped,
        facts,
        notes,
        parts,
    )


def _scheme(bootstrap: Any) -> str:
    return type(bootstrap.scheme).__name__


def row_estimates(bootstrap: Any, data: pd.DataFrame, level: float, keep: Sequence[str] = ()) -> pd.DataFrame:
    """A line for each row and term. Rows are numbered from 1, and the `keep` columns follow the estimates."""
    table = bootstrap.tidy(data.set_axis(pd.RangeIndex(1, len(data) + 1)), level=level)
    return with_columns(table, data, keep)


def with_columns(table: pd.DataFrame, data: pd.DataFrame, keep: Sequence[str]) -> pd.DataFrame:
    kept = data[list(keep)].iloc[table["row"] - 1].reset_index(drop=True)
    return pd.concat([table, kept.rename(columns={name: f"{name}_given" for name in table.columns})], axis=1)


def forest_findings(
    fit: Any, bootstrap: Any, data: pd.DataFrame, level: float, average_by: Sequence[str], keep: Sequence[str]
) -> Findings:
    parts: dict[str, Any] = {
        "parameter": "coefficient" if hasattr(fit.forest.model, "regressors") else "effect"
    }
    omitted: dict[str, str] = {}

    def attempt(name: str, compute: Callable[[], Any]) -> None:
        """Some diagnostics do not exist for every model or sample. The report then says why."""
        try:
            parts[name] = compute()
        except InputError as refusal:
            omitted[name] = str(refusal)

    estimates = row_estimates(bootstrap, data, level, keep)
    parts["effects"] = estimates.loc[estimates["row"].isin(fit.sample_rows + 1), STATISTICS[:5]]
    attempt("importance", fit.importance)
    importance = parts.setdefault("importance", pd.Series(0.0, list(fit.forest.by)))
    attempt("average", lambda: fit.average().tidy(level))
    attempt("test", fit.heterogeneity_test)
    attempt("calibration", lambda: fit.calibration(level=level))
    attempt("targeting", lambda: fit.targeting_curve(level=level))
    attempt("tree", lambda: _readable(fit.summary_tree(), level))

    leading = list(
        importance[importance >= 0.05].sort_values(ascending=False, kind="stable").index[:_MOST_COLUMNS]
    )
    labels = {name for name in fit.forest.by if name in fit.forest.categorical or is_categorical(data[name])}
    few = [name for name in leading if data[name].nunique() <= (_MOST_GROUPS if name in labels else 5)]
    groups = {
        name: fit.average(by=name).tidy(level) for name in average_by or (few if "average" in parts else ())
    }
    parts["groups"] = groups
    parts["dependence"] = {
        name: (fit.partial_dependence(name), name in labels) for name in leading if name not in groups
    }

    tables = {"pooled": fit.pooled.tidy(level)} | (
        {"average": parts["average"]} if "average" in parts else {}
    )
    for name, table in groups.items():
        for level_of_group, rows in table.groupby(table.columns[0], sort=False, observed=True, dropna=False):
            tables[f"average: {name} = {group_name(level_of_group)}"] = rows
    facts = _pooled_facts(fit.pooled) | {
        "Forest": f"{len(fit.n_leaves):,} trees, {fit.n_leaves.mean():,.1f} leaves each on average",
        "Bootstrap": f"{_scheme(bootstrap)}, {bootstrap.n_draws:,} draws of {bootstrap.n_trees:,} trees",
    }
    pooled, notes = fit.pooled, fit.notes
    sample = pooled.n_given, pooled.n, pooled.dropped
    return Findings(
        "forest",
        pooled.description,
        level,
        estimates,
        _summary(tables),
        *sample,
        facts,
        notes,
        parts,
        omitted,
    )


def group_name(level: Any) -> str:
    if pd.isna(level):
        return "missing"
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _readable(tree: Any, level: float) -> dict[str, pd.DataFrame]:
    return {"nodes": tree.nodes(), "leaves": tree.leaves(level=level)[["rule", "n", *STATISTICS[:5]]]}
