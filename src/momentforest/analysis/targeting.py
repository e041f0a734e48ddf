"""The gain from treating by priority: the rank-weighted average effect of Yadlowsky et al.

The targeting curve at a share q is the mean effect in the top q of rows, less that in all. Its area is the
AUTOC, and the area under q times the curve is the Qini coefficient. Each is a mean of h·Γ, where the weight h
depends on a row's rank alone and averages to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Effects, with_notes
from momentforest.analysis.ranking import Queue, Ranking
from momentforest.core.display import summarize
from momentforest.core.errors import InputError, check_choice
from momentforest.core.types import Floats
from momentforest.inference.linear import ratio_scores
from momentforest.inference.solution import Solution, Variances, solve_scores
from momentforest.inference.variance import Variance, projection_variance, sandwich
from momentforest.resampling.intervals import wald_table

SHARES = np.arange(1, 10) / 10  # at which the curve is estimated; at 1 it is zero
WINDOW = 0.05  # the effect at the edge of the top share is read off the ranks this near to it

#: For (shares, rows ranked): the sum of h over the top shares, and its derivative.
Weighting = Callable[[Floats, int], tuple[Floats, Floats]]


def _autoc(shares: Floats, n: int) -> tuple[Floats, Floats]:
    """−q log q, in the form that gives the mean of the curve over the n ranks exactly."""
    from scipy.special import digamma, polygamma

    harmonic = digamma(n + 1) - digamma(n * shares + 1)
    return shares * harmonic, harmonic - n * shares * polygamma(1, n * shares + 1)


def _qini(shares: Floats, n: int) -> tuple[Floats, Floats]:
    return shares * (1 - shares) / 2, 0.5 - shares


def _top(share: float, shares: Floats, n: int) -> tuple[Floats, Floats]:
    within = np.clip(0.5 + (share - shares) / (2 * WINDOW), 0, 1)
    return np.minimum(shares / share, 1) - shares, within / share - 1


WEIGHTINGS: dict[str, Weighting] = {"autoc": _autoc, "qini": _qini}


@dataclass(frozen=True, eq=False)
class Targeting(Solution):
    """The area under each term's targeting or Qini curve. It is zero if the ranking is no better than chance.

    Attributes
    ----------
    weighting : {"autoc", "qini"}
    ranking : str
        What ranked the rows.
    """

    weighting: str
    ranking: str
    _curve: pd.DataFrame

    def curve(self, level: float = 0.95) -> pd.DataFrame:
        """The curve at each tenth `share` of the rows, with intervals that hold one at a time."""
        term, share, estimate, se, freedom = (column.to_numpy() for _, column in self._curve.items())
        scale = share if self.weighting == "qini" else 1.0
        table = wald_table(term, scale * estimate, scale * se, level, freedom).drop(columns="p_value")
        table.insert(1, "share", share)
        return table

    def summary(self) -> str:
        """The areas with 95% intervals, as text."""
        area = "Qini coefficient" if self.weighting == "qini" else "area under the targeting curve (AUTOC)"
        facts = {"Ranked by": f"{self.ranking}, highest first"}
        return summarize(f"Gain from targeting: {area}", facts, self.tidy(), self.notes)


def targeting(effects: Effects, ranking: Ranking, weighting: str) -> Targeting:
    check_choice("weighting", weighting, tuple(WEIGHTINGS))
    scores = effects.scores
    if not effects.of_all_rows:
        raise InputError(
            "Targeting needs scores whose plain mean is the effect, as in a forest or in IRM's average "
            "effect; compare groups with average(by=...) instead."
        )
    design, n_terms = scores.design, len(scores.terms)
    areas = [
        _gain(effects, ranking, term, WEIGHTINGS[weighting], len(ranking.pools)) for term in range(n_terms)
    ]
    estimate, parts = np.array([area.estimate for area in areas]), [area.variance for area in areas]
    values = np.nan_to_num(estimate) + np.column_stack([area.errors for area in areas])
    folds = np.zeros(len(scores), np.int8)
    solvable = ratio_scores(np.ones((len(scores), n_terms)), values, design.weights, folds, design.groups)
    solution = solve_scores(
        [solvable], scores.terms, False, lambda _: Variances([parts], design, scores.arms)
    )
    solution = replace(solution, estimate=estimate, se=np.concatenate([part.se for part in parts]))
    return Targeting(
        **vars(with_notes(solution, scores.notes)),
        weighting=weighting,
        ranking=ranking.name,
        _curve=gain_curve(effects, ranking, SHARES),
    )


def gain_curve(effects: Effects, ranking: Ranking, shares: Floats) -> pd.DataFrame:
    """The targeting curve at these shares and at 1, with standard errors and their degrees of freedom."""
    curve = []
    for term, name in enumerate(effects.terms):
        for share in shares:
            point = _gain(effects, ranking, term, partial(_top, share), 1)
            curve.append((name, share, point.estimate, point.variance.se[0], point.variance.freedom[0]))
        curve.append((name, 1.0, 0.0, 0.0, np.inf))
    return pd.DataFrame(curve, columns=["term", "share", "estimate", "se", "freedom"])


class _Gain(NamedTuple):
    estimate: float
    errors: Floats  # (rows,): their weighted mean is the estimate's error
    variance: Variance


def _gain(effects: Effects, ranking: Ranking, term: int, weighting: Weighting, n_variances: int) -> _Gain:
    """The mean over the ranking's versions, with a variance from the first `n_variances` of them."""
    weights = effects.design.weights
    gains = [
        _of_version(
            effects, list(ranking.queues(version, term, weights)), term, weighting, version < n_variances
        )
        for version in range(len(ranking.pools))
    ]
    variance = Variance.unknown(1)
    if known := [each.variance for each in gains if np.isfinite(each.variance.se[0])]:
        freedom, support = np.quantile(
            [(each.freedom, each.support) for each in known], 0.5, 0, method="lower"
        )
        variance = Variance(
            ranking.steadier**2 * np.mean([each.covariance for each in known], 0), freedom, support
        )
    estimates, errors, _ = zip(*gains, strict=True)
    return _Gain(float(np.mean(estimates)), np.mean(errors, axis=0), variance)


