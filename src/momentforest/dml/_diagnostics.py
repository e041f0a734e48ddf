"""Signs that a DML estimate should not be taken at face value."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.types import Ints
from momentforest.data.columns import factorize, is_categorical
from momentforest.data.sample import Sample
from momentforest.dml.fitting import BaseScore, Fitting, Problem
from momentforest.inference.linear import RatioScores
from momentforest.inference.scores import Scores
from momentforest.inference.solution import Solution
from momentforest.moments.first_stage import are_many, weak_notes

MAX_FOLD_INFLATION = 1.2  # of the variance, at which a 95% interval covers 92.6%
MAX_STRATA = 20  # a numeric control with no more values than this is checked like a category


def cautions(score: BaseScore, problem: Problem, fittings: Sequence[Fitting], per_fold: bool) -> list[str]:
    """Every warning about a fit, each once however many cross-fittings raised it."""
    sample = fittings[0].sample
    found = [
        *fittings[0].warnings,
        # Absorbed levels have a caution of their own.
        _overlap(
            score, problem, sample, max(each.n_clipped for each in fittings), fittings[0].absorbed is None
        ),
    ]
    if (strength := first_stage_f(fittings)) is not None:
        k = problem.nuisances.get("instrument", 1)
        found += weak_notes("", strength, k, are_many(k), " robust_set() stays valid." * (k == 1))
    sizes = np.bincount(fittings[0].folds)
    if (
        per_fold
        and sample.clusters is None
        and (inflation := np.mean(sizes.mean() / sizes)) > MAX_FOLD_INFLATION
    ):
        found.append(
            f"The folds hold from {sizes.min()} to {sizes.max()} rows, so the mean of their solutions "
            f'may have {inflation:.1f} times the reported variance; use solve="pooled".'
        )
    return [caution for caution in found if caution]


def unsteady_folds(solution: Solution) -> list[str]:
    """The two ways of solving agree to first order, and the standard error relies on that."""
    if not solution.per_fold:
        return []
    pooled = np.median(
        [each.under(np.ones((1, each.layout.n_units)), False)[0][0, 0] for each in solution._solvable], axis=0
    )
    apart = np.abs(pooled - solution.estimate) > 2 * solution.se + 1e-9 * np.abs(pooled)
    return [
        Caution(
            "unsteady",
            f"The folds' solutions for {solution.terms[term]!r} are unsteady: their mean is over two "
            f'standard errors from the pooled solution, {pooled[term]:.4g}. Prefer solve="pooled".',
        )
        for term in np.flatnonzero(apart)
    ]


def first_stage_f(fittings: Sequence[Fitting]) -> float | None:
    values = [each.first_stage_f for each in fittings if each.first_stage_f is not None]
    return float(np.median(values)) if values else None


def _overlap(
    score: BaseScore, problem: Problem, sample: Sample, n_clipped: int, by_level: bool
) -> str | None:
    if problem.assigned is None or problem.strata is None:
        return None
    # A learner may smooth over a stratum with one arm and clip nothing, so the strata are checked as well.
    last = int(problem.strata.max())
    arms = () if not by_level else (1,) if last == 1 else range(last + 1)
    strata = (_one_armed_stratum(sample.frame, score, 1 * (problem.strata == arm)) for arm in arms)
    stratum = next(filter(None, strata), None)
    if not n_clipped and stratum is None:
        return None
    lack = "It never varies in" if last == 1 else "One arm has all or none of"
    example = f" {lack} the {stratum}." if stratum else ""
    return Caution(
        "overlap",
        f"Poor overlap: the probability of {problem.assigned!r} was clipped in {n_clipped} of {len(sample)} "
        f"rows.{example} An average over such rows is extrapolated; prefer a population without them.",
    )


def _one_armed_stratum(frame: pd.DataFrame, score: BaseScore, arms: Ints) -> str | None:
    """A level of a control whose rows all fall in one arm, and are too many for that to be chance."""
    share = arms.mean()
    for name in score.controls:
        column = frame[name]
        if not (name in score.categorical or is_categorical(column)) and _has_many_values(column):
            continue
        codes, levels = factorize(column)
        rows, treated = np.bincount(codes + 1)[1:], np.bincount(codes + 1, arms)[1:]
        chance = np.where(treated == 0, (1 - share) ** rows, np.where(treated == rows, share**rows, 1.0))
        if len(levels) and chance.min() * len(levels) * len(score.controls) < 0.01:
            return f"{rows[chance.argmin()]} rows where {name!r} is {levels[chance.argmin()]!r}"
    return None


def _has_many_values(column: pd.Series) -> bool:
    return len(pd.unique(column.to_numpy()[:200])) > MAX_STRATA or column.nunique() > MAX_STRATA


def anderson_rubin(scores: Sequence[Scores], critical: float) -> list[tuple[float, float]]:
    """The values of θ that the score test accepts in at least half of the cross-fittings, as intervals."""
    pieces = [
        piece for each in scores if isinstance(each, RatioScores) for piece in _accepted(each, critical)
    ]
    events = sorted([(lower, -1) for lower, _ in pieces] + [(upper, 1) for _, upper in pieces])
    needed, depth, ends = math.ceil(len(scores) / 2), 0, []
    for position, closing in events:
        if (depth >= needed) != (depth - closing >= needed):
            ends.append(position)
        depth -= closing
    return list(zip(ends[::2], ends[1::2], strict=True))


def _accepted(scores: RatioScores, critical: float) -> list[tuple[float, float]]:
    """Solve (Σψ)² ≤ z² Σψ², a quadratic inequality in s = θ − centre, which s = 0 always satisfies."""
    a, psi, centre = scores.a[0], scores.psi[0], float(scores.centre[0])
    square, half_linear, constant = (
        a.sum() ** 2 - critical**2 * (a @ a),
        critical**2 * (a @ psi),
        -(critical**2) * (psi @ psi),
    )
    discriminant = half_linear**2 - square * constant
    if square <= 0 and (discriminant <= 0 or square == 0):
        return [(-math.inf, math.inf)]
    lower, upper = sorted(
        centre + (sign * math.sqrt(discriminant) - half_linear) / square for sign in (-1, 1)
    )
    return [(lower, upper)] if square > 0 else [(-math.inf, lower), (upper, math.inf)]
