"""Solving scores: the estimate, its standard error, and the way to its bootstrap."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import Cautioned
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, check_choice, check_integer, listing, warn
from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.data.synopsis import synopsis_of
from momentforest.inference.bootstrap import Bootstrap, check_draws, reweight, scheme_constant, with_labels
from momentforest.inference.linear import group_scores, projection_scores, ratio_scores
from momentforest.inference.row_scores import RowScores
from momentforest.inference.scores import Scores, arrange, run_bounds, slices
from momentforest.inference.variance import Variance, cautions, projection_variance
from momentforest.resampling import Scheme, as_scheme
from momentforest.resampling.intervals import standardize, wald_table
from momentforest.storage.saving import Saveable

FEW_UNITS = 10  # in a fold: resampling m units there misses 1 / m of its variance
HEAVY_TAILS = 1.5  # draws' spread over the standard error: far beyond what chance gives in 100 draws


@dataclass(frozen=True, eq=False)
class Solution(Saveable, Printable, Cautioned):
    """Estimates that solve a score, with the scores kept for the bootstrap."""

    terms: tuple[str, ...]
    estimate: Floats
    se: Floats
    repeat_estimates: Floats  # (cross-fittings, terms)
    repeat_errors: Floats  # the plain sandwich, as the bootstrap's draws have it
    _solvable: tuple[Scores, ...]  # of each cross-fitting
    per_fold: bool
    labels: pd.DataFrame | None  # columns that stand for the terms in tables
    notes: tuple[str, ...]
    freedom: Floats | None  # of each term's t interval; infinite or None for a normal one

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row per term: estimate, standard error, t or normal interval, and p-value against zero."""
        return with_labels(wald_table(self.terms, self.estimate, self.se, level, self.freedom), self.labels)

    def bootstrap(
        self,
        scheme: str | Scheme = "efron",
        n_draws: int = 2000,
        within_folds: bool = False,
        seed: int = 0,
        n_jobs: int = -1,
    ) -> Bootstrap:
        """Solve the score again under random weights, without refitting a learner or redrawing the folds.

        Parameters
        ----------
        scheme : str or Scheme
            "efron", "bayesian", "gamma", "double", "jackknife", or an object such as ``Gamma(2)``. With
            clusters, the rows of a cluster share one weight.
        n_draws : int
            The number of draws, at most a million. Only a few weight vectors are in memory at a time.
        within_folds : bool
            Draw each fold's weights independently, rather than one vector over the full sample.
        seed : int
            Fixes the draws, for any `n_jobs`.
        n_jobs : int
            Threads; -1 uses every core.
        """
        check_draws(n_draws, len(self.terms))
        check_integer("seed", seed, 0)
        check_choice("within_folds", within_folds, (False, True))
        if within_folds and min(np.diff(scores.layout.folds).min() for scores in self._solvable) < 2:
            raise InputError(
                "A fold has one row or cluster, which cannot be resampled; use within_folds=False."
            )
        return _bootstrap(self, as_scheme(scheme), n_draws, bool(within_folds), seed, n_jobs)

    def summary(self) -> str:
        """The estimates, as text."""
        return summarize("Estimates, with 95% intervals", facts={}, table=self.tidy(), notes=self.notes)


def _bootstrap(
    solution: Solution, scheme: Scheme, n_draws: int, within_folds: bool, seed: int, n_jobs: int
) -> Bootstrap:
    """Share the draws among the cross-fittings, and scale their deviations to the reported standard error.

    That one also counts the spread between cross-fittings, the clusters' leverage and a second dimension.
    """
    repeats = np.sort(np.arange(n_draws) % len(solution._solvable))
    solved = [
        reweight(
            solution._solvable[repeat],
            solution.repeat_estimates[repeat],
            scheme,
            share,
            solution.per_fold,
            within_folds,
            (seed, repeat),
            n_jobs,
        )
        for repeat, share in enumerate(np.bincount(repeats).tolist())
    ]
    theta, se, unidentified = (np.concatenate(parts) for parts in zip(*solved, strict=True))
    layout, own_se = solution._solvable[0].layout, solution.repeat_errors[repeats]
    c = scheme_constant(scheme, layout, within_folds)
    moved = np.where(own_se > 0, (theta - solution.repeat_estimates[repeats]) / c, 0.0)
    deviations = moved * standardize(np.nan_to_num(solution.se), np.where(own_se > 0, own_se, 1.0))
    notes = tuple(_cautions(solution, deviations, unidentified))
    for note in notes:
        warn(note)
    return Bootstrap(
        draws=pd.DataFrame(theta, columns=list(solution.terms)),
        c=c,
        estimate=solution.estimate,
        se=solution.se,
        deviations=deviations,
        t=standardize(moved, np.where(np.isfinite(se), se, np.nan_to_num(own_se))),
        scheme=scheme,
        within_folds=within_folds,
        seed=seed,
        n_unidentified=int(unidentified.max(axis=1).sum()),
        labels=solution.labels,
        notes=(*notes, *solution.cautions),
        freedom=solution.freedom,
        n_units=layout.n_units,
        _synopsis=synopsis_of(solution),
    )


