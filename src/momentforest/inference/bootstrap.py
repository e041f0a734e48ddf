"""The exchangeably weighted bootstrap of Lin and Han: new weights, the same folds and nuisances."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import Cautioned
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, check_choice, check_integer, warn
from momentforest.core.parallel import map_threads, n_workers
from momentforest.core.types import Floats
from momentforest.data.synopsis import Synopsis
from momentforest.inference.scores import Arrangement, Scores, Solved
from momentforest.resampling import Scheme
from momentforest.resampling.intervals import bootstrap_interval, interval_table, with_freedom
from momentforest.resampling.stepdown import own_p_values, stepdown
from momentforest.storage.saving import Saveable

BATCH_WEIGHTS = 1 << 17  # weights held at once by each thread; few enough to stay in the cache
BATCH_DRAWS = 128  # beyond which a batch saves no more overhead, and threads would idle
LARGE_BATCH_WEIGHTS = 1 << 20  # scores too long for the cache are instead read once for up to 8 draws
#: A million draws place a 95% limit to 0.003 standard errors; 10^8 numbers take 800 MB in each array.
MAX_DRAWS, MAX_VALUES = 1_000_000, 100_000_000
ADJUSTMENTS = (None, "stepdown")


@dataclass(frozen=True, eq=False)
class Bootstrap(Saveable, Printable, Cautioned):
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
    freedom : ndarray or None
        Each term's degrees of freedom. Where they are finite, intervals widen as from normal to t.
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
    freedom: Floats | None = None
    n_units: int = 0
    _synopsis: Synopsis | None = field(default=None, kw_only=True)

    def tidy(
        self,
        level: float = 0.95,
        method: str = "percentile",
        simultaneous: bool = False,
        adjust: str | None = None,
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
        adjust : {"stepdown"}, optional
            Add `p_adjusted`, Romano and Wolf's step-down p-values. Rejecting wherever they are below 0.05
            has about a 5% chance, at most, of any false rejection among all the terms.
        """
        check_choice("adjust", adjust, ADJUSTMENTS)
        se, lower, upper, p_value = self._limits(level, method, simultaneous)
        if method != "normal" and (len(self.draws) + 1) * (1 - level) < 2 - 1e-9:
            warn(
                f"{len(self.draws)} draws are too few to place the limits of a {level:g} interval; "
                "raise n_draws."
            )
        table = interval_table(list(self.draws), self.estimate, se, lower, upper, p_value)
        if adjust is not None:
            own = own_p_values(self.estimate, self.se, self.freedom, self.t)
            shown = self._limits(level, method, False)[3] if simultaneous else p_value
            # The draws resample one dimension of clusters, and miss the correlation that a second adds.
            joint = self._synopsis is None or len(self._synopsis.clusters) < 2
            table["p_adjusted"] = stepdown(own, self.t, self.deviations, shown, joint)
        return with_labels(table, self.labels)

    def _limits(self, level: float, method: str, simultaneous: bool) -> list[Floats]:
        allowed = self.n_units - 1 if method == "studentized" else np.inf
        few = self.freedom if self.freedom is not None and np.isfinite(self.freedom).any() else None
        limits = bootstrap_interval(
            self.estimate, self.se, self.deviations, self.t, level, method, simultaneous, few, allowed
        )
        if self.freedom is not None and not simultaneous:
            limits = with_freedom(self.estimate, limits, level, self.freedom, allowed)
        return [np.where(np.isnan(self.se), np.nan, column) for column in limits]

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


def check_draws(n_draws: int, n_values: int = 1, most: int = MAX_DRAWS) -> None:
    """Refuse at once more draws than could be held, if each keeps `n_values` numbers."""
    check_integer("n_draws", n_draws, 2)
    if n_draws > (limit := min(most, MAX_VALUES // n_values)):
        raise InputError(f"n_draws must be at most {limit:,} here; got {n_draws:,}. A few thousand suffice.")


@one_blas_thread
def reweight(
    scores: Scores,
    estimate: Floats,
    scheme: Scheme,
    n_draws: int,
    per_fold: bool,
    within_folds: bool,
    seed: tuple[int, int],
    n_jobs: int,
) -> Solved:
    """The bootstrap of Lin and Han for one cross-fitting. The folds and the nuisances stay as they are.

    1. Draw exchangeable weights W, one for each independent unit.
    2. In each fold, solve Σ W ψ(θ) = 0.
    3. θ* is the mean of the folds' solutions, and (θ* − θ̂) / c has the law of the estimate's error.
    """

    def solve(batch: range) -> Solved:
        rng = np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=(seed[1], batch.start)))
        weights = draw_weights(scheme, scores.layout, len(batch), within_folds, rng)
        return scores.solve(weights, per_fold, fallback=estimate)

    workers = n_workers(n_jobs)
    solved = map_threads(
        solve, _batches(n_draws, scores.n_values), workers if scores.threaded else 1, "Bootstrap"
    )
    return Solved(*(np.concatenate(parts) for parts in zip(*solved, strict=True)))


def _batches(n_draws: int, n_values: int) -> list[range]:
    """The draws that are solved together. Threads play no part, so they cannot change the result."""
    # Freeing one large block teaches glibc's allocator to keep the batches' memory rather than hand it back
    # to the system each time, which would double the cost. The block is never touched.
    np.empty(LARGE_BATCH_WEIGHTS)
    size = min(max(BATCH_WEIGHTS // n_values, min(LARGE_BATCH_WEIGHTS // n_values, 8), 1), BATCH_DRAWS)
    return [range(first, min(first + size, n_draws)) for first in range(0, n_draws, size)]


def draw_weights(
    scheme: Scheme, layout: Arrangement, size: int, within_folds: bool, rng: np.random.Generator
) -> Floats:
    """(size, units) weights, over the full sample or independently in each fold."""
    if not within_folds:
        return scheme.draws(layout.n_units, size, rng)
    return np.hstack([scheme.draws(n, size, rng) for n in np.diff(layout.folds).tolist()])


def scheme_constant(scheme: Scheme, layout: Arrangement, within_folds: bool) -> float:
    if not within_folds:
        return scheme.c(layout.n_units)
    sizes = np.diff(layout.folds).tolist()
    return math.sqrt(np.average([scheme.c(n) ** 2 for n in sizes], weights=sizes))
