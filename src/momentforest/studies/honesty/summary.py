"""Coverage by sample size, for the honest tree and its negative control."""

from typing import Any

import pandas as pd

from momentforest.studies.frame import describe


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    table = describe(results, ["estimator", "n"], ["leaves", "leaf_coverage", "point_coverage", "squared_t"])
    table = table.loc[:, ~table.columns.str.endswith("_sd")]
    return {"leaf_coverage": table.sort_values(["estimator", "n"], ascending=[False, True])}
