"""How often intervals miss in silence, overall and within each estimator, question and feature."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.studies.designs.features import FEATURES
from momentforest.studies.designs.panels import PANEL_FEATURES

FAR = 3.5  # standard errors


def summarize(results: pd.DataFrame, settings: dict[str, Any]) -> dict[str, pd.DataFrame]:
    return {"designs": rates(results[results["question"].notna()])}


def judged(answers: pd.DataFrame) -> pd.DataFrame:
    """With `z` and `miss`, which are NaN unless an interval was stated without a warning."""
    told = answers["warned"].astype(bool) | answers["refused"].astype(bool)
    crashed = answers["crash"].fillna("") != ""
    z = ((answers["estimate"] - answers["truth"]) / answers["se"]).mask(told)
    miss = ~answers["truth"].between(answers["lower"], answers["upper"])
    return answers.assign(told=told, crashed=crashed, z=z, miss=miss.astype(float).mask(told | crashed))


def rates(answers: pd.DataFrame) -> pd.DataFrame:
    """The oracle counts in its own line only. Panels have features of their own, and are not in the total."""
    lines = judged(answers)
    ours, panels = lines[~lines["estimator"].isin(["oracle", "did"])], lines[lines["estimator"] == "did"]
    parts = [("overall", "all", ours)] if len(ours) else []
    parts += [("estimator", str(name), part) for name, part in lines.groupby("estimator")]
    parts += [
        ("question", f"{fit}: {title}", part) for (fit, title), part in ours.groupby(["fit", "question"])
    ]
    parts += [
        (name, _label(value), part) for name in FEATURES if len(ours) for value, part in ours.groupby(name)
    ]
    parts += [("question", f"did: {title}", part) for title, part in panels.groupby("question")]
    for name in PANEL_FEATURES if len(panels) else ():
        parts += [(f"did_{name}", _label(value), part) for value, part in panels.groupby(name)]
    return pd.DataFrame([{"feature": name, "value": value} | _rates(part) for name, value, part in parts])


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _rates(lines: pd.DataFrame) -> dict[str, float]:
    """Each question counts once, however many lines it has. Only designs are independent."""
    each = (
        lines.assign(square=lines["z"] ** 2).groupby(["seed", "fit", "question"])[["miss", "square"]].mean()
    )
    miss = each["miss"].dropna()
    parts = (miss - miss.mean()).groupby("seed").sum()
    far, headline = lines["z"].abs() > FAR, lines["headline"].astype(bool)

    def share(flags: pd.Series) -> float:
        return flags.groupby(lines["seed"]).any().mean()

    return {
        "designs": lines["seed"].nunique(),
        "intervals": lines["miss"].count(),
        "miss": miss.mean(),
        "miss_mcse": np.linalg.norm(parts) / len(miss) if len(parts) > 1 else np.nan,
        "miss_headline": lines["miss"][headline].mean(),
        "far_headline": share(far[headline]),
        "far_any": share(far),
        "told_headline": share(lines["told"][headline]),
        "told_any": share(lines["told"]),
        "crashed": share(lines["crashed"]),
        "rms_z": np.sqrt(each["square"].mean()),
    }
