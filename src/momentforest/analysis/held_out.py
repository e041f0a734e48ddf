"""Checks of a forest on held-out predictions: is there heterogeneity, and does the forest rank it?

Rows are put in a random order, and each stretch is predicted from the rows before it only. Unlike
ordinary cross-fitting or out-of-bag predictions, this leaves the stretches' statistics uncorrelated,
so their standard errors hold even when the effect is constant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Effects
from momentforest.analysis.ranking import Ranking
from momentforest.analysis.targeting import gain_curve
from momentforest.core.cautions import raised
from momentforest.core.errors import InputError, check_integer, listing, warn
from momentforest.core.types import Bools, Floats, Ints
from momentforest.inference.row_scores import RowScores
from momentforest.inference.variance import mean_variance
from momentforest.resampling.intervals import normal_p_value, standardize, wald_table

STARTS = np.array([0.3, 0.45, 0.6, 0.8])  # where each predicted stretch begins
_LENGTHS = np.diff(STARTS, append=1.0)
#: Under the null, a statistic sums over the pairs of rows of which one predicts the other. Two orders share
#: this part of their pairs, which bounds the correlation of their statistics.
_SHARED = 2 * STARTS @ _LENGTHS


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Row scores beside predictions along several random orders. Calibration uses the first only."""

    scores: RowScores
    precision: Floats  # (rows,): roughly the inverse of a score's variance
    places: Floats  # (orders, rows) in [0, 1)
    predicted: Floats  # (orders, rows, terms); the rows before the first stretch have none
    plain: bool = False  # whether the tables are plain means of these scores, as earlier versions saved them

    @cached_property
    def _stretches(self) -> Ints:
        return np.searchsorted(STARTS, self.places, side="right") - 1

    @property
    def _steadier(self) -> float:
        """The most that a mean over the orders can vary, as a share of one order's standard deviation."""
        return float(np.sqrt(_SHARED + (1 - _SHARED) / len(self.places)))

    def ranking(self) -> Ranking:
        """Each stretch is ranked by itself. Predictions that differ only by rounding are tied."""
        sizes = np.abs(self.predicted).max(axis=1, keepdims=True)
        rounded = np.round(self.predicted / np.where(sizes > 0, sizes, 1.0), 10)
        priorities = np.where(self._stretches[:, :, None] < 0, np.nan, rounded)
        return Ranking("the forest's held-out predictions", priorities, self._stretches, self._steadier)

    def warn_if_noise(self) -> None:
        test = self.test()
        if (terms := test["term"][~(test["p_value"] < 0.05)]).size:
            warn(
                f"The held-out test finds no clear sign that {listing(terms)} differs between rows, so the "
                "forest's ranking may be noise."
            )

    def _statistic(self, order: int) -> Floats:
        """Each stretch gives the t statistic of the scores' slope on the predictions; these are summed."""
        design, stretches = self.scores.design, self._stretches[order]
        t, emphasis = np.zeros((len(STARTS), len(self.scores.terms))), np.sqrt(STARTS * _LENGTHS)
        for stretch in np.unique(stretches[stretches >= 0]):
            rows = stretches == stretch
            weights = (design.weights * self.precision)[rows]
            predicted, scores = (
                _centred(part[rows], weights) for part in (self.predicted[order], self.scores.values)
            )
            products = weights[:, None] * predicted * scores
            spreads = [
                _spread(products, codes[rows])
                for codes in (design.units, design.crossing)
                if codes is not None
            ]
            t[stretch] = standardize(products.sum(axis=0), np.max(spreads, axis=0))
        return emphasis @ t / np.linalg.norm(emphasis)

    def test(self) -> pd.DataFrame:
        """The mean of the orders' statistics, over the largest standard deviation that it can have."""
        statistic = np.mean([self._statistic(order) for order in range(len(self.places))], 0) / self._steadier
        tail = normal_p_value(statistic, np.ones(len(statistic))) / 2
        p_value = np.where(statistic > 0, tail, 1 - tail)
        return pd.DataFrame({"term": self.scores.terms, "statistic": statistic, "p_value": p_value})

    def _ranks(self, term: int) -> Floats:
        """Each row's weighted rank in (0, 1) among its stretch's predictions; NaN if it has no prediction."""
        stretches, raw = self._stretches[0], self.predicted[0, :, term]
        # Ties, also those that rounding would break, go by the random order.
        predicted = np.round(raw / (np.abs(raw).max() or 1.0), 10)
        ranks = np.full(len(stretches), np.nan)
        for stretch in np.unique(stretches[stretches >= 0]):
            rows = np.flatnonzero(stretches == stretch)
            rows = rows[np.lexsort((self.places[0, rows], predicted[rows]))]
            weights = self.scores.design.weights[rows]
            ranks[rows] = (np.cumsum(weights) - weights / 2) / weights.sum()
        return np.round(ranks, 11)  # so that a rank on a group's edge falls alike on every processor

    def _asked(self, effects: Effects) -> Effects:
        raised(*effects.scores.notes)  # a plain table has no notes to carry them
        return Effects(self.scores) if self.plain else effects

    def calibration(self, effects: Effects, n_groups: int, level: float) -> pd.DataFrame:
        check_integer("n_groups", n_groups, 2)
        sizes = np.bincount(self._stretches[0] + 1)[1:]
        if n_groups > sizes.max() // 2:
            raise InputError(
                f"{n_groups} groups are too many for {sizes.sum()} held-out rows; lower n_groups."
            )
        lines, effects = [], self._asked(effects)
        for term, name in enumerate(self.scores.terms):
            chosen = np.floor(self._ranks(term) * n_groups)[:, None] == np.arange(n_groups)
            weights = chosen * effects.design.weights[:, None]
            predicted = (
                self.predicted[0, :, term]
                @ weights
                / np.where(chosen.any(axis=0), weights.sum(axis=0), np.nan)
            )
            found = zip(
                chosen.sum(axis=0),
                predicted,
                *_contrasts(effects, term, chosen, np.eye(n_groups)),
                strict=True,
            )
            lines += [(name, group, *numbers) for group, numbers in enumerate(found, 1)]
        return _with_intervals(
            pd.DataFrame(lines, columns=["term", "group", "n", "predicted", "estimate", "se", "freedom"]),
            level,
        )

    def targeting_curve(self, effects: Effects, level: float) -> pd.DataFrame:
        lines, effects = [], self._asked(effects)
        if not self.plain:
            return _with_intervals(gain_curve(effects, self.ranking(), np.arange(2, 20) / 20), level)
        for term, name in enumerate(self.scores.terms):
            ranks = self._ranks(term)
            for share in np.arange(2, 21) / 20:
                chosen = np.column_stack([ranks > 1 - share, ranks > 0])
                found = _contrasts(effects, term, chosen, np.array([[1.0], [-1.0]]))
                lines.append((name, share, *(each[0] for each in found)))
        return _with_intervals(
            pd.DataFrame(lines, columns=["term", "share", "estimate", "se", "freedom"]), level
        )


