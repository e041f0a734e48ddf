"""Tables 1-4 beside the published ones, and what other readings of the method would give."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from momentforest.studies.frame import compare, describe, published
from momentforest.studies.rct.design import SUBGROUPS

DESIGNS = ("uniform", "group", "sparse", "saturated")
_KEYS = ["design", "n"]


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    printed = published(__file__)
    preset = results[results["estimator"] == "published"]
    ols = results[results["estimator"] == "ols"].rename(
        columns={"mspe": "ols_mspe", "covered": "ols_covered"}
    )
    ols = describe(ols, _KEYS, ["ols_mspe", "ols_covered"]).filter(
        [*_KEYS, "ols_covered", *_columns("ols_mspe")]
    )
    table = describe(preset, _KEYS, ["leaves", "mspe", "sample_mspe"]).merge(ols, on=_KEYS, how="left")
    table = table.merge(printed[[*_KEYS, "min_share", "min_leaf", "min_gain"]], on=_KEYS)
    table["ols_expected"] = table["n"].map(expected_ols_error).where(table["ols_mspe"].notna())
    table = compare(table, printed, _KEYS, ["leaves", "mspe", "ols_mspe"])
    own_rows = table[_KEYS].assign(mspe=table["sample_mspe"], mspe_mcse=table["sample_mspe_mcse"])
    table["sample_mspe_agrees"] = compare(own_rows, printed, _KEYS, ["mspe"])["mspe_reproduced"]
    tables = {f"table_{number}": table[table["design"] == name] for number, name in enumerate(DESIGNS, 1)}
    return tables | {"rct_estimators": _estimators(results, printed)}


def expected_ols_error(n: int) -> float:
    """E[1/n₁ + 1/n₀] for a subgroup with both arms, whose counts are binomial and all but independent."""
    counts = np.arange(1, n + 1)
    return 2 * np.average(1 / counts, weights=stats.binom.pmf(counts, n, 0.5 / len(SUBGROUPS)))


def _columns(measure: str) -> list[str]:
    return [measure, f"{measure}_sd", f"{measure}_mcse"]


def _estimators(results: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    """Every estimator in long form, each with the published preset's error on the very same draws."""
    preset = results[results["estimator"] == "published"]
    weighted = preset.dropna(subset="inverse_variance_mspe")
    weighted = weighted.assign(estimator="inverse_variance", mspe=weighted["inverse_variance_mspe"])
    baseline = preset[[*_KEYS, "replication", "mspe"]].rename(columns={"mspe": "preset_mspe"})
    everything = pd.concat([results, weighted]).merge(baseline, on=[*_KEYS, "replication"], how="left")
    table = describe(everything, ["estimator", *_KEYS], ["leaves", "mspe", "preset_mspe"])
    theirs = printed[[*_KEYS, "leaves", "mspe"]].set_index(_KEYS).add_suffix("_published")
    return table.drop(columns=["leaves_sd", "mspe_sd", "preset_mspe_sd"]).join(theirs, on=_KEYS)
