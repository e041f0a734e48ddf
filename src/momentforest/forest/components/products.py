"""A sparse sum of products in θ(z), which finds the interactions that trees blur and the trend cannot hold.

A least-squares model brings its own search from centring, in which the baseline and θ were fitted together.
Any other model is searched here, one term of its moments at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats, Ints
from momentforest.forest.components.contract import Recipe
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.regressions import Regressions, can_search, folds_of
from momentforest.forest.engine.rows import Scale, TargetMoments
from momentforest.forest.engine.space import Space
from momentforest.learners.products.bins import Bins, learn_bins
from momentforest.learners.products.folds import held_out, thinned
from momentforest.learners.products.search import Problem, search
from momentforest.learners.products.terms import Sum

_BLOCK_ROWS = 50_000  # predicted by one thread at a time
FURTHER_ROUNDS = 4  # of a search whose weights or outcome have changed
_ROUNDS_IN_A_DRAW = 2


@dataclass(frozen=True, eq=False)
class Products:
    """δ = (θ − centre) × factor, where θ is as in `Regressions`, averaged over the folds' searches."""

    bins: Bins
    sums: tuple[tuple[Sum, ...], ...]  # (problems, folds), without the baseline's terms
    loadings: Floats
    offset: Floats
    centre: Floats
    factor: Floats
    folds: Ints | None  # of the training rows

    @classmethod
    def of(cls, fitted: Regressions, scale: Scale) -> "Products":
        sums = tuple(
            tuple(each.take(loadings.any(axis=1)[each.roots]) for each in sums)
            for sums, loadings in zip(fitted.sums, fitted.loadings, strict=True)
        )
        return cls(
            fitted.bins, sums, fitted.loadings, fitted.offset, scale.offset, 1 / scale.factor, fitted.folds
        )

    @cached_property
    def _columns(self) -> Ints:
        return np.unique(np.concatenate([each.columns for sums in self.sums for each in sums]))

    def theta(self, values: Floats, n_jobs: int = 1, folds: Ints | None = None) -> Floats:
        def block(first: int) -> Floats:
            rows = slice(first, first + _BLOCK_ROWS)
            by_column = self.bins.locate(values[rows], self._columns)
            parts = [
                np.mean([each.evaluate(by_column, loadings) for each in sums], axis=0)
                if folds is None
                else held_out(sums, by_column, folds[rows], loadings)
                for sums, loadings in zip(self.sums, self.loadings, strict=True)
            ]
            return self.offset + np.sum(parts, axis=0)

        return np.concatenate(list(map_threads(block, range(0, max(len(values), 1), _BLOCK_ROWS), n_jobs)))

    def predict(self, values: Floats, n_jobs: int = 1) -> Floats:
        return (self.theta(values, n_jobs) - self.centre) * self.factor

    def predict_unseen(self, rows: Ints, values: Floats, n_jobs: int = 1) -> Floats:
        assert self.folds is not None
        return (self.theta(values, n_jobs, self.folds[rows]) - self.centre) * self.factor

    def times(self, weight: float) -> "Products":
        return replace(self, factor=weight * self.factor)

    def for_prediction(self) -> "Products":
        return replace(self, folds=None)


def on_moments(
    moments: TargetMoments, space: Space, bins: Bins, folds: Ints, guess: Floats | None
) -> Regressions:
    """A weighted mean for each term. Slopes unlike the weights are allowed for at a `guess` of θ."""
    delta = np.zeros_like(moments.value) if guess is None else moments.standardize(guess)
    responses = (moments.residual(delta) + moments.weight[:, None] * delta).reshape(len(space), -1)
    by_column, ones, problems = bins.locate(space.values), np.ones((1, len(space))), []
    for term, response in enumerate(responses.T):
        weights = np.maximum(moments.weight[:, term % moments.weight.shape[1]], 1e-12)
        problems.append(Problem(by_column, ones, response / weights, weights, space.clusters))
    return Regressions(
        bins, tuple(problems), np.diag(moments.scale.factor)[:, None], moments.scale.offset, folds
    )


def needs_guess(moments: TargetMoments) -> bool:
    return not np.allclose(moments.slope, moments.weight[:, :, None] * np.eye(moments.weight.shape[1]))


def fit_products(engine: Engine) -> Products | None:
    """None if there are too few rows or clusters."""
    space, fitted = engine.space, engine.joint
    if fitted is None:
        if not can_search(space):
            return None
        moments = engine.rows.scores()
        given = moments, space, learn_bins(space.values, space.n_levels), folds_of(space, engine.key)
        fitted = on_moments(*given, None).searched(engine.key, engine.n_jobs)
        if needs_guess(moments):
            again = replace(on_moments(*given, fitted.held_out_theta()), sums=fitted.sums)
            fitted = again.searched(engine.key, engine.n_jobs, FURTHER_ROUNDS)
    return Products.of(fitted, engine.rows.scale)


def refitter(_: Engine, fitted: Products) -> Callable[[Engine], Products]:
    """A draw takes one fold's search a little further, on its own rows, and keeps one set of terms."""

    def refit(engine: Engine) -> Products:
        space, problem = engine.space, engine.joint
        if problem is None:
            folds, guess = np.zeros(len(space), np.int8), fitted.theta(space.values)
            problem = replace(
                on_moments(engine.rows.scores(), space, fitted.bins, folds, guess), sums=fitted.sums
            )
        rows, fold = thinned(np.arange(len(space)), engine.key), engine.key % len(problem.sums[0])
        sums = tuple(
            (search(each.take(rows), problem.bins, engine.key, starts[fold], _ROUNDS_IN_A_DRAW, draw=True),)
            for each, starts in zip(problem.problems, problem.sums, strict=True)
        )
        return Products.of(replace(problem, sums=sums), engine.rows.scale)

    return refit


# It borrows from the baseline, which the blend's loss cannot credit. Priors of 10 to 30 gave the same error.
PRODUCTS = Recipe(fit_products, refitter, wanted=lambda options: options.products, prior=20.0)
