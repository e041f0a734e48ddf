"""The mortgages tables."""

from typing import Any

import pandas as pd

from momentforest.studies.applied.parts import unpack


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    return {
        "mortgages_pooled": unpack(results, "pooled").drop(columns="estimator"),
        "mortgages_bins": unpack(results, "bins").drop(columns="estimator"),
        "mortgages_effects": unpack(results, "effects"),
        "mortgages_forests": unpack(results, "forests"),
    }
