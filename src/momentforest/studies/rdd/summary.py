"""Table 5 beside the published one."""

from typing import Any

import pandas as pd

from momentforest.studies.frame import compare, describe, published

_MEASURES = ["min_leaf", "leaves", "discrete_splits", "continuous_splits", "x2_first", "threshold", "rmspe"]


def _counts_agree(ours: pd.Series, theirs: pd.Series) -> pd.Series:
    return (ours / theirs - 1).abs() <= 0.06


_JUDGES = {
    "leaves": _counts_agree,
    "discrete_splits": _counts_agree,
    "continuous_splits": _counts_agree,
    "threshold": lambda ours, theirs: (ours - theirs).abs() <= 0.005,
    "rmspe": lambda ours, theirs: ours <= 1.15 * theirs,
}


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    table = describe(results[results["estimator"] == "published"], ["n"], _MEASURES)
    table = table.drop(columns=["min_leaf_sd", "min_leaf_mcse", "x2_first_sd"])
    table = compare(table, published(__file__), ["n"], _JUDGES)
    default = describe(results[results["estimator"] == "default"], ["n"], ["leaves", "rmspe"])
    default = default.set_index("n").add_prefix("default_")
    return {"table_5": table.join(default, on="n")}
