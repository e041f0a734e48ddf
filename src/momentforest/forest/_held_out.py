"""Checks of a forest on held-out predictions: is there heterogeneity, and does the forest rank it?

Rows are put in a random order, and each stretch is predicted from the rows before it only. Unlike
ordinary cross-fitting or out-of-bag predictions, this leaves the stretches' statistics uncorrelated,
so their standard errors hold even when the effect is constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, check_integer
from momentforest.core.types import Floats, Ints
from momentforest.forest.components.blend import learn
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.space import subkey
from momentforest.forest.scores import RobustScores
from momentforest.resampling.intervals import normal_p_value, normal_table, standardize

STARTS = np.array([0.3, 0.45, 0.6, 0.8])  # where each predicted stretch begins
MAX_TREES = 60
LEAST_UNITS = 20


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The predicted rows, in a random order within each stretch."""

    terms: Sequence[str]
    stretch: Ints
    predicted: Floats  # (rows, terms), as are the scores
    scores: Floats
    weights: Floats
    precision: Floats
    units: Ints

    def _mean(self, values: Floats, weights: Floats) -> tuple[float, Floats]:
        """A weighted mean, and each unit's part in its error."""
        total = weights.sum() or np.nan
        mean = weights @ values / total
        return float(mean), np.bincount(self.units, weights * (values - mean) / total).astype(float)

    def _ranks(self, term: int) -> Floats:
        """Each row's weighted rank in (0, 1) among its stretch's predictions.

        Both are rounded, so that ties and ranks on the edge of a group fall alike on every processor.
        """
        ranks, predicted = np.empty(len(self.stretch)), self.predicted[:, term]
        predicted = np.round(predicted / (np.abs(predicted).max() or 1.0), 11)
        for stretch in np.unique(self.stretch):
            rows = np.flatnonzero(self.stretch == stretch)
            rows = rows[np.argsort(predicted[rows], kind="stable")]
            weights = self.weights[rows]
            ranks[rows] = (np.cumsum(weights) - weights / 2) / weights.sum()
        return np.round(ranks, 11)

    def test(self) -> pd.DataFrame:
        """Each stretch gives the t statistic of the scores' slope on the predictions; these are summed."""
        t, emphasis = np.zeros((len(STARTS), len(self.terms))), np.sqrt(STARTS * np.diff(STARTS, append=1.0))
        for stretch in np.unique(self.stretch):
            rows = self.stretch == stretch
            weights = (self.weights * self.precision)[rows]
            predicted, scores = (part[rows] - part[rows][0] for part in (self.predicted, self.scores))
            products = (predicted - weights @ predicted / weights.sum()) * (
                scores - weights @ scores / weights.sum()
            )
            sums = np.stack([np.bincount(self.units[rows], weights * column) for column in products.T])
            t[stretch] = standardize(sums.sum(axis=1), np.linalg.norm(sums, axis=1))
        statistic = emphasis @ t / np.linalg.norm(emphasis)
        tail = normal_p_value(statistic, np.ones(len(statistic))) / 2
        return pd.DataFrame(
            {"term": self.terms, "statistic": statistic, "p_value": np.where(statistic > 0, tail, 1 - tail)}
        )

    def calibration(self, n_groups: int, level: float) -> pd.DataFrame:
        check_integer("n_groups", n_groups, 2)
        if n_groups > np.bincount(self.stretch).max() // 2:
            raise InputError(
                f"{n_groups} groups are too many for {len(self.stretch)} held-out rows; lower n_groups."
            )
        lines = []
        for term, name in enumerate(self.terms):
            groups = (self._ranks(term) * n_groups).astype(int)
            for group in range(n_groups):
                weights = self.weights * (groups == group)
                estimate, errors = self._mean(self.scores[:, term], weights)
                predicted = self._mean(self.predicted[:, term], weights)[0]
                lines.append(
                    (name, group + 1, np.count_nonzero(weights), predicted, estimate, np.linalg.norm(errors))
                )
        return _with_intervals(
            pd.DataFrame(lines, columns=["term", "group", "n", "predicted", "estimate", "se"]), level
        )

    def targeting_curve(self, level: float) -> pd.DataFrame:
        lines = []
        for term, name in enumerate(self.terms):
            ranks, scores = self._ranks(term), self.scores[:, term]
            overall, overall_errors = self._mean(scores, self.weights)
            for share in np.arange(2, 21) / 20:
                top, errors = self._mean(scores, self.weights * (ranks > 1 - share))
                lines.append((name, share, top - overall, np.linalg.norm(errors - overall_errors)))
        return _with_intervals(pd.DataFrame(lines, columns=["term", "share", "estimate", "se"]), level)


def _with_intervals(table: pd.DataFrame, level: float) -> pd.DataFrame:
    intervals = normal_table(
        table["term"].to_numpy(), table["estimate"].to_numpy(), table["se"].to_numpy(), level
    )
    return table.join(intervals[["lower", "upper"]])


def hold_out(
    engine: Engine, scores: RobustScores, terms: Sequence[str], shrinkage: Shrinkage | None
) -> HeldOut:
    """Regrow the forest, with fewer trees, on each growing part of the rows."""
    space = engine.space
    if space.n_units < LEAST_UNITS:
        raise InputError(
            f"Held-out checks need at least {LEAST_UNITS} rows or clusters; the data have {space.n_units}."
        )
    places = space.places(subkey(engine.key, "order"))
    stretch = np.searchsorted(STARTS, places, side="right") - 1
    engine = engine.with_options(n_trees=min(engine.options.n_trees or 1, MAX_TREES))
    predicted = np.empty_like(scores.values)
    for number in range(len(STARTS)):
        before = replace(
            engine.take(np.flatnonzero(stretch < number)), key=subkey(engine.key, "stretch", number)
        )
        predictor = learn(before, shrinkage)
        predicted[stretch == number] = predictor.predict(space.values[stretch == number], engine.n_jobs)
    rows = np.argsort(places, kind="stable")[(stretch < 0).sum() :]
    parts: tuple[np.ndarray, ...] = (
        stretch,
        predicted,
        scores.values,
        scores.weights,
        scores.precision,
        space.units,
    )
    return HeldOut(terms, *(part[rows] for part in parts))
