"""Monte Carlo means with their errors, and published values beside them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

#: The forest paper's tables give means of this many replications (its §4), to three decimals.
PRINTED_REPLICATIONS = 500
PRINTED_ROUNDING = 0.0005
#: By chance alone, about one cell in 370 lies further out.
JOINT_ERRORS = 3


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
    table: pd.DataFrame,
    printed: pd.DataFrame,
    keys: Sequence[str],
    measures: Sequence[str],
    verdict: str = "reproduced",
) -> pd.DataFrame:
    """Add `X_published`, `X_sd_published` and the verdict `X_reproduced` for each measure X.

    Two means agree when they are within `JOINT_ERRORS` standard errors of their difference, on either side,
    plus the printed one's rounding. There is no verdict where nothing was printed; where only we have no
    value or no standard error, the cell is not reproduced. The audit tallies the columns named `_reproduced`,
    so a table of other readings gives its `verdict` another name.
    """
    theirs = table[list(keys)].merge(printed, on=list(keys), how="left", validate="many_to_one")
    theirs.index, table = table.index, table.copy()
    for name in measures:
        mean, spread = theirs[name], theirs[f"{name}_sd"]
        error = np.hypot(table[f"{name}_mcse"], spread / np.sqrt(PRINTED_REPLICATIONS))
        agree = (table[name] - mean).abs() <= JOINT_ERRORS * error + PRINTED_ROUNDING
        table[f"{name}_published"], table[f"{name}_sd_published"] = mean, spread
        table[f"{name}_{verdict}"] = agree.astype("boolean").mask(mean.isna())
    return table
