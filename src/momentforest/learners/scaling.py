"""Columns on a common scale, in the forms that the default learner's candidates need."""

import numpy as np

from momentforest.core.types import Bools, Floats


class Scaling:
    """Standardises numbers, recodes labels by frequency, and expands both for the linear models."""

    def __init__(self, raw: Floats, is_label: Bools) -> None:
        present = [column[~np.isnan(column)] for column in raw.T]
        varies = [len(values) > 0 and (np.ptp(values) > 0 or len(values) < len(raw)) for values in present]
        self.numbers = np.flatnonzero(varies & ~is_label)
        self.levels = {int(j): _by_frequency(present[j]) for j in np.flatnonzero(varies & is_label)}
        numbers = [present[j] for j in self.numbers]
        self.centre = np.array([values.mean() for values in numbers])
        self.spread = np.array([values.std() or 1.0 for values in numbers])
        scaled = [(values - values.mean()) / (values.std() or 1.0) for values in numbers]
        self.low, self.high = (np.array([end(values) for values in scaled]) for end in (np.min, np.max))
        self.gappy = np.flatnonzero([len(values) < len(raw) for values in numbers])
        # Bends at quantiles: more where rows are plentiful, none where even straight lines are too many.
        n_knots = int(np.clip(len(raw) // (4 * max(len(numbers), 1)), 0, 3 if len(raw) < 2000 else 7))
        shares = np.arange(1, n_knots + 1) / (n_knots + 1)
        knots = [
            (j, knot)
            for j, values in enumerate(scaled)
            for knot in np.unique(np.quantile(values, shares, method="lower"))
            if self.low[j] < knot < self.high[j]
        ]
        self.bent, self.knots = (
            np.array([j for j, _ in knots], dtype=int),
            np.array([knot for _, knot in knots]),
        )
        self.n_straight = len(numbers) + len(self.gappy) + sum(map(len, self.levels.values()))

    def transform(self, raw: Floats) -> Floats:
        """Numbers first, then label codes; NaN stays. Rounding makes the result blind to shifts and units."""
        labels = [_positions(raw[:, j], levels) for j, levels in self.levels.items()]
        return np.column_stack([np.round((raw[:, self.numbers] - self.centre) / self.spread, 10), *labels])

    def straight(self, features: Floats) -> Floats:
        """`n_straight` columns: the numbers, their gap flags, and the levels' indicators."""
        numbers, labels = np.split(features, [len(self.numbers)], axis=1)
        # A line is followed only one standard deviation past the data it was fitted to.
        filled = np.clip(np.nan_to_num(numbers), self.low - 1, self.high + 1)
        indicators = [
            codes[:, None] == np.arange(len(levels))
            for codes, levels in zip(labels.T, self.levels.values(), strict=True)
        ]
        return np.column_stack([filled, np.isnan(numbers[:, self.gappy]), *indicators])

    def expand(self, features: Floats) -> Floats:
        """The straight columns, then the bends."""
        straight = self.straight(features)
        past = straight[:, self.bent] - self.knots
        bends = np.maximum(np.where(self.knots < 0, -past, past), 0)  # outward, so less like the line itself
        return np.hstack([straight, bends])


def _by_frequency(values: Floats) -> Floats:
    levels, counts = np.unique(values, return_counts=True)
    return levels[np.argsort(-counts, kind="stable")]


def _positions(values: Floats, levels: Floats) -> Floats:
    order = np.argsort(levels)
    nearest = order[np.searchsorted(levels, values, sorter=order).clip(max=len(levels) - 1)]
    return np.where(levels[nearest] == values, nearest, np.nan)
