"""Table 6 beside the published one, other readings of it, and the curves of Figures 1-3."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.frame import compare, describe, published
from momentforest.studies.sine.design import true_effect
from momentforest.studies.sine.measures import CURVE, GRID

_KEYS = ["noise_sd", "x", "n"]
#: The paper's figures: without noise, with noise, and with noise and normal x.
_DRAWN = [(0, "uniform"), (1, "uniform"), (1, "normal")]
_PRINTED = ["leaves", "rmspe"]


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    printed = published(__file__)
    every = describe(results, ["method", *_KEYS], ["min_leaf", *_PRINTED])
    every = every.astype({"noise_sd": int}).drop(columns=["min_leaf_sd", "min_leaf_mcse"])
    every = every.sort_values(_KEYS, ascending=[True, False, True], kind="stable")
    literal = every[every["method"] == "tree"].drop(columns="method")
    forest = every["method"] == "forest"  # no reading of the paper, so it gets no verdict
    readings = compare(every[~forest], printed, _KEYS, _PRINTED, "agrees")
    return {
        "table_6": compare(literal, printed, _KEYS, _PRINTED),
        "sine_estimators": pd.concat([readings, every[forest]]),
        "sine_curves": _curves(results[results["method"] == "tree"]),
    }


def _curves(trees: pd.DataFrame) -> pd.DataFrame:
    """The mean estimate over replications, and the range that holds 95% of them."""
    curves = []
    for (noise_sd, law, n), rows in trees.groupby(_KEYS):
        if (noise_sd, law) in _DRAWN:
            values = rows[CURVE].to_numpy(float)
            lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
            keys = {
                "noise_sd": int(noise_sd),
                "x": law,
                "n": n,
                "at": GRID,
                "truth": true_effect(GRID).round(12),
            }
            band = {"estimate": values.mean(axis=0), "se": values.std(axis=0), "lower": lower, "upper": upper}
            curves.append(pd.DataFrame(keys | band))
    return pd.concat(curves, ignore_index=True)
