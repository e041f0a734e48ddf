"""Linear scores, ψ = b − aθ, for which a bootstrap draw is a few weighted sums."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.inference.scores import (
    SINGULAR,
    Arrangement,
    Scores,
    arrange,
    run_bounds,
    slices,
    weighted_sums,
)
from momentforest.inference.variance import Variance, robust_variance


@dataclass(frozen=True, eq=False)
class RatioScores(Scores):
    """Each term has its own equation, so that θ = Σ W b / Σ W a.

    ψ is kept at the pooled solution `centre`. Sums of its squares then lose no digits, however large θ.
    """

    a: Floats  # (terms, units)
    psi: Floats  # (terms, units): b − a·centre
    centre: Floats  # (terms,)

    @cached_property
    def _statistics(self) -> Floats:
        return np.concatenate([self.a, self.psi, self.psi**2, self.a * self.psi, self.a**2])

    @cached_property
    def _least_slope(self) -> Floats:
        return SINGULAR * np.abs(self.a).sum(axis=1)

    def _sums(self, weights: Floats, per_fold: bool) -> Floats:
        """(5, draws, folds, terms): the weighted sums of a, ψ, ψ², aψ and a²."""
        sums = weighted_sums(weights, self._statistics, self.layout.unit_slices(per_fold))
        return sums.reshape(*sums.shape[:2], 5, -1).transpose(2, 0, 1, 3)

    def under(self, weights: Floats, per_fold: bool) -> tuple[Floats, Callable[[Floats], Floats]]:
        sums = self._sums(weights, per_fold)
        a, _, psi_psi, a_psi, a_a = sums.sum(axis=2)

        def standard_errors(theta: Floats) -> Floats:
            shift = theta - self.centre
            return np.sqrt(np.maximum(psi_psi - 2 * shift * a_psi + shift**2 * a_a, 0)) / np.abs(a)

        slopes = np.where(np.abs(sums[0]) > self._least_slope, sums[0], np.nan)
        return self.centre + sums[1] / slopes, standard_errors


@dataclass(frozen=True, eq=False)
class GroupScores(RatioScores):
    """One copy of the equations for each group of rows, at a cost that ignores the number of groups.

    The columns of `a` and `psi` are cells, each holding one unit's rows in one group, sorted by group.
    """

    groups: Ints  # (groups + 1,): each group's first cell
    cell_units: Ints | None  # None if cells are units

    @property
    def n_values(self) -> int:
        return self.a.shape[1]

    @cached_property
    def _least_slope(self) -> Floats:
        return SINGULAR * np.add.reduceat(np.abs(self.a), self.groups[:-1], axis=1).T.ravel()

    def _sums(self, weights: Floats, per_fold: bool) -> Floats:
        cell_weights = weights if self.cell_units is None else weights.take(self.cell_units, axis=1)
        sums = weighted_sums(cell_weights, self._statistics, slices(self.groups))
        return sums.reshape(*sums.shape[:2], 5, -1).transpose(2, 0, 1, 3).reshape(5, len(weights), 1, -1)


@dataclass(frozen=True, eq=False)
class ProjectionScores(Scores):
    """Least squares, ψ = x (y − x'θ), for each of several outcomes y.

    With √w x = QR, everything is solved in the orthonormal basis Q and mapped back by R⁻¹, so that
    shifted or badly scaled regressors lose no digits.
    """

    basis: Floats  # (rows, k): Q
    back: Floats  # (k, k): R⁻¹
    residuals: Floats  # (rows, outcomes): √w (y − x'centre)
    centre: Floats  # (outcomes, k)

    def _inverse_gram(self, weighted: Floats, rows: slice) -> Floats:
        gram = weighted[:, :, rows] @ self.basis[rows]
        singular = np.linalg.eigvalsh(gram)[:, 0] <= SINGULAR
        gram[singular] = np.eye(gram.shape[1])
        return np.where(singular[:, None, None], np.nan, np.linalg.inv(gram))

    def _weighted_basis(self, weights: Floats) -> Floats:
        return self.layout.to_rows(weights)[:, None, :] * self.basis.T  # (draws, k, rows)

    def under(self, weights: Floats, per_fold: bool) -> tuple[Floats, Callable[[Floats], Floats]]:
        return self._roots(weights, per_fold), partial(self._standard_errors, weights)

    def linearised(self, theta: Floats, per_fold: bool, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The lever, residuals and regressors of the sorted rows, as `robust_variance` takes them."""
        root, parts = np.sqrt(weights)[:, None], self.layout.row_slices(per_fold)
        inverses = [self._inverse_gram(self.basis.T[None], rows)[0] for rows in parts]
        levers = [self.basis[rows] @ each @ self.back.T for rows, each in zip(parts, inverses, strict=True)]
        lever = np.nan_to_num(np.vstack(levers)) / sum(np.isfinite(each).all() for each in inverses)
        shifts = np.linalg.solve(self.back, (theta.reshape(self.centre.shape) - self.centre).T)
        return lever * root, (self.residuals - self.basis @ shifts) / root, self.basis / root

    def variance(self, theta: Floats, per_fold: bool, design: Design, arms: Ints | None) -> Variance:
        lever, residuals, regressors = self.linearised(theta, per_fold, design.weights)
        if arms is not None:  # the nuisances have fitted the arms' means
            regressors = np.hstack([regressors, arms[:, None] == np.unique(arms)])
        return robust_variance(lever, residuals, regressors, design.weights, design)

    def _roots(self, weights: Floats, per_fold: bool) -> Floats:
        weighted = self._weighted_basis(weights)
        shifts = [
            self.back @ self._inverse_gram(weighted, rows) @ (weighted[:, :, rows] @ self.residuals[rows])
            for rows in self.layout.row_slices(per_fold)
        ]
        return (self.centre + np.stack(shifts, axis=1).swapaxes(2, 3)).reshape(len(weights), len(shifts), -1)

    def _standard_errors(self, weights: Floats, theta: Floats) -> Floats:
        leverage = self.back @ self._inverse_gram(self._weighted_basis(weights), slice(None)) @ self.basis.T
        shifts = (theta.reshape(-1, *self.centre.shape) - self.centre) @ np.linalg.inv(self.back).T
        variances = []
        for outcome, residuals in enumerate(self.residuals.T):
            moved = residuals - shifts[:, outcome] @ self.basis.T
            influence = self.layout.to_units(leverage * moved[:, None, :], axis=2)
            variances.append((influence**2 @ weights[:, :, None])[:, :, 0])
        return np.sqrt(np.concatenate(variances, axis=1))


def ratio_scores(a: Floats, b: Floats, weights: Floats, folds: Ints, clusters: Ints | None) -> RatioScores:
    """From (rows, terms) arrays."""
    order, layout = arrange(folds, clusters)
    a, b = (np.ascontiguousarray(layout.to_units((part * weights[:, None])[order]).T) for part in (a, b))
    centre = _ratio(b.sum(axis=1), a.sum(axis=1))
    return RatioScores(layout, a, b - a * centre[:, None], centre)


def group_scores(a: Floats, b: Floats, weights: Floats, groups: Ints, clusters: Ints | None) -> GroupScores:
    """From (rows, terms) arrays and group codes 0 .. G-1, all present."""
    n_units = len(groups) if clusters is None else int(clusters.max()) + 1
    cells = None if clusters is None else groups.astype(np.int64) * n_units + clusters
    order, by_group = arrange(groups, cells)
    a, b = (np.ascontiguousarray(by_group.to_units((part * weights[:, None])[order]).T) for part in (a, b))
    bounds = by_group.folds
    centre = _ratio(np.add.reduceat(b, bounds[:-1], axis=1), np.add.reduceat(a, bounds[:-1], axis=1))
    psi = b - a * np.repeat(centre, np.diff(bounds), axis=1)
    cell_units = None if cells is None else cells[order][run_bounds(cells[order])[:-1]] % n_units
    return GroupScores(Arrangement(np.array([0, n_units])), a, psi, centre.T.ravel(), bounds, cell_units)


def projection_scores(
    outcomes: Floats,
    regressors: Floats,
    names: list[str],
    weights: Floats,
    folds: Ints,
    clusters: Ints | None,
) -> ProjectionScores:
    """From (rows, outcomes) and (rows, k) arrays; `names` are the regressors', for the error message."""
    order, layout = arrange(folds, clusters)
    root = np.sqrt(weights)[:, None]
    outcomes, regressors = (outcomes * root)[order], (regressors * root)[order]
    basis, triangle = require_independent(regressors, names)
    back, coordinates = np.linalg.inv(triangle).astype(np.float64), basis.T @ outcomes
    return ProjectionScores(layout, basis, back, outcomes - basis @ coordinates, (back @ coordinates).T)


def require_independent(regressors: Floats, names: list[str]) -> tuple[Floats, Floats]:
    """The QR factors of regressors that each have a coefficient of their own."""
    if len(regressors) <= len(names):
        raise InputError(f"{len(names)} coefficients need more than {len(regressors)} rows.")
    basis, triangle = np.linalg.qr(regressors)
    redundant = np.abs(np.diag(triangle)) <= 1e-12 * np.linalg.norm(regressors, axis=0)
    if redundant.any():
        raise InputError(
            f"{names[redundant.argmax()]!r} is constant or a combination of the columns before it, so its "
            "coefficient is not identified; leave it out."
        )
    return basis, triangle


def _ratio(b: Floats, a: Floats) -> Floats:
    return b / np.where(a == 0, np.inf, a)
