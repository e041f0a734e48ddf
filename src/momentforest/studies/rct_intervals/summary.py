"""Coverage by design and sample size, with the bootstrap's variance beside the actual squared error."""

from typing import Any

import pandas as pd

from momentforest.studies.frame import describe


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    table = describe(results, ["design", "n"], ["coverage", "affected_coverage", "variance", "mspe"])
    return {"published_coverage": table.loc[:, ~table.columns.str.endswith("_sd")]}
