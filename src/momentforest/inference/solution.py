"""Solving scores: the estimate, its standard error, and the way to its bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, check_choice, check_integer, listing, warn
from momentforest.core.types import Bools, Floats, Ints
from momentforest.inference.bootstrap import Bootstrap, run_bootstrap, with_labels
from momentforest.inference.linear import GroupScores, group_scores, projection_scores, ratio_scores
from momentforest.inference.scores import Scores
from momentforest.resampling import Scheme, as_scheme
from momentforest.resampling.intervals import normal_table
from momentforest.storage.saving import Saveable


@dataclass(frozen=True, eq=False)
class Solution(Saveable, Printable):
    """Estimates that solve a score, with the scores kept for the bootstrap."""

    terms: tuple[str, ...]
    estimate: Floats
    se: Floats
    repeat_estimates: Floats  # (cross-fittings, terms)
    repeat_errors: Floats
    scores: tuple[Scores, ...]
    per_fold: bool
    labels: pd.DataFrame | None  # columns that stand for the terms in tables
    notes: tuple[str, ...]

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row per term: estimate, sandwich standard error, Wald interval, and p-value against zero."""
        return with_labels(normal_table(self.terms, self.estimate, self.se, level), self.labels)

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
            The number of draws. Only a few weight vectors are in memory at a time.
        within_folds : bool
            Draw each fold's weights independently, rather than one vector over the full sample.
        seed : int
            Fixes the draws, for any `n_jobs`.
        n_jobs : int
            Threads; -1 uses every core.
        """
        check_integer("n_draws", n_draws, 2)
        check_integer("seed", seed, 0)
        check_choice("within_folds", within_folds, (False, True))
        if within_folds and min(np.diff(scores.layout.folds).min() for scores in self.scores) < 2:
            raise InputError(
                "A fold has one row or cluster, which cannot be resampled; use within_folds=False."
            )
        return run_bootstrap(self, as_scheme(scheme), n_draws, bool(within_folds), seed, n_jobs)

    def summary(self) -> str:
        """The estimates, as text."""
        return summarize("Estimates, with 95% intervals", facts={}, table=self.tidy(), notes=self.notes)


def solve_scores(
    scores: Sequence[Scores],
    terms: Sequence[str] | pd.DataFrame,
    per_fold: bool,
    unknown: Bools | None = None,
) -> Solution:
    """Solve each cross-fitting; report the median θ, with variance median(se² + (θ_s − θ)²).

    The terms marked `unknown` rest on one unit, and get no standard error.
    """
    labels = terms.reset_index(drop=True) if isinstance(terms, pd.DataFrame) else None
    names = tuple(terms if labels is None else (", ".join(map(str, row)) for row in labels.to_numpy(object)))
    solved = [
        each.solve(np.ones((1, each.layout.n_units)), per_fold, np.full(len(names), np.nan))
        for each in scores
    ]
    estimates, errors, unidentified = (np.concatenate(parts) for parts in zip(*solved, strict=True))
    failed = ~np.isfinite(estimates + errors).all(axis=0)
    if failed.any():
        remedy = ', or try solve="pooled"' if per_fold else ""
        raise InputError(
            f"The score has no unique solution for {listing(np.array(names)[failed].tolist())}. Check "
            f"that the data vary enough to identify it{remedy}."
        )
    notes = []
    if unidentified.any():
        notes.append(
            f"The score has no solution in {unidentified.max(axis=1).sum()} of the folds, which are "
            'left out of the mean; use fewer folds or solve="pooled".'
        )
    if unknown is not None and unknown.any():
        errors[:, unknown] = np.nan
        notes.append(
            f"One row or cluster gives no standard error: {listing(np.array(names)[unknown].tolist())}."
        )
    for note in notes:
        warn(note)
    estimate = np.median(estimates, axis=0)
    se = np.sqrt(np.median(errors**2 + (estimates - estimate) ** 2, axis=0))
    return Solution(names, estimate, se, estimates, errors, tuple(scores), per_fold, labels, tuple(notes))


@one_blas_thread
def solve_means(
    psi_a: Floats | float,
    psi_b: Floats,
    terms: Sequence[str] | pd.DataFrame,
    weights: Floats | None = None,
    clusters: Ints | None = None,
    groups: Ints | None = None,
) -> Solution:
    """Solve Σ w (b − aθ) = 0 for each column of (rows, k) `psi_b`, overall or in each group.

    `psi_a` broadcasts against `psi_b`. `clusters` and `groups` are codes from 0 with none skipped. `terms`
    has one entry for each group and column, group by group: a name, or a row of a table that has a `term`
    column and is carried into `tidy`.
    """
    b = psi_b.reshape(len(psi_b), -1)
    a = np.broadcast_to(np.reshape(psi_a, (-1, 1)) if np.ndim(psi_a) == 1 else psi_a, b.shape)
    weights = np.ones(len(b)) if weights is None else weights
    if groups is None:
        return solve_scores([ratio_scores(a, b, weights, np.zeros(len(b), np.int8), clusters)], terms, False)
    scores: GroupScores = group_scores(a, b, weights, groups, clusters)
    return solve_scores([scores], terms, False, unknown=np.repeat(np.diff(scores.groups) < 2, b.shape[1]))


@one_blas_thread
def solve_projection(
    outcomes: Floats,
    regressors: Floats,
    names: Sequence[str],
    terms: Sequence[str] | pd.DataFrame | None = None,
    weights: Floats | None = None,
    clusters: Ints | None = None,
) -> Solution:
    """Project each column of `outcomes` on the (rows, k) `regressors`, which are called `names`.

    No intercept is added. `terms` is as in `solve_means`, outcome by outcome; one outcome needs none.
    """
    n_rows = len(regressors)
    weights = np.ones(n_rows) if weights is None else weights
    scores = projection_scores(
        outcomes.reshape(n_rows, -1), regressors, list(names), weights, np.zeros(n_rows, np.int8), clusters
    )
    return solve_scores([scores], names if terms is None else terms, False)