def _of_version(
    effects: Effects, queues: list[Queue], term: int, weighting: Weighting, with_variance: bool
) -> _Gain:
    """The gain is the scores' slope on h, times the variance of h.

    That regression's variance allows for few clusters, but holds the ranks fixed. The delta method's counts
    the ranks' own noise, but needs many units. The larger is reported.
    """
    scores = effects.scores
    design, (h, ranked) = scores.design, np.zeros((2, len(scores)))
    for queue in queues:
        h[queue.rows], ranked[queue.rows] = _rank_weights(queue, weighting)[queue.places], 1.0
    if not h.any():
        return _Gain(0.0, h, Variance(np.zeros((1, 1)), *np.full((2, 1), np.inf)))
    shares, rows = design.weights * ranked / (design.weights @ ranked), ranked > 0
    values, spread = scores.values[:, term] - shares @ scores.values[:, term], float(shares @ h**2)
    slope = float(shares @ (h * values) / spread)
    residuals, per_row = values - slope * h, ranked * design.weights.sum() / (design.weights @ ranked)
    joint = None
    if effects.row_by_row:
        fixed = per_row * h * residuals
    else:
        answer = effects.regression(np.column_stack([h, ranked]))
        joint = answer.scores.of_terms([term])
        assert joint.slopes is not None
        if not answer.known[0, term]:
            return _Gain(np.nan, 0 * h, Variance.unknown(1))
        slope = float(np.average(joint.values[:, 0], weights=design.weights))
        fixed = spread * (joint.values - slope * joint.slopes)[:, 0]
    errors = fixed - per_row * h * residuals
    for queue in queues:
        errors[queue.rows] += per_row[queue.rows] * _influence(
            queue, weighting, (residuals + slope * h)[queue.rows], design.weights[queue.rows]
        )
    if not with_variance:
        return _Gain(slope * spread, errors, Variance.unknown(1))
    if joint is None:
        own, lever = scores.of_terms([term]).take(rows), (shares * h)[rows, None]
        basis = np.column_stack([ranked, h])[rows]
        variance = projection_variance(lever, residuals[rows, None], basis, own.design, own.riesz, own.arms)
    else:
        variance = replace(joint, values=spread * joint.values).variance()
    delta = sandwich((design.weights * errors)[:, None] / design.weights.sum(), design)
    return _Gain(slope * spread, errors, replace(variance, covariance=np.maximum(variance.covariance, delta)))


def _rank_weights(queue: Queue, weighting: Weighting) -> Floats:
    """Each place's h. Tied rows get the mean over the ranks that they fill."""
    (totals, slopes), widths = weighting(queue.edges, len(queue.rows)), np.diff(queue.edges)
    if len(widths) == 1:
        return np.zeros(1)
    return np.divide(np.diff(totals), widths, out=slopes[1:].copy(), where=widths > 1e-9)


def _influence(queue: Queue, weighting: Weighting, values: Floats, weights: Floats) -> Floats:
    """The derivative of the gain in each row's weight, which moves its place's mean and the later ranks."""
    means = np.bincount(queue.places, weights * values) / np.bincount(queue.places, weights)
    edges = queue.edges[1:-1]
    steps = -weighting(edges, len(queue.rows))[1] * np.diff(means)
    by_rank = np.r_[np.cumsum(steps[::-1])[::-1], 0.0] - steps @ edges
    return (
        _rank_weights(queue, weighting)[queue.places] * (values - means[queue.places]) + by_rank[queue.places]
    )
