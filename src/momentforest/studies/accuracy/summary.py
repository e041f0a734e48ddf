"""Errors by design, each against the default forest's on the very same draws."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.frame import describe

_KEYS = ["estimator", "design", "n"]
_COMPARED = ["default", "published", "econml"]


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    if (results["study"] == "constant_effect").all():
        return {"constant_effect": _describe(results, _KEYS[1:], ["rejected", "covered", "bias"])}
    draw = ["design", "n", "replication"]
    default = results.loc[results["estimator"] == "default", [*draw, "mse"]]
    results = results.merge(default.rename(columns={"mse": "default_mse"}), on=draw, how="left")
    table = _describe(results, _KEYS, ["mse", "default_mse", "coverage", "length"])
    compared = table["estimator"].isin(_COMPARED)
    return {"accuracy": table[compared], "ablation": _ablation(table[~compared], results)}


def _describe(results: pd.DataFrame, keys: list[str], measures: list[str]) -> pd.DataFrame:
    return describe(results, keys, measures).drop(columns=[f"{measure}_sd" for measure in measures])


def _ablation(table: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Per variant: the geometric mean over designs of its error over the default's, and its worst design."""
    lines = []
    for estimator, designs in table.groupby("estimator", sort=False):
        ratios = (designs["mse"] / designs["default_mse"]).set_axis(designs["design"])
        draws = results[results["estimator"] == estimator]
        # By the delta method, a log ratio of means errs as the mean of the difference of relative errors.
        both = draws[["mse", "default_mse"]]
        relative = both / both.groupby(draws["design"]).transform("mean")
        variances = (relative["mse"] - relative["default_mse"]).groupby(draws["design"]).sem() ** 2
        ratio = float(np.exp(np.log(ratios).mean()))
        lines.append(
            {
                "estimator": estimator,
                "designs": len(designs),
                "replications": designs["replications"].min(),
                "ratio": ratio,
                "ratio_mcse": ratio * np.sqrt(variances.sum(skipna=False)) / len(designs),
                "worst_ratio": ratios.max(),
                "worst_design": ratios.idxmax(),
            }
        )
    return pd.DataFrame(lines)
