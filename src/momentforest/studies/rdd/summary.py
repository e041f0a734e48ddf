"""Table 5 beside the published one, and another reading of it."""

from typing import Any

import pandas as pd

from momentforest.studies.frame import compare, describe, published

_PRINTED = ["leaves", "discrete_splits", "continuous_splits", "threshold", "rmspe"]


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    printed = published(__file__)
    every = describe(results, ["estimator", "n"], ["min_leaf", "x2_first", *_PRINTED])
    every = every.drop(columns=["min_leaf_sd", "min_leaf_mcse", "x2_first_sd"])
    literal = every[every["estimator"] == "published"].drop(columns="estimator")
    default = every["estimator"] == "default"  # no reading of the paper, so it gets no verdict
    readings = compare(every[~default], printed, ["n"], _PRINTED, "agrees")
    return {
        "table_5": compare(literal, printed, ["n"], _PRINTED),
        "rdd_estimators": pd.concat([readings, every[default]]),
    }
