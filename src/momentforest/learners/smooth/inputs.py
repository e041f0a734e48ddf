"""Encoded columns as the bounded numbers that a kernel reads."""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints

NUMBER, GAP = -2, -1  # in place of a level
_LEAST_SHARE = 0.005  # of the rows, for a level to get an indicator
_REACH = 6.0  # in standard deviations; an outlier beyond it would set a slope alone


class Inputs(NamedTuple):
    """Each input is a column's standardised number, or indicates one of its levels or its gaps."""

    columns: Ints
    levels: Ints
    centre: Floats
    spread: Floats
    low: Floats  # nothing is extrapolated beyond a column's range
    high: Floats

    def at(self, values: Floats) -> Floats:
        """(rows, inputs); a gap in a number counts as its mean."""
        raw = values[:, self.columns]
        marked = np.where(self.levels == GAP, np.isnan(raw), raw == self.levels)
        numbers = np.where(self.levels == NUMBER, raw, marked).clip(self.low, self.high)
        return np.nan_to_num((numbers - self.centre) / self.spread)

    def take(self, kept: Ints) -> "Inputs":
        return Inputs._make(each[kept] for each in self)


def learn_inputs(values: Floats, n_levels: Ints) -> Inputs | None:
    """None if no column varies. An indicator's two values lie two units apart, however rare one is."""
    found: list[tuple[float, ...]] = []
    for j, (column, is_label) in enumerate(zip(values.T, n_levels, strict=True)):
        present = column[~np.isnan(column)]
        shares = {GAP: 1 - len(present) / len(column)}
        if is_label:
            shares |= dict(enumerate(np.bincount(present[present >= 0].astype(int)) / len(column)))
        elif len(present) and (low := present.min()) < (high := present.max()):
            mean, two = present.mean(), ((present == low) | (present == high)).all()
            spread = (high - low) / 2 if two else present.std()
            reach = _REACH * spread
            found.append((j, NUMBER, mean, spread, max(low, mean - reach), min(high, mean + reach)))
        found += [(j, level, p, 0.5, 0, 1) for level, p in shares.items() if _LEAST_SHARE <= p < 1]
    if not found:
        return None
    columns, levels, *rest = np.array(found).T.copy()
    return Inputs(columns.astype(np.int64), levels.astype(np.int64), *rest)
