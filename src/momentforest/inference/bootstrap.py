"""The exchangeably weighted bootstrap of Lin and Han: new weights, the same folds and nuisances."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import warn
from momentforest.core.parallel import map_threads, n_workers
from momentforest.core.types import Floats, Ints
from momentforest.inference.scores import Arrangement, Solved
from momentforest.resampling import Scheme
from momentforest.resampling.intervals import bootstrap_interval, interval_table, standardize
from momentforest.storage.saving import Saveable

if TYPE_CHECKING:
    from momentforest.inference.solution import Solution

BATCH_WEIGHTS = 1 << 17  # weights held at once by each thread; few enough to stay in the cache
BATCH_DRAWS = 128
LARGE_BATCH_WEIGHTS = 1 << 20  # scores too long for the cache are instead read once for up to 8 draws
FEW_UNITS = 10
HEAVY_TAILS = 1.5


@dataclass(frozen=True, eq=False)
class Bootstrap(Saveable, Printable):
    """Bootstrap draws of an estimate, from which any interval can be chosen afterwards.

    Attributes
    ----------
    draws : DataFrame
        The solutions θ*, one row per draw and one column per term, not rescaled.
    c : float
        The scheme's constant, by which every interval divides.
    deviations : ndarray
        (θ* − θ̂) / c, whose law approximates that of the estimate's error.
    t : ndarray
        The deviations over each draw's own sandwich standard error.
    n_unidentified : int
        How many fold solutions did not exist under their weights, and were left out of their draw's mean.
    """

    draws: pd.DataFrame
    c: float
    estimate: Floats
    se: Floats
    deviations: Floats
    t: Floats
    scheme: Scheme
    within_folds: bool
    seed: int
    n_unidentified: int
    labels: pd.DataFrame | None
    notes: tuple[str, ...]

    def tidy(
        self, level: float = 0.95, method: str = "percentile", simultaneous: bool = False
    ) -> pd.DataFrame:
        """The estimates with bootstrap intervals, and the p-values against zero that invert them.

        Parameters
        ----------
        level : float
            The confidence level.
        method : {"percentile", "basic", "studentized", "normal"}
            `se` is the spread of the deviations, or the sandwich standard error for "studentized".
        simultaneous : bool
            Give symmetric bands that hold for all terms at once, from the largest |t| of each draw, and
            p-values adjusted to match. "studentized" uses each draw's own standard errors for t.
        """
        limits = bootstrap_interval(
            self.estimate, self.se, self.deviations, self.t, level, method, simultaneous
        )
        if method != "normal" and (len(self.draws) + 1) * (1 - level) < 2 - 1e-9:
            warn(
                f"{len(self.draws)} draws are too few to place the limits of a {level:g} interval; "
                "raise n_draws."
            )
        unknown = np.isnan(self.se)
        se, lower, upper, p_value = (np.where(unknown, np.nan, column) for column in limits)
        return with_labels(
            interval_table(list(self.draws), self.estimate, se, lower, upper, p_value), self.labels
        )

    def summary(self) -> str:
        """The percentile intervals and the settings, as text."""
        facts = {
            "Scheme": f"{self.scheme!r}, c = {self.c:.4g}",
            "Draws": len(self.draws),
            "Weights drawn": "within folds" if self.within_folds else "over the full sample",
            "Seed": self.seed,
        }
        return summarize(
            "Bootstrap, 95% percentile intervals", facts=facts, table=self.tidy(), notes=self.notes
        )


def with_labels(table: pd.DataFrame, labels: pd.DataFrame | None) -> pd.DataFrame:
    """Put the labels' columns, `term` among them, in place of the table's terms."""
    return table if labels is None else pd.concat([labels, table.drop(columns="term")], axis=1)


@one_blas_thread
def run_bootstrap(
    solution: "Solution", scheme: Scheme, n_draws: int, within_folds: bool, seed: int, n_jobs: int
) -> Bootstrap:
    """Draw weights and solve again, one small batch at a time.

    Repeated cross-fittings take turns. Each one's deviations are measured from its own solution and scaled
    from its own standard error to the reported one, which also counts the spread between them.
    """

    def solve_batch(batch: tuple[int, int, int]) -> Solved:
        repeat, first, size = batch
        scores = solution.scores[repeat]
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(repeat, first)))
        weights = draw_weights(scheme, scores.layout, size, within_folds, rng)
        return scores.solve(weights, solution.per_fold, fallback=solution.repeat_estimates[repeat])

    # Freeing one large block teaches glibc's allocator to keep the batches' memory rather than hand it back
    # to the system each time, which would double the cost. The block is never touched.
    np.empty(LARGE_BATCH_WEIGHTS)
    batches = plan_batches(n_draws, len(solution.scores), solution.scores[0].n_values)
    workers = n_workers(n_jobs)
    solved = map_threads(
        solve_batch, batches, workers if solution.scores[0].threaded else 1, label="Bootstrap"
    )
    theta, se, unidentified = (np.concatenate(parts) for parts in zip(*solved, strict=True))

    repeats = np.repeat([repeat for repeat, _, _ in batches], [size for _, _, size in batches])
    c = _constant(scheme, solution.scores[0].layout, within_folds)
    own_se = solution.repeat_errors[repeats]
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
        t=standardize(moved, np.where(np.isfinite(se), se, own_se)),
        scheme=scheme,
        within_folds=within_folds,
        seed=seed,
        n_unidentified=int(unidentified.max(axis=1).sum()),
        labels=solution.labels,
        notes=notes,
    )


def _cautions(solution: "Solution", deviations: Floats, unidentified: Ints) -> Iterator[str]:
    if n_affected := unidentified.any(axis=1).sum():
        yield (
            f"In {n_affected} of {len(deviations)} draws the weights left a term without a solution "
            "in some fold. Such a fold is left out of its draw's mean, and a draw with none left "
            "keeps the estimate. The 'bayesian' scheme gives every row some weight and avoids most of these."
        )
    if not solution.per_fold:
        return
    if (smallest := np.diff(solution.scores[0].layout.folds).min()) < FEW_UNITS:
        yield (
            f"A fold has only {smallest} rows or clusters. Draws solved per fold miss the variation between "
            'such folds, and intervals may be too short; fit with solve="pooled".'
        )
    elif len(deviations) >= 100 and (deviations.std(axis=0) > HEAVY_TAILS * solution.se).any():
        yield (
            f"The draws spread over {HEAVY_TAILS:g} times as far as the standard error implies, as some "
            'weights leave a fold barely identified; fit with solve="pooled" or fewer folds.'
        )


def plan_batches(n_draws: int, n_repeats: int, n_values: int) -> list[tuple[int, int, int]]:
    """(repeat, first draw, draws) of each batch. Threads play no part, so they cannot change the result."""
    size = min(max(BATCH_WEIGHTS // n_values, min(LARGE_BATCH_WEIGHTS // n_values, 8), 1), BATCH_DRAWS)
    shares = [len(range(repeat, n_draws, n_repeats)) for repeat in range(n_repeats)]
    return [
        (repeat, first, min(size, share - first))
        for repeat, share in enumerate(shares)
        for first in range(0, share, size)
    ]


def draw_weights(
    scheme: Scheme, layout: Arrangement, size: int, within_folds: bool, rng: np.random.Generator
) -> Floats:
    """(size, units) weights, over the full sample or independently in each fold."""
    if not within_folds:
        return scheme.draws(layout.n_units, size, rng)
    return np.hstack([scheme.draws(n, size, rng) for n in np.diff(layout.folds).tolist()])


def _constant(scheme: Scheme, layout: Arrangement, within_folds: bool) -> float:
    if not within_folds:
        return scheme.c(layout.n_units)
    sizes = np.diff(layout.folds).tolist()
    return math.sqrt(np.average([scheme.c(n) ** 2 for n in sizes], weights=sizes))
