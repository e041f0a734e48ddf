"""Table 7 and the data of Figures 4-9. No table holds a single village's record."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.forest.single_tree.structure_sample import structure_nodes
from momentforest.studies.applied.discontinuity import binned, pooled_table
from momentforest.studies.applied.forests import settled
from momentforest.studies.applied.parts import pack
from momentforest.studies.frame import Rows, Task
from momentforest.studies.roads.design import cluster_of

_MAP_SQUARES = 32
_DENSITY_BINS = 40


def _roles(villages: pd.DataFrame) -> tuple[str, str | None, str]:
    return "outcome", "road" if "road" in villages else None, "population"


def _pooled(villages: pd.DataFrame, unit: float = 1.0) -> pd.DataFrame:
    design = {"weights": villages.get("weight"), "cluster": villages.get("cluster")}
    return pooled_table(villages, *_roles(villages), unit, **design)


def _binned(villages: pd.DataFrame, n_bins: int = 12) -> pd.DataFrame:
    return binned(villages, *_roles(villages), n_bins, villages.get("weight"))


def estimate_directly(task: Task, data: dict[str, Any]) -> Rows:
    villages, notes = data["villages"], list(data["notes"])
    rows, group, unit = ("Rows", "group", 1) if "design" in task.settings else ("Villages", "state", 100)
    if "state" not in villages:
        notes.append(f"Without {group}s, the forest by {group} and Figure 7 are left out.")
    if not data["by"]:
        notes.append(
            "With no column to split on, the trees, the forests and Figures 5, 6, 8 and 9 are left out."
        )
    elif not {"latitude", "longitude"} <= set(villages):
        notes.append("Without coordinates, the maps of Figure 9 are left out.")
    return pack(
        pooled=_pooled(villages, unit),
        bins=_binned(villages),
        notes=pd.DataFrame({"note": [f"{rows} analysed: {len(villages):,}.", *notes]}),
    )


def aggregate_forest(task: Task, data: dict[str, Any], leaves: Any) -> Rows:
    if leaves is None:
        return []
    fit, villages = leaves.aggregate(), data["villages"]
    if task.estimator == "tree":
        searched = structure_nodes(fit, villages, cluster=cluster_of(villages)).add_prefix("structure_")
        return pack(tree=fit.nodes(pruned=False).join(searched))
    intervals = fit.bootstrap(seed=task.seed, **task.finish).tidy(villages)
    effects = intervals[["estimate", "se", "lower", "upper"]].set_axis(villages.index)
    effects = effects.assign(
        significant=(effects["lower"] > 0) | (effects["upper"] < 0),
        true_effect=villages.get("true_effect", np.nan),
    )
    tables = {"forests": _overview(effects, fit)}
    if task.estimator == "by_state":
        tables |= _by_state(
            effects, villages, "Other groups" if "design" in task.settings else "Other states"
        )
    elif task.estimator == "with_distances":
        tables["density"] = _density(effects)
        if {"latitude", "longitude"} <= set(villages):
            tables["map"] = _map(effects, villages)
    return pack(**tables)


def _overview(effects: pd.DataFrame, fit: Any) -> pd.DataFrame:
    truth, estimate = effects["true_effect"], effects["estimate"]
    known = truth.notna().all()
    row = {
        "leaves": fit.n_leaves.mean(),
        "mean": estimate.mean(),
        "tenth": estimate.quantile(0.1),
        "ninetieth": estimate.quantile(0.9),
        "median_se": effects["se"].median(),
        "significant": effects["significant"].sum(),
        "villages": len(effects),
        "rmse": np.sqrt(((estimate - truth) ** 2).mean()),
        "pooled_rmse": np.sqrt(((fit.pooled.tidy()["estimate"].iloc[0] - truth) ** 2).mean()),
        "covered": truth.between(effects["lower"], effects["upper"]).mean() if known else np.nan,
    }
    return pd.DataFrame([row])


def _by_state(
    effects: pd.DataFrame, villages: pd.DataFrame, rest: str = "Other states"
) -> dict[str, pd.DataFrame]:
    """Each state's effect, and the binned data of the states with and without a significant one."""
    names = villages["state"].astype(str).mask(villages["state"].isna(), "(missing)")
    states = effects.groupby(names)
    table = states[["estimate", "se", "lower", "upper", "significant"]].first()
    table = table.assign(n=states.size(), true_effect=states["true_effect"].mean())
    table = table.join(villages.groupby(names).apply(_alone)).reset_index()
    if effects["significant"].nunique() == 2:
        labels = np.where(effects["significant"], "Significant effect", rest)
    else:  # significance does not divide the states, so the size of the effect does
        size = settled(effects["estimate"])
        size -= size.min()  # exactly zero if all are equal, as their mean then is
        labels = np.where(size > size.mean(), "Larger effect", rest)
    split = [_binned(rows, n_bins=8).assign(group=name) for name, rows in villages.groupby(labels)]
    return {"states": table, "split": pd.concat(split, ignore_index=True)}


def _alone(villages: pd.DataFrame) -> pd.Series:
    """One state's own discontinuity, which is missing if its rows cannot give one."""
    try:
        line = _pooled(villages).set_index("term").loc["treated"]
    except ValueError:
        return pd.Series({"alone": np.nan, "alone_se": np.nan})
    return pd.Series({"alone": line["estimate"], "alone_se": line["se"]})


def _density(effects: pd.DataFrame) -> pd.DataFrame:
    """Histograms of the estimates, of the significant ones among them, and of the truth where it is known."""
    truth, estimate = effects["true_effect"].dropna(), settled(effects["estimate"])
    edges = np.histogram_bin_edges(pd.concat([estimate, truth]), _DENSITY_BINS)

    def density(values: pd.Series) -> np.ndarray:
        return np.histogram(values, edges)[0] / np.diff(edges) / len(effects)

    table = pd.DataFrame({"bin": range(_DENSITY_BINS), "left": edges[:-1], "right": edges[1:]})
    return table.assign(
        density=density(estimate),
        significant_density=density(estimate[effects["significant"]]),
        true_density=density(truth) if len(truth) else np.nan,
    )


def _map(effects: pd.DataFrame, villages: pd.DataFrame) -> pd.DataFrame:
    """Mean effects in the squares of a grid."""
    place = villages[["longitude", "latitude"]].dropna()
    side = (place.max() - place.min()).max() / _MAP_SQUARES or 1.0
    squares = ((place - place.min()) // side).clip(upper=_MAP_SQUARES - 1).astype(int)
    values = effects.loc[place.index].assign(column=squares["longitude"], row=squares["latitude"])
    values["significant_estimate"] = values["estimate"].where(values["significant"])
    table = values.groupby(["column", "row"], as_index=False)[
        ["estimate", "significant_estimate", "true_effect"]
    ].mean()
    return table.assign(
        longitude=place["longitude"].min() + side * (table["column"] + 0.5),
        latitude=place["latitude"].min() + side * (table["row"] + 0.5),
    ).round(4)