def _contrasts(effects: Effects, term: int, chosen: Bools, signs: Floats) -> tuple[Floats, Floats, Floats]:
    """Sums, with `signs`, of the mean effects in each column's `chosen` rows; their errors and freedom."""
    (scores, _, known), weights = effects.weighted(chosen, term), effects.design.weights
    assert scores.slopes is not None and scores.riesz is not None
    shares = np.where(known[:, 0], np.average(scores.slopes, axis=0, weights=weights), np.inf)
    means = np.average(scores.values, axis=0, weights=weights) / shares
    influence, riesz = (scores.values - scores.slopes * means) / shares @ signs, scores.riesz / shares @ signs
    se, freedom = np.zeros(signs.shape[1]), np.full(signs.shape[1], np.inf)
    if (varies := (chosen / shares @ signs).any(axis=0)).any():
        variance = mean_variance(influence[:, varies], effects.design, riesz=riesz[:, varies])
        se[varies], freedom[varies] = variance.se, variance.freedom
    return np.where(~known[:, 0] @ (signs != 0), np.nan, varies * (means @ signs)), se, freedom


def _centred(columns: Floats, weights: Floats) -> Floats:
    """About their means. A column that varies only by rounding comes out as exactly 0."""
    shifted = columns - columns[0]
    shifted *= np.abs(shifted).max(axis=0) > 1e-11 * np.abs(columns).max(axis=0)
    return shifted - weights @ shifted / weights.sum()


def _spread(terms: Floats, units: Ints) -> Floats:
    return np.linalg.norm([np.bincount(units, column) for column in terms.T], axis=1)


def _with_intervals(table: pd.DataFrame, level: float) -> pd.DataFrame:
    estimate, se, freedom = (table[name].to_numpy() for name in ("estimate", "se", "freedom"))
    intervals = wald_table(
        table["term"].to_numpy(), estimate, np.where(np.isnan(estimate), np.nan, se), level, freedom
    )
    return table.drop(columns=["se", "freedom"]).join(intervals[["se", "lower", "upper"]])
