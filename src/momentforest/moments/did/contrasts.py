"""Adjusted comparisons, and the mean effect over any set of them with its variance.

That mean is a ratio: the treated rows' residuals over their weight. A treated unit's influence is therefore
its distance from the mean of all cohorts, not of its own. This counts the chance in the cohorts' shares, and
it sees the noise of a cohort of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.inference.linear import ratio_scores
from momentforest.inference.solution import Solution, Variances, solve_scores
from momentforest.inference.variance import UNSEEN, Variance, mean_variance


@dataclass(frozen=True, eq=False)
class Contrast:
    """One cell. A residual is a unit's change, less that of comparison units like it."""

    cohort: int
    period: int
    dated: bool
    treated: Ints  # units
    weights: Floats
    effects: Floats  # their residuals, whose weighted mean is the cell's effect
    compared: Ints  # units
    odds: Floats  # their weights, positive and with the same sum as `weights`
    levers: Floats  # the same, with what the regression adds
    noise: Floats  # their residuals, with the leverage undone
    alone: bool  # whether the comparison units are one cluster, whose noise cannot be seen
    #: Whether most units' outcomes do not change, so that a small side may show far too little noise.
    sparse: bool = False
    n_rows: int | None = None  # treated ones, if a line of `treated` holds several

    def scaled(self, factor: float) -> "Contrast":
        """Counting this many times as much in a mean."""
        return replace(
            self, weights=factor * self.weights, odds=factor * self.odds, levers=factor * self.levers
        )


class Sides(NamedTuple):
    """Cells summed into one line for each unit and side, as in a weighted trial with two arms."""

    units: Ints
    arms: Ints  # 1 for a unit's treated periods, 0 for its service as a comparison
    weights: Floats
    outcomes: Floats
    levers: Floats

    def take(self, lines: Ints) -> "Sides":
        return Sides._make(part[lines] for part in self)


def sum_sides(contrasts: Sequence[Contrast]) -> Sides:
    """The difference between the arms' weighted means is the mean effect over the cells' treated rows."""
    keys = np.concatenate([np.r_[2 * each.treated + 1, 2 * each.compared] for each in contrasts])
    weights, levers, totals = (
        np.bincount(keys, np.concatenate([part for pair in pairs for part in pair])).astype(np.float64)
        for pairs in (
            [(each.weights, each.odds) for each in contrasts],
            [(each.weights, each.levers) for each in contrasts],
            [(each.weights * each.effects, each.levers * each.noise) for each in contrasts],
        )
    )
    present = np.flatnonzero(weights)
    (units, arms), weights = np.divmod(present, 2), weights[present]
    outcomes = totals[present] / weights
    # Undoing the leverage moved the comparison's mean off zero.
    outcomes[arms == 0] -= np.average(outcomes[arms == 0], weights=weights[arms == 0])
    return Sides(units, arms, weights, outcomes, levers[present])


def mean_effects(
    repeats: Sequence[Sequence[Sequence[Contrast]]],
    design: Design,
    terms: Sequence[str] | pd.DataFrame,
) -> Solution:
    """The mean effect over each term's cells, which `repeats` lists for each cross-fitting and term.

    The bootstrap reweights each cluster's influence, so that no draw can lose a small cohort.
    """
    scores, parts, n = [], [], design.n_units
    for by_term in repeats:
        found = [_mean_effect(contrasts, design) for contrasts in by_term]
        values = np.column_stack([estimate + n * influence for estimate, influence, _ in found])
        scores.append(ratio_scores(np.ones_like(values), values, np.ones(n), np.zeros(n, np.int8), None))
        parts.append([variance for _, _, variance in found])
    return solve_scores(scores, terms, False, lambda _: Variances(parts, design, None))


def _mean_effect(contrasts: Sequence[Contrast], design: Design) -> tuple[float, Floats, Variance]:
    """The estimate, each cluster's influence on it, and its variance."""
    units, arms, weights, outcomes, levers = sum_sides(contrasts)
    signs, size = 2.0 * arms - 1, weights @ arms
    estimate = float((weights * arms) @ outcomes / size)
    clusters = design.units[units]
    influence = np.bincount(clusters, weights * signs * (outcomes - arms * estimate), design.n_units) / size
    unseen = np.zeros(design.n_units)
    for each in contrasts:
        unseen[design.units[each.compared[0]]] += each.alone * each.weights.sum()
    by_side = np.bincount(2 * clusters + arms, levers)
    if unseen @ unseen > UNSEEN * (by_side @ by_side):
        return estimate, influence, Variance.unknown(1)
    lines = replace(design.take(units), weights=weights / weights.mean())
    variance = mean_variance(
        signs * outcomes, lines, slopes=arms.astype(np.float64), riesz=signs * levers / weights, arms=arms
    )
    if any(each.sparse for each in contrasts):
        variance = replace(
            variance, covariance=np.maximum(variance.covariance, _pooled(contrasts, design) / size**2)
        )
    return estimate, influence, variance


def _pooled(contrasts: Sequence[Contrast], design: Design) -> float:
    """The variance of the treated rows' total, if a cohort's clusters are as noisy as its comparison's."""
    total = 0.0
    for cohort in sorted({each.cohort for each in contrasts}):
        units, arms, weights, outcomes, _ = sum_sides([each for each in contrasts if each.cohort == cohort])
        outcomes -= (np.bincount(arms, weights * outcomes) / np.bincount(arms, weights))[arms]
        lines = np.unique(2 * design.units[units] + arms, return_inverse=True)[1]
        sizes, totals = np.bincount(lines), np.bincount(lines, weights)
        noise = np.average((np.bincount(lines, weights * outcomes) / totals) ** 2, weights=sizes**2)
        total += float(noise * len(sizes) / max(len(sizes) - 2, 1) * (totals @ totals))
    return total
