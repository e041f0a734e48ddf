"""Each row's part in a linear moment condition: the one form in which every model reaches the trees."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.moments.algebra import centred
from momentforest.trees.arrays import LANES, Layout

NEGLIGIBLE = 1e-13  # residuals this small, against what was there before, are rounding error


class Scale(NamedTuple):
    """Kernels work on standardised data: θ = offset + factor × their estimate, term by term."""

    layout: Layout
    offset: Floats  # (terms,): the pooled estimate
    factor: Floats


class TargetMoments(NamedTuple):
    """The moments of the targets alone: E[value − slope·δ(Z) | Z] = 0 for the standardised δ.

    Nuisances are partialled out over all rows. The rows' weights are included, and `slope` averages
    to the identity.
    """

    scale: Scale
    value: Floats  # (rows, outcomes, targets)
    slope: Floats  # (rows, targets, targets)
    weight: Floats  # (rows, targets): positive, and near the diagonal of `slope` on average
    metric: Floats  # (targets, targets): the information in one row

    def standardize(self, theta: Floats) -> Floats:
        return ((theta - self.scale.offset) / self.scale.factor).reshape(self.value.shape)

    def residual(self, delta: Floats) -> Floats:
        return self.value - np.einsum("ijk,iok->ioj", self.slope, delta)

    def loss(self, theta: Floats) -> Floats:
        """Each row's loss at its own θ, less that at the pooled θ; for least squares, squared error."""
        delta = self.standardize(theta)
        return -np.einsum("ioj,ioj->i", delta @ self.metric, self.value + self.residual(delta))

    def take(self, rows: Ints) -> "TargetMoments":
        return self._replace(value=self.value[rows], slope=self.slope[rows], weight=self.weight[rows])


@dataclass(frozen=True, eq=False)
class LinearRows:
    """E[(exogenous, instruments)' (outcomes − exogenous·γ − targets·θ)] = 0, or least squares."""

    exogenous: Floats  # (rows, columns), as are the next three; no instruments means least squares
    instruments: Floats
    targets: Floats
    outcomes: Floats
    weights: Floats
    arms: Ints | None = None
    min_first_stage_f: float = 0.0

    def take(self, rows: Ints, multipliers: Floats | float = 1.0) -> "LinearRows":
        columns = (self.exogenous[rows], self.instruments[rows], self.targets[rows], self.outcomes[rows])
        arms = None if self.arms is None else self.arms[rows]
        return LinearRows(*columns, self.weights[rows] * multipliers, arms, self.min_first_stage_f)

    @cached_property
    def has_intercept(self) -> bool:
        return bool(_constant(self.exogenous).any())

    def demean(self, columns: Floats) -> Floats:
        """Columns about their means, where an intercept takes up the difference."""
        return centred(columns, self.weights) if self.has_intercept else columns

    def residuals(self, theta: Floats) -> Floats:
        """(rows, outcomes) less what the targets explain at each row's own `theta`."""
        return self.demean(self.outcomes) - explained(self.demean(self.targets), theta)

    def weighted(self, multipliers: Floats) -> "LinearRows":
        return replace(self, weights=self.weights * multipliers)

    @cached_property
    def standardized(self) -> tuple["LinearRows", Floats, Scale]:
        """These rows at unit scale with the pooled fit removed, their best instruments, and the way back."""
        weights = self.weights / self.weights.mean()
        exogenous = _whiten(np.where(_constant(self.exogenous), 1.0, self.demean(self.exogenous)), weights)

        def partial_out(columns: Floats) -> Floats:
            return columns - _fit(exogenous, columns, weights)

        targets, outcomes = self.demean(self.targets), self.demean(self.outcomes)
        best, instruments = partial_out(targets), self.instruments
        spread = _size(best, weights)
        targets, best = targets / spread, best / spread
        if instruments.size:
            instruments = _whiten(partial_out(self.demean(instruments)), weights)
            best = _fit(instruments, best, weights)
        weighted = best.T * weights
        pooled = np.linalg.pinv(weighted @ best, NEGLIGIBLE) @ (weighted @ outcomes)
        residuals = partial_out(outcomes - targets @ pooled)
        residuals *= _size(residuals, weights, 0.0) > NEGLIGIBLE * _size(outcomes, weights, 0.0)
        noise = _size(residuals, weights)
        rows = replace(
            self,
            exogenous=exogenous,
            instruments=instruments,
            targets=targets,
            outcomes=residuals / noise,
            weights=weights,
        )
        widths = (exogenous.shape[1], instruments.shape[1], 0, targets.shape[1], outcomes.shape[1])
        layout = Layout(_n_arms(self.arms), *widths, sum(widths), False, float(self.min_first_stage_f))
        return rows, best, Scale(layout, (pooled.T / spread).ravel(), (noise[:, None] / spread).ravel())

    @property
    def scale(self) -> Scale:
        return self.standardized[2]

    @property
    def spread(self) -> Floats:
        """What each target was divided by."""
        weights = self.standardized[0].weights
        return _size(self.demean(self.targets), weights) / _size(self.standardized[0].targets, weights)

    @cached_property
    def statistics(self) -> Floats:
        return self.statistics_about(None)

    def statistics_about(self, delta: Floats | None) -> Floats:
        """(rows, statistics) for the kernels, for the parameters less each row's standardised `delta`."""
        rows, layout = self.standardized[0], self.scale.layout
        outcomes = rows.outcomes if delta is None else rows.outcomes - explained(rows.targets, delta)
        variables = [*rows.exogenous.T, *rows.instruments.T, *rows.targets.T, *outcomes.T]
        statistics = _counts(self.arms, len(rows.weights), layout)
        for place, (a, b) in enumerate(zip(*triangle(layout.size), strict=True), start=layout.n_arms):
            statistics[:, place] = rows.weights * variables[a] * variables[b]
        return statistics

    def scores(self) -> TargetMoments:
        rows, best, scale = self.standardized
        metric = (best.T * rows.weights) @ best / len(best)
        influence = best @ np.linalg.pinv(metric, NEGLIGIBLE)
        weighted = influence * rows.weights[:, None]
        weight = weighted * influence
        return TargetMoments(
            scale,
            rows.outcomes[:, :, None] * weighted[:, None, :],
            weighted[:, :, None] * rows.targets[:, None, :],
            weight / np.maximum(weight.mean(axis=0), NEGLIGIBLE),
            metric,
        )


