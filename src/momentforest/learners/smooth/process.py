"""One kernel without each third of the units. Their mean predicts, and each predicts the third it left out.

A kernel has several settings for each input, enough to flatter the rows that chose it, so it never judges
those. Coefficients are cheap, and leave out only a twelfth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats, Ints
from momentforest.learners.smooth.inputs import Inputs
from momentforest.learners.smooth.kernel import Kernel, Rows

N_KERNELS, N_FOLDS = 3, 12  # fold f is left out of kernel f % N_KERNELS
# Bounds on time. The kernel's shape is learnt from few rows and centres, and its variances from all.
_SHAPE_ROWS, _SHAPE_CENTRES = (1000, 4000), 28
_CENTRES, _VARIANCE_STEPS = 80, 6
MAX_INPUTS, MAX_ROWS, _BLOCK_ROWS = 100, 100_000, 10_000


class Problem(NamedTuple):
    values: Floats  # encoded columns
    rows: Rows
    clusters: Ints | None
    n_steps: int = 28  # that learn a kernel's shape; 50 had 1% less error

    def take(self, rows: Ints) -> "Problem":
        clusters = None if self.clusters is None else self.clusters[rows]
        return Problem(self.values[rows], self.rows.take(rows), clusters, self.n_steps)

    @classmethod
    def of_mean(cls, values: Floats, outcome: Floats, weights: Floats, clusters: Ints | None) -> "Problem":
        """The regression of an `outcome` with about mean 0 and variance 1. One function needs fewer steps."""
        ones, zeros = np.ones((len(values), 1)), np.zeros(len(values), np.int64)
        return cls(values, Rows(ones, ones[:, :0], outcome, weights / weights.mean(), zeros), clusters, 18)


class Member(NamedTuple):
    inputs: Inputs
    kernel: Kernel
    coefficients: (
        Floats  # (fits, design's columns): without each fold that the kernel left out, then with all
    )

    def functions(self, values: Floats, fits: Ints | int = -1) -> Floats:
        """(rows, functions + guards): each function, then each guard's slope, by each row's fit."""
        result, n_functions = [], self.kernel.roots.shape[1]
        for first in range(0, max(len(values), 1), _BLOCK_ROWS):
            block = slice(first, first + _BLOCK_ROWS)
            features = self.kernel.features(self.inputs.at(values[block]))
            own = self.coefficients[np.broadcast_to(fits, len(values))[block]]
            size = n_functions * features.shape[1]
            varying = own[:, :size].reshape(len(own), n_functions, features.shape[1])
            own[:, size : size + n_functions] += np.einsum("iaj,ij->ia", varying, features)
            result.append(own[:, size:].copy())
        return np.concatenate(result)

    def sums(self, problem: Problem, worth: float) -> Floats:
        """The design's products with itself, and in the last column with the outcome."""
        parts = []
        for rows in np.array_split(np.arange(len(problem.values)), 1 + len(problem.values) // _BLOCK_ROWS):
            white = self.kernel.whiten(problem.rows.take(rows))
            design = white.design(self.kernel.features(self.inputs.at(problem.values[rows])))
            parts.append(np.column_stack([design.T @ design, white.outcome @ design]))
        return worth * np.sum(parts, axis=0)

    def solved(self, sums: list[Floats]) -> "Member":
        precision = self.kernel.prior(len(sums[0]))[0]
        fits = [cho_solve(cho_factor(each[:, :-1] + precision), each[:, -1]) for each in sums]
        return self._replace(coefficients=np.array(fits))


@dataclass(frozen=True, eq=False)
class Process:
    members: tuple[Member, ...]
    folds: Ints | None  # of the training rows

    def functions(self, values: Floats, n_jobs: int = 1, rows: Ints | None = None) -> Floats:
        """As in `Member`. Given the training `rows` that these are, by the fits that did not see them."""
        if rows is None:
            return np.mean(
                list(map_threads(lambda each: each.functions(values), self.members, n_jobs)), axis=0
            )
        assert self.folds is not None
        fits, members = np.divmod(self.folds[rows], len(self.members))
        parts = [
            each.functions(values[members == j], fits[members == j]) for j, each in enumerate(self.members)
        ]
        return np.concatenate(parts)[np.argsort(np.argsort(members, kind="stable"))]

    def held_out_fit(self, problem: Problem) -> Floats:
        functions = self.functions(problem.values, rows=np.arange(len(problem.values)))
        return np.einsum("ia,ia->i", functions, np.hstack([problem.rows.basis, problem.rows.guards]))

    def for_prediction(self) -> "Process":
        return Process(
            tuple(each._replace(coefficients=each.coefficients[-1:]) for each in self.members), None
        )

    def draw(self, problem: Problem, key: int) -> "Process":
        """One kernel on a resample. The prior's mean is drawn too, to show doubt where rows are few."""
        member, rng = self.members[key % len(self.members)], np.random.default_rng(key)
        problem = problem.take(_some(problem, MAX_ROWS // 2, rng))
        sums = member.sums(problem, _worth(member.inputs, problem))
        sums[:, -1] += np.linalg.cholesky(member.kernel.prior(len(sums))[0]) @ rng.normal(size=len(sums))
        return Process((member.solved([sums]),), None)


def fit_process(
    problem: Problem, inputs: Inputs, places: Floats, key: int, n_jobs: int = 1, start: Process | None = None
) -> Process:
    """Folds are cut from the units' `places` in [0, 1). A `start` lends its kernels' shapes."""
    folds = (places * N_FOLDS).astype(np.int8)
    used = _some(problem, MAX_ROWS, np.random.default_rng(key))

    def without(number: int) -> Member:
        seen = problem.take(used[folds[used] % N_KERNELS != number])
        shaped = start.members[number] if start else learn_shape(seen, inputs, key + 1 + number)
        member, total, worth = settle(shaped, seen)
        own = [problem.take(used[folds[used] == fold]) for fold in range(number, N_FOLDS, N_KERNELS)]
        parts = [member.sums(each, worth) for each in own]
        total += np.sum(parts, axis=0)
        return member.solved([*(total - part for part in parts), total])

    return Process(tuple(map_threads(without, range(N_KERNELS), n_jobs)), folds)


def learn_shape(problem: Problem, inputs: Inputs, key: int) -> Member:
    """A kernel from a bounded sample of the rows; it has no coefficients yet."""
    rng, n_arms = np.random.default_rng(key), int(problem.rows.arms.max()) + 1
    roots = _roots(problem.rows)
    balanced = n_arms * np.bincount(problem.rows.arms).min()  # lest a large arm alone set the shape
    problem = problem.take(_some(problem, int(np.clip(balanced // 5, *_SHAPE_ROWS)), rng))
    inputs = _screened(inputs, problem)
    x, worth = inputs.at(problem.values), _worth(inputs, problem)
    # Centres are normal draws with the inputs' covariance, so a saved kernel holds nobody's row.
    centres = x.mean(axis=0) + rng.normal(size=(_CENTRES, len(x))) @ (x - x.mean(axis=0)) / np.sqrt(len(x))
    kernel = Kernel.initial(roots, centres[:_SHAPE_CENTRES], max(n_arms, roots.shape[1]), rng)
    kernel = kernel.climb(lambda each: each.gradient(x, problem.rows, worth), problem.n_steps)
    return Member(inputs, kernel._replace(centres=centres), np.empty((0, 0)))


def settle(member: Member, problem: Problem) -> tuple[Member, Floats, float]:
    """With variances set on all rows, which show fainter effects; then their sums, and a row's worth."""
    worth = _worth(member.inputs, problem)
    sums = member.sums(problem, worth)
    kernel = member.kernel.climb(lambda each: each.posterior(sums[:, :-1], sums[:, -1])[2], _VARIANCE_STEPS)
    return member._replace(kernel=kernel), sums, worth


def _some(problem: Problem, n_rows: int, rng: np.random.Generator) -> Ints:
    """All rows, or this many, with a rare arm's rows the likelier."""
    if len(problem.values) <= n_rows:
        return np.arange(len(problem.values))
    lots = rng.random(len(problem.values)) * np.bincount(problem.rows.arms)[problem.rows.arms]
    return np.sort(np.argpartition(lots, n_rows)[:n_rows])


def _roots(rows: Rows) -> Floats:
    """What may vary on its own: all arms together, each arm alone, and each arm against the mean."""
    size = rows.basis.shape[1]
    if size == 1 or not np.array_equal(np.unique(rows.arms), np.arange(size)):
        return np.diag(np.r_[1.0, np.full(size - 1, 0.5)])
    alone = np.linalg.lstsq(rows.basis, np.eye(size)[rows.arms])[0].T
    return np.vstack([np.eye(size)[:1], alone, alone * (np.arange(size) > 0)])


def _scores(rows: Rows) -> tuple[Floats, Floats]:
    """The residuals about constant functions, and (rows, functions) their products with weights and basis."""
    weighted = rows.basis * rows.weights[:, None]
    constants = np.linalg.lstsq(weighted.T @ rows.basis, rows.outcome @ weighted, rcond=1e-10)[0]
    residual = rows.outcome - rows.basis @ constants
    return residual, weighted * residual[:, None]


def _screened(inputs: Inputs, problem: Problem) -> Inputs:
    """Of too many inputs, those along which the functions slope most."""
    if len(inputs.columns) <= MAX_INPUTS:
        return inputs
    slopes = ((inputs.at(problem.values).T @ _scores(problem.rows)[1]) ** 2).sum(axis=1)
    order = np.argsort(-(slopes / (slopes.max() or 1.0)).round(9), kind="stable")
    return inputs.take(np.sort(order[:MAX_INPUTS]))


def _worth(inputs: Inputs, problem: Problem) -> float:
    """One over the design effect: Kish's for the weights, times the clusters' mean effect on the slopes."""
    weights, (residual, scores) = problem.rows.weights, _scores(problem.rows)
    effect = max((scores[:, 0] ** 2).sum() / max(weights.mean() * weights @ residual**2, 1e-12), 1.0)
    if problem.clusters is not None:
        terms = (x * each for x in inputs.at(problem.values).T for each in scores.T)
        centred = (each - each.mean() for each in terms)
        ratios = [(np.bincount(problem.clusters, t) ** 2).sum() / max(t @ t, 1e-12) for t in centred]
        effect *= max(np.mean(ratios), 1.0)
    return float(1 / effect)
