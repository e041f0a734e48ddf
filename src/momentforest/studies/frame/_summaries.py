"""Monte Carlo means with their errors, and published values beside them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

Judge = Callable[[pd.Series, pd.Series], pd.Series]


def describe(results: pd.DataFrame, keys: Sequence[str], measures: Sequence[str]) -> pd.DataFrame:
    """For each group, the counts `replications` and `failed`, and each measure's mean, `_sd` and `_mcse`.

    Several rows of one replication in a group are averaged first, since they are not independent.
    """
    keys, failures = list(keys), results[results["failed"]]
    units = [name for name in ("cell_number", "replication") if name not in keys]
    done = results.loc[~results["failed"], [*keys, *units, *measures]].astype(dict.fromkeys(measures, float))
    each = done.groupby([*keys, *units], sort=False, dropna=False).mean().reset_index()
    groups = each.groupby(keys, sort=False, dropna=False)
    columns = {"replications": groups.size(), "failed": 0}
    for name in measures:
        spread = groups[name].std()
        columns |= {
            name: groups[name].mean(),
            f"{name}_sd": spread,
            f"{name}_mcse": spread / np.sqrt(groups[name].count()),
        }
    table = pd.DataFrame(columns).reset_index()
    if len(failures):
        # A failed replication has no measures, so it counts in every group that its cell and estimator feed.
        sources = ["cell_number", "estimator"]
        counts = failures.groupby(sources).size().rename("lost").reset_index()
        fed = results.loc[~results["failed"], list(dict.fromkeys([*keys, *sources]))].drop_duplicates()
        lost = fed.merge(counts, on=sources).groupby(keys, dropna=False)["lost"].sum().reset_index()
        table["failed"] = table[keys].merge(lost, on=keys, how="left")["lost"].fillna(0).astype(int)
    return table


def published(module_file: str, name: str = "published.csv") -> pd.DataFrame:
    """The published values kept beside a study's module."""
    return pd.read_csv(Path(module_file).with_name(name))


def compare(
    table: pd.DataFrame, printed: pd.DataFrame, keys: Sequence[str], judges: Mapping[str, Judge]
) -> pd.DataFrame:
    """Add `X_published`, `X_sd_published` where it was printed, and the verdict `X_reproduced`.

    `judges` maps each measure X to a function of our column and theirs. There is no verdict where nothing was
    printed; where only we have no value, the cell is not reproduced.
    """
    theirs = table[list(keys)].merge(printed, on=list(keys), how="left", validate="many_to_one")
    theirs.index, table = table.index, table.copy()
    for name, judge in judges.items():
        for column in theirs.columns.intersection([name, f"{name}_sd"]):
            table[f"{column}_published"] = theirs[column]
        table[f"{name}_reproduced"] = (
            judge(table[name], theirs[name]).astype("boolean").mask(theirs[name].isna())
        )
    return table