@dataclass(frozen=True, eq=False)
class MomentRows:
    """E[values − slopes·(γ, θ)] = 0: a user's moments to first order, scaled to unit variance."""

    values: Floats  # (rows, moments)
    slopes: Floats  # (rows, moments, parameters), nuisances first
    noise: Floats  # (rows, moments): the moments where they were linearised
    n_targets: int
    weights: Floats
    arms: Ints | None = None

    def take(self, rows: Ints, multipliers: Floats | float = 1.0) -> "MomentRows":
        arms = None if self.arms is None else self.arms[rows]
        weights = self.weights[rows] * multipliers
        return MomentRows(
            self.values[rows], self.slopes[rows], self.noise[rows], self.n_targets, weights, arms
        )

    def weighted(self, multipliers: Floats) -> "MomentRows":
        return replace(self, weights=self.weights * multipliers)

    @cached_property
    def standardized(self) -> tuple["MomentRows", Scale]:
        weights, k = self.weights / self.weights.mean(), self.n_targets
        jacobian = np.einsum("i,imk->mk", weights, self.slopes) / len(weights)
        spread = _size(jacobian, np.ones(len(jacobian))) * np.sqrt(len(jacobian))
        pooled = np.linalg.pinv(jacobian / spread) @ (weights @ self.values / len(weights)) / spread
        rows = replace(
            self, values=self.values - self.slopes @ pooled, slopes=self.slopes / spread, weights=weights
        )
        n_moments, n_parameters = jacobian.shape
        widths = (0, n_moments, n_parameters - k, k, 1)
        return rows, Scale(
            Layout(_n_arms(self.arms), *widths, sum(widths), True, 0.0), pooled[-k:], 1 / spread[-k:]
        )

    @property
    def scale(self) -> Scale:
        return self.standardized[1]

    @cached_property
    def statistics(self) -> Floats:
        return self.statistics_about(None)

    def statistics_about(self, delta: Floats | None) -> Floats:
        """An instrumental-variables Gram matrix whose instruments' block is the moments' variance.

        That variance is averaged with the whole sample's, so that it is invertible in any leaf.
        """
        rows, layout = self.standardized[0], self.scale.layout
        weights, m = rows.weights, layout.n_instruments
        moved = 0.0 if delta is None else np.einsum("imk,ik->im", rows.slopes[:, :, -self.n_targets :], delta)
        sides = np.concatenate([rows.slopes, (rows.values - moved)[:, :, None]], axis=2)
        statistics = _counts(self.arms, len(weights), layout)
        for place, (a, b) in enumerate(zip(*triangle(layout.size), strict=True), start=layout.n_arms):
            if b < m:
                statistics[:, place] = weights**2 * (rows.noise[:, a] * rows.noise[:, b] + (a == b)) / 2
            elif a < m:
                statistics[:, place] = weights * sides[:, a, b - m]
            elif a == b:
                statistics[:, place] = weights  # only sets the scale on which rank is judged
        statistics[:, place] *= 1 + (sides[:, :, -1] ** 2).sum(axis=1)  # and the last, that of ties in gains
        return statistics

    def scores(self) -> TargetMoments:
        (rows, scale), k = self.standardized, self.n_targets
        weights = rows.weights[:, None, None]
        influence = np.linalg.pinv((weights * rows.slopes).mean(axis=0))[-k:]
        return TargetMoments(
            scale,
            weights * (rows.values @ influence.T)[:, None, :],
            weights * (influence @ rows.slopes[:, :, -k:]),
            np.repeat(weights[:, 0], k, axis=1),
            np.linalg.pinv(influence @ influence.T),
        )


