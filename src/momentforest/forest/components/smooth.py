"""A Gaussian process in θ(z), for effects that are smooth or depend a little on many columns.

It is fitted to the same regressions as the sum of products. A least-squares model brings its own from
centring, in which the baseline and θ were fitted together. Any other has one for each term of its moments.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.forest.components.contract import Recipe
from momentforest.forest.components.products import needs_guess, on_moments
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.regressions import Regressions, can_search
from momentforest.forest.engine.rows import Scale
from momentforest.forest.engine.space import Space, subkey
from momentforest.learners.products.bins import learn_bins
from momentforest.learners.products.folds import held_out_fit
from momentforest.learners.smooth.inputs import learn_inputs
from momentforest.learners.smooth.kernel import Rows
from momentforest.learners.smooth.process import N_FOLDS, Problem, Process, fit_process


@dataclass(frozen=True, eq=False)
class Smooth:
    """δ = (θ − centre) × factor, where θ is as in `Regressions`, with a process for each problem."""

    processes: tuple[Process, ...]
    loadings: Floats  # (processes, functions, terms)
    offset: Floats
    centre: Floats
    factor: Floats

    @classmethod
    def of(cls, fitted: Regressions, scale: Scale) -> "Smooth":
        loadings = fitted.loadings[:, : fitted.problems[0].n_fixed].copy()
        return cls(fitted.smooth, loadings, fitted.offset, scale.offset, 1 / scale.factor)

    def theta(self, values: Floats, n_jobs: int = 1, rows: Ints | None = None) -> Floats:
        parts = [
            process.functions(values, n_jobs, rows)[:, : len(loadings)] @ loadings
            for process, loadings in zip(self.processes, self.loadings, strict=True)
        ]
        return self.offset + np.sum(parts, axis=0)

    def predict(self, values: Floats, n_jobs: int = 1) -> Floats:
        return (self.theta(values, n_jobs) - self.centre) * self.factor

    def predict_unseen(self, rows: Ints, values: Floats, n_jobs: int = 1) -> Floats:
        return (self.theta(values, n_jobs, rows) - self.centre) * self.factor

    def times(self, weight: float) -> "Smooth":
        return replace(self, factor=weight * self.factor)

    def for_prediction(self) -> "Smooth":
        return replace(self, processes=tuple(each.for_prediction() for each in self.processes))


def problems_of(regressions: Regressions, space: Space, arms: Ints | None) -> list[Problem]:
    """The regressions as a process takes them. The propensities, which only the baseline has, are guards."""
    bins, problems = regressions.bins, []
    for each in regressions.problems:
        guards = np.empty((len(space), len(each.by_column) - len(space.n_levels)))
        for j, column in enumerate(range(len(space.n_levels), len(each.by_column))):
            guards[:, j] = bins.centres[column][each.by_column[column]]
        basis = each.roots[: each.n_fixed].T
        rows = Rows(basis, guards, each.outcome, each.weights, _own_arms(basis, arms))
        problems.append(Problem(space.values, rows, space.clusters))
    return problems


def _own_arms(basis: Floats, arms: Ints | None) -> Ints:
    """The arms, if the basis just tells them apart. To weigh rows by any others would bias the fit.

    A moment's basis is a constant, and a logit's arms are the values of its outcome.
    """
    if arms is not None:
        labels, first = np.unique(arms, return_index=True)
        if np.array_equal(labels, np.arange(basis.shape[1])) and np.array_equal(basis[first[arms]], basis):
            return arms
    return np.zeros(len(basis), np.int64)


def fit_processes(
    problems: list[Problem], space: Space, key: int, n_jobs: int, starts: tuple[Process, ...] = ()
) -> tuple[Process, ...]:
    """One for each problem; none if the units are too few or no column varies."""
    if not can_search(space) or space.n_units < N_FOLDS:
        return ()
    if (inputs := learn_inputs(space.values, space.n_levels)) is None:
        return ()
    places, key = space.places(subkey(key, "smooth")), subkey(key, "kernels")
    return tuple(
        fit_process(problem, inputs, places, key, n_jobs, start)
        for problem, start in zip(problems, starts or [None] * len(problems), strict=True)
    )


def smoothed(regressions: Regressions, space: Space, arms: Ints | None, key: int, n_jobs: int) -> Regressions:
    """With their processes fitted, or fitted again with the same kernels."""
    problems = problems_of(regressions, space, arms)
    return replace(regressions, smooth=fit_processes(problems, space, key, n_jobs, regressions.smooth))


def against_products(joint: Regressions, space: Space, arms: Ints | None) -> tuple[Floats, Floats]:
    """For each outcome, the process's share in its best mix with the search; and that mix's residuals."""
    shares, residuals = [], []
    problems = problems_of(joint, space, arms)
    for sums, searched, process, own in zip(joint.sums, joint.problems, joint.smooth, problems, strict=True):
        first = held_out_fit(sums, searched, joint.folds)
        left, step = searched.outcome - first, first - process.held_out_fit(own)
        shares.append(best_share(left, step, searched.weights))
        residuals.append(left + shares[-1] * step)
    return np.array(shares), np.column_stack(residuals)


def best_share(residuals: Floats, step: Floats, weights: Floats) -> Floats:
    """For each column, the part of the `step` that leaves the least residuals."""
    share = -(weights @ (residuals * step)) / np.maximum(weights @ step**2, np.finfo(float).tiny)
    return share.clip(0, 1)


def _on_moments(engine: Engine, guess: Floats | None) -> Regressions:
    bins = learn_bins(engine.space.values[:1], engine.space.n_levels)  # a process reads none
    return on_moments(engine.rows.scores(), engine.space, bins, np.zeros(0, np.int8), guess)


def fit_smooth(engine: Engine) -> Smooth | None:
    """None if there are too few rows or clusters, or no column varies."""
    space, scale, fitted = engine.space, engine.rows.scale, engine.joint
    if fitted is None or not fitted.smooth:
        given = space, engine.rows.arms, engine.key, engine.n_jobs
        fitted = smoothed(_on_moments(engine, None), *given)
        if fitted.smooth and needs_guess(engine.rows.scores()):
            guess = Smooth.of(fitted, scale).theta(space.values, rows=np.arange(len(space)))
            fitted = smoothed(replace(_on_moments(engine, guess), smooth=fitted.smooth), *given)
    return Smooth.of(fitted, scale) if fitted.smooth else None


def refitter(_: Engine, fitted: Smooth) -> Callable[[Engine], Smooth]:
    """A draw keeps one kernel, and finds its coefficients again."""

    def refit(draw: Engine) -> Smooth:
        regressions = draw.joint
        if regressions is None or not regressions.smooth:
            regressions = _on_moments(draw, fitted.theta(draw.space.values))
        problems = problems_of(regressions, draw.space, draw.rows.arms)
        drawn = [
            process.draw(problem, subkey(draw.key, "smooth", number))
            for number, (process, problem) in enumerate(zip(fitted.processes, problems, strict=True))
        ]
        return Smooth.of(replace(regressions, smooth=tuple(drawn)), draw.rows.scale)

    return refit


def favour(engine: Engine, disagreement: Floats) -> float:
    """Where an arm has next to no rows, the blend's loss is blind and cannot judge between the bases.

    The search then gives that arm the other's shape, while the process has learnt how much the arms share.
    So its prior rises with the disagreement that the loss misses, as far as it fits the outcome as well.
    """
    if engine.joint is None or not engine.joint.smooth:
        return 1.0
    moments = engine.rows.scores()
    squares = (disagreement.reshape(moments.value.shape) ** 2).sum(axis=1)
    missed = max(squares.sum() / max((moments.weight * squares).sum(), 1e-12), 1.0)
    share = against_products(engine.joint, engine.space, engine.rows.arms)[0].mean()
    return float(missed ** min(4 * share, 2.0))


# The prior, and the power in `favour`, were chosen by squared error on simulations and a few LaLonde draws.
SMOOTH = Recipe(
    fit_smooth,
    refitter,
    wanted=lambda options: options.smooth and options.max_depth != 0,
    prior=7.0,
    favour=favour,
)
