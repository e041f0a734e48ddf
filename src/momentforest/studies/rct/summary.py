"""Tables 1-4 beside the published ones, and what other readings of the method would give."""

from typing import Any

import pandas as pd

from momentforest.studies.frame import compare, describe, published

DESIGNS = ("uniform", "group", "sparse", "saturated")
_KEYS = ["design", "n"]


def _leaves_agree(ours: pd.Series, theirs: pd.Series) -> pd.Series:
    return (ours / theirs - 1).abs() <= 0.06


def _errors_agree(ours: pd.Series, theirs: pd.Series) -> pd.Series:
    """Within half of the printed value, give or take its last printed digit."""
    return (ours - theirs).abs() <= 0.5 * theirs + 0.001


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    printed = published(__file__)
    preset = results[results["estimator"] == "published"]
    ols = results[results["estimator"] == "ols"].rename(
        columns={"mspe": "ols_mspe", "covered": "ols_covered"}
    )
    ols = describe(ols, _KEYS, ["ols_mspe", "ols_covered"]).filter(
        [*_KEYS, "ols_covered", *_columns("ols_mspe")]
    )
    table = describe(preset, _KEYS, ["leaves", "mspe"]).merge(ols, on=_KEYS, how="left")
    table = table.merge(printed[[*_KEYS, "min_share", "min_leaf", "min_gain"]], on=_KEYS)
    judges = {"leaves": _leaves_agree, "mspe": _errors_agree, "ols_mspe": _errors_agree}
    table = compare(table, printed, _KEYS, judges)
    tables = {f"table_{number}": table[table["design"] == name] for number, name in enumerate(DESIGNS, 1)}
    return tables | {"rct_estimators": _estimators(results, printed)}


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
