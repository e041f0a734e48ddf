"""A model written as regressions for the sum of products, and the sums fitted to them."""

from dataclasses import dataclass, replace

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.forest.engine.space import Space, subkey
from momentforest.learners.products.bins import Bins
from momentforest.learners.products.folds import LEAST_ROWS, MAX_ROWS, held_out, search_folds
from momentforest.learners.products.search import MAX_ROUNDS, Problem
from momentforest.learners.products.terms import Sum
from momentforest.learners.smooth.process import Process

#: Each fold has a search of its own, and their mean is the better for more: eight had a tenth less error
#: than five. On large data one search's noise matters less than the time.
N_FOLDS, FEWER_FOLDS = 8, 4


def can_search(space: Space) -> bool:
    return len(space) >= LEAST_ROWS and space.n_units >= N_FOLDS


def folds_of(space: Space, key: int, few: bool = False) -> Ints:
    n_folds = FEWER_FOLDS if few or len(space) > MAX_ROWS // 2 else N_FOLDS
    return (space.places(subkey(key, "products")) * n_folds).astype(np.int8)


@dataclass(frozen=True, eq=False)
class Regressions:
    """θ(z) = offset + Σ over problems and their roots of (the root's function of z) × its loadings."""

    bins: Bins
    problems: tuple[Problem, ...]
    loadings: Floats  # (problems, roots, terms)
    offset: Floats  # (terms,)
    folds: Ints
    sums: tuple[tuple[Sum, ...], ...] = ()  # for each problem, the search without each fold
    smooth: tuple[Process, ...] = ()  # for each problem, if the options ask for them

    def searched(self, key: int, n_jobs: int, rounds: int = MAX_ROUNDS) -> "Regressions":
        """With each fold's search made, or taken on from where it ended."""
        starts = self.sums or (None,) * len(self.problems)
        sums = [
            search_folds(problem, self.bins, self.folds, subkey(key, "search", rounds), n_jobs, start, rounds)
            for problem, start in zip(self.problems, starts, strict=True)
        ]
        return replace(self, sums=tuple(sums))

    def held_out_theta(self) -> Floats:
        parts = zip(self.sums, self.problems, self.loadings, strict=True)
        return self.offset + np.sum(
            [held_out(s, p.by_column, self.folds, each) for s, p, each in parts], axis=0
        )

    def take(self, rows: Ints) -> "Regressions":
        problems = tuple(problem.take(rows) for problem in self.problems)
        return replace(self, problems=problems, folds=self.folds[rows])

    def weighted(self, multipliers: Floats | float) -> "Regressions":
        weights = [problem.weights * multipliers for problem in self.problems]
        problems = [p._replace(weights=w / w.mean()) for p, w in zip(self.problems, weights, strict=True)]
        return replace(self, problems=tuple(problems))