def _cautions(solution: Solution, deviations: Floats, unidentified: Ints) -> Iterator[str]:
    if n_affected := unidentified.any(axis=1).sum():
        yield (
            f"In {n_affected} of {len(deviations)} draws the weights left a term without a solution "
            "in some fold. Such a fold is left out of its draw's mean, and a draw with none left "
            "keeps the estimate. The 'bayesian' scheme gives every row some weight and avoids most of these."
        )
    if not solution.per_fold:
        return
    if (smallest := np.diff(solution._solvable[0].layout.folds).min()) < FEW_UNITS:
        yield (
            f"A fold has only {smallest} rows or clusters. Draws solved per fold miss the variation between "
            'such folds, and intervals may be too short; fit with solve="pooled".'
        )
    elif len(deviations) >= 100 and (deviations.std(axis=0) > HEAVY_TAILS * solution.se).any():
        yield (
            f"The draws spread over {HEAVY_TAILS:g} times as far as the standard error implies, as some "
            'weights leave a fold barely identified; fit with solve="pooled" or fewer folds.'
        )


class Variances(NamedTuple):
    """What the design says of a solution's errors."""

    parts: list[list[Variance]]  # for each cross-fitting, those of the terms in their order
    design: Design
    arms: Ints | None


def _called(labels: pd.DataFrame) -> tuple[str, ...]:
    return tuple(", ".join(map(str, row)) for row in labels.to_numpy(object))


def names_of(labels: pd.DataFrame) -> tuple[str, ...]:
    """What messages call the lines of a table."""
    return _called(labels.drop(columns="n", errors="ignore"))


def solve_scores(
    scores: Sequence[Scores],
    terms: Sequence[str] | pd.DataFrame,
    per_fold: bool,
    variances: Callable[[Floats], Variances] | None = None,
) -> Solution:
    """Solve each cross-fitting; report the median θ, with variance median(se² + (θ_s − θ)²).

    `variances` receives the (cross-fittings, terms) estimates. Without it, units are many and alike.
    """
    labels = terms.reset_index(drop=True) if isinstance(terms, pd.DataFrame) else None
    names = tuple(terms) if labels is None else _called(labels)
    called = names if labels is None else names_of(labels)
    solved = [
        each.solve(np.ones((1, each.layout.n_units)), per_fold, np.full(len(names), np.nan))
        for each in scores
    ]
    estimates, errors, unidentified = (np.concatenate(parts) for parts in zip(*solved, strict=True))
    failed = ~np.isfinite(estimates + errors).all(axis=0)
    if failed.any():
        remedy = ', or try solve="pooled"' if per_fold else ""
        raise InputError(
            f"The score has no unique solution for {listing(np.array(called)[failed].tolist())}. Check "
            f"that the data vary enough to identify it{remedy}."
        )
    notes = []
    if unidentified.any():
        notes.append(
            f"The score has no solution in {unidentified.max(axis=1).sum()} of the folds, which are "
            'left out of the mean; use fewer folds or solve="pooled".'
        )
    reported, freedom = errors, None
    if variances is not None:
        parts, design, arms = variances(estimates)
        corrected, freedom, support = (
            np.array([np.concatenate([getattr(part, name) for part in repeat]) for repeat in parts])
            for name in ("se", "freedom", "support")
        )
        unchanged = design.groups is None or not design.small_sample
        reported = np.where(
            np.isnan(corrected), np.nan, errors * design.excess**0.5 if unchanged else corrected
        )
        freedom = np.quantile(freedom, 0.5, axis=0, method="lower")
        notes += cautions(called, reported.sum(axis=0), np.median(support, axis=0), design, arms)
    for note in notes:
        warn(note)
    estimate = np.median(estimates, axis=0)
    se = np.sqrt(np.median(reported**2 + (estimates - estimate) ** 2, axis=0))
    return Solution(
        names, estimate, se, estimates, errors, tuple(scores), per_fold, labels, tuple(notes), freedom
    )


@one_blas_thread
def solve_means(
    scores: RowScores, terms: Sequence[str] | pd.DataFrame | None = None, groups: Ints | None = None
) -> Solution:
    """The scores' means, overall or in each of `groups`, which are codes from 0 with none skipped.

    `terms` has one entry for each group and term, group by group: a name, or a row of a table that has a
    `term` column and is carried into `tidy`.
    """
    b, design = scores.values, scores.design
    a = np.broadcast_to(1.0 if scores.slopes is None else scores.slopes, b.shape)
    if groups is None:
        solvable = ratio_scores(a, b, design.weights, np.zeros(len(b), np.int8), design.groups)
        parts = [scores.variance()]
    else:
        solvable, order = group_scores(a, b, design.weights, groups, design.groups), np.argsort(groups)
        parts = [scores.take(np.sort(order[rows])).variance() for rows in slices(run_bounds(groups[order]))]
    names = scores.terms if terms is None else terms
    return solve_scores([solvable], names, False, lambda _: Variances([parts], design, scores.arms))


@one_blas_thread
def solve_projection(
    scores: RowScores,
    regressors: Floats,
    names: Sequence[str],
    terms: Sequence[str] | pd.DataFrame | None = None,
) -> Solution:
    """Project each term's scores on the (rows, k) `regressors`, which are called `names`.

    No intercept is added. `terms` is as in `solve_means`, score by score; one score needs none.
    """
    design, folds = scores.design, np.zeros(len(scores), np.int8)
    solvable = projection_scores(scores.values, regressors, list(names), design.weights, folds, design.groups)
    ordered = scores.take(arrange(folds, design.groups)[0])

    def variances(estimates: Floats) -> Variances:
        lever, residuals, basis = solvable.linearised(estimates[0], False, ordered.design.weights)
        variance = projection_variance(lever, residuals, basis, ordered.design, ordered.riesz, ordered.arms)
        return Variances([[variance]], design, scores.arms)

    return solve_scores([solvable], names if terms is None else terms, False, variances)
