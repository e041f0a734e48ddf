"""What giving each row each arm would cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, check_between, listing
from momentforest.core.types import Floats
from momentforest.data.columns import plain, quantity
from momentforest.data.row_table import RowTable
from momentforest.data.tables import as_column

#: If this many of an arm's rows have a cost, and as many others all have none, chance is no explanation.
_TELLING_ROWS = 20


def arm_costs(cost: Any, arms: pd.Series, table: RowTable) -> Floats:
    """(rows, arms), or (1, arms) if no cost differs by row.

    One number or column is the cost of every arm but the base. An arm that a mapping leaves out is free.
    """
    levels = [plain(arm) for arm in arms]
    by_arm = isinstance(cost, pd.Series) and len(cost) <= len(levels) and len(cost) != table.n_given
    if not (by_arm or isinstance(cost, Mapping | pd.DataFrame)):
        cost = dict.fromkeys(levels[1:], cost)
    costs: list[Any] = [0.0] * len(levels)
    for arm, amount in cost.items():
        # The command line has arms as text.
        found = [at for at, level in enumerate(levels) if level == plain(arm) or str(level) == str(arm)]
        if not found:
            raise InputError(f"cost names the arm {arm!r}, but the arms are {listing(levels)}.")
        costs[found[0]] = _amounts(amount, table)
    return np.column_stack(np.broadcast_arrays(*costs))


def _amounts(given: Any, table: RowTable) -> Floats | float:
    given = np.asarray(given) if isinstance(given, list | tuple) else as_column(given)
    if not isinstance(given, str) and not np.ndim(given):
        check_between("cost", given, -np.inf, np.inf)
        return float(given)
    if np.ndim(given) > 1:
        raise InputError("cost must be one column; for several arms, give a dict with a column for each.")
    if not isinstance(given, str) and len(given) not in (table.n_given, len(table.first_copies)):
        raise InputError(
            f"cost has {len(given):,} values for {table.n_given:,} rows. It takes one number, one for each "
            "row, or a dict by arm."
        )
    column = table.columns("cost", given).iloc[:, 0]
    values = quantity(column.rename(given if isinstance(given, str) else "cost"))
    if gaps := np.isnan(values[table.first_copies]).sum():
        raise InputError(
            f"cost has a gap in {gaps:,} of the rows used. Every row needs what treating it would cost, "
            "whether or not it was treated."
        )
    return values


def refuse_spending(costs: Floats, arms: pd.Series, given: pd.Series) -> None:
    """A column of what was spent would make treating the untreated look free."""
    for arm, column in zip(arms, costs.T, strict=True) if len(costs) > 1 else ():
        own = (given == arm).to_numpy(bool)
        if not column[~own].any() and min(np.count_nonzero(column), (~own).sum()) >= _TELLING_ROWS:
            raise InputError(
                f"The cost of {plain(arm)!r} is 0 in every row that did not get it, so it looks like what "
                "was spent. Give what treating each row would cost, or take the spending off the outcome."
            )
