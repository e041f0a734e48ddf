"""What the applications report about a fitted forest."""

from typing import Any

import numpy as np
import pandas as pd


def settled(values: pd.Series) -> pd.Series:
    """The values to nine digits of the largest, so that rounding error breaks no tie between them."""
    largest = values.abs().max()
    if not 0 < largest < np.inf:
        return values
    unit = 2.0 ** (np.frexp(largest)[1] - 30)
    return (values / unit).round() * unit


def overview(fit: Any, effects: pd.DataFrame) -> pd.DataFrame:
    """One row on whether the effect varies. `effects` has the intervals of groups of `n` rows each."""
    pooled = fit.pooled.tidy().iloc[0]
    rows = effects.loc[effects.index.repeat(effects["n"])]
    importance = fit.importance()
    row = {
        "n": len(rows),
        "pooled": pooled["estimate"],
        "pooled_se": pooled["se"],
        "leaves": fit.n_leaves.mean(),
        "tenth": rows["estimate"].quantile(0.1),
        "ninetieth": rows["estimate"].quantile(0.9),
        "median_se": rows["se"].median(),
        "away_from_pooled": (
            (rows["lower"] > pooled["estimate"]) | (rows["upper"] < pooled["estimate"])
        ).mean(),
        "p_value": fit.heterogeneity_test()["p_value"].iloc[0],
        "leading_column": settled(importance).idxmax() if importance.any() else "",
        "leading_share": importance.max(),
    }
    return pd.DataFrame([row])


def percentiles(effects: pd.DataFrame, n_groups: int = 50) -> pd.DataFrame:
    """The rows' estimates and limits, averaged in `n_groups` equal groups by rising estimate."""
    group = ((settled(effects["estimate"]).rank(method="first") - 1) * n_groups // len(effects)).astype(int)
    groups = effects.groupby(group.rename("group"))
    return groups[["estimate", "se", "lower", "upper"]].mean().assign(n=groups.size()).reset_index()
