"""P-values that allow for how many estimates a report shows together."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.comparisons import holm
from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.reporting.subject import Subject
from momentforest.reporting.wording import p_text


def with_adjusted(table: pd.DataFrame, result: Any, subject: Subject, draws: Any = None) -> pd.DataFrame:
    """A table of the result's estimates with `p_adjusted`, if it has several tests.

    Those are step-down p-values, from `draws` if there are some already. Without a bootstrap, Holm's.
    """
    if table["p_value"].count() < 2:
        return table
    p_values = table["p_value"].to_numpy()
    try:
        with quietly():
            draws = draws or result.bootstrap(seed=subject.settings.get("seed", 0), n_jobs=1)
            adjusted = draws.tidy(method="normal", adjust="stepdown")["p_adjusted"].to_numpy()
    except InputError:
        adjusted = holm(p_values)
    return table.assign(p_adjusted=np.maximum(adjusted, p_values))


def allowing_for_others(row: pd.Series, n_tests: int, level: float) -> str:
    """What is left of an estimate whose own interval excludes zero; else nothing."""
    if pd.isna(row.get("p_adjusted")) or not (row["lower"] > 0 or row["upper"] < 0):
        return ""
    p = f"adjusted {p_text(row['p_adjusted'])}"
    if row["p_adjusted"] < 1 - level:
        return f"That holds after allowing for all {n_tests} estimates ({p})."
    return f"But among {n_tests} estimates, one this far from zero could well be chance ({p})."