Rows: TypeAlias = LinearRows | MomentRows


def mean_rows(outcomes: Floats, weights: Floats) -> LinearRows:
    """The model whose parameters are the outcomes' means, which makes a forest a regression forest."""
    nothing = np.empty((len(weights), 0))
    return LinearRows(nothing, nothing, np.ones((len(weights), 1)), outcomes, weights)


def explained(targets: Floats, theta: Floats) -> Floats:
    """(rows, outcomes): each row's targets times its own parameters."""
    return np.einsum("iok,ik->io", theta.reshape(len(targets), -1, targets.shape[1]), targets)


@cache
def triangle(size: int) -> tuple[Ints, Ints]:
    first, second = np.triu_indices(size)
    return first, second


def _constant(columns: Floats) -> np.ndarray:
    return (columns == columns[0]).all(axis=0) & (columns[0] != 0)


def _size(columns: Floats, weights: Floats, if_zero: float = 1.0) -> Floats:
    size = np.sqrt(weights @ columns**2 / len(weights))
    return np.where(size > 0, size, if_zero)


def _whiten(columns: Floats, weights: Floats) -> Floats:
    """An orthonormal basis of the same span; a redundant column leaves a column of zeros."""
    columns = columns / _size(columns, weights)
    if columns.shape[1] < 2:
        return columns
    variances, axes = np.linalg.eigh((columns.T * weights) @ columns / len(weights))
    kept = variances > NEGLIGIBLE
    # The symmetric root, unlike the axes themselves, does not jump when two variances are equal.
    return columns @ (axes[:, kept] / np.sqrt(variances[kept]) @ axes[:, kept].T)


def _fit(orthonormal: Floats, columns: Floats, weights: Floats) -> Floats:
    return orthonormal @ ((orthonormal.T * weights) @ columns / len(weights))


def _n_arms(arms: Ints | None) -> int:
    return 1 if arms is None else max(int(arms.max()) + 1, 2)


def _counts(arms: Ints | None, n_rows: int, layout: Layout) -> Floats:
    width = layout.n_arms + layout.size * (layout.size + 1) // 2
    statistics = np.zeros((n_rows, -(-width // LANES) * LANES))
    statistics[np.arange(n_rows), 0 if arms is None else arms] = 1.0
    return statistics
