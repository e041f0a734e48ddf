"""Doubly robust corrections for any model: M(z)⁻¹ times the row's moment, with M the local Jacobian."""

from dataclasses import dataclass

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.forest.engine.rows import LinearRows, MomentRows, Rows, explained
from momentforest.forest.prepare.centring import Centring
from momentforest.moments.algebra import centred, gram, independent, partial_out

#: Of similar rows in any direction, against the average. No row then weighs more than 10 average ones.
LEAST_INFORMATION = 0.1
MAX_LEARNED = 15  # entries of M, each a forest: all of them for five regressors


@dataclass(frozen=True, eq=False)
class Corrections:
    """Each row's Newton step for its parameters, lever @ residual, of which the last k are the targets'.

    lever @ regressors averages to the identity among similar rows.
    """

    lever: Floats  # (rows, parameters, moments)
    regressors: Floats  # (rows, moments, parameters)
    residual: Floats  # (rows, moments, outcomes)
    factor: Floats  # (outcomes, k): from standardised targets to θ
    information: Floats  # (rows,): of similar rows, against the average
    n_weak: int  # rows whose information was raised to the floor

    def to_terms(self, steps: Floats) -> Floats:
        """(rows, terms) from (rows, parameters, outcomes)."""
        return (steps[:, -self.factor.shape[1] :].transpose(0, 2, 1) * self.factor).reshape(len(steps), -1)

    @property
    def values(self) -> Floats:
        return self.to_terms(self.lever @ self.residual)

    @property
    def riesz(self) -> Floats:
        """(rows, terms). With several moments, the size of their weights."""
        weights = (
            self.lever if self.lever.shape[2] == 1 else np.linalg.norm(self.lever, axis=2, keepdims=True)
        )
        return self.to_terms(weights.repeat(len(self.factor), axis=2))

    def solve(self, rows: Ints, weights: Floats) -> tuple[Floats, Floats] | None:
        """The step that zeroes these rows' weighted moments, and each row's part in its error.

        Solving, rather than averaging the rows' own steps, takes out the error in M(z) that is common to
        the group. None if the rows do not identify the targets.
        """
        lever, regressors, residual = self.lever[rows], self.regressors[rows], self.residual[rows]
        weighted = lever * (weights / weights.sum())[:, None, None]
        jacobian, k = np.tensordot(weighted, regressors, ([0, 2], [0, 1])), self.factor.shape[1]
        inverse = np.linalg.pinv(jacobian, 1e-9)
        if not np.allclose((inverse @ jacobian)[-k:], np.eye(len(jacobian))[-k:], atol=1e-6):
            return None
        step = inverse @ np.tensordot(weighted, residual, ([0, 2], [0, 1]))
        return self.to_terms(step[None])[0], self.to_terms(inverse @ lever @ (residual - regressors @ step))


def correct(
    rows: Rows, theta: Floats, centring: Centring, local: bool, emphasis: Floats | float = 1.0
) -> Corrections:
    """For centred rows at their `theta`. `centring` learns M(z); if `local`, only the targets' part."""
    k, scale = rows.scale.layout.n_targets, rows.scale
    delta = (theta - scale.offset) / scale.factor
    if isinstance(rows, LinearRows):
        instruments, regressors, residual, back, learned = _linear_parts(rows, delta, local)
    else:
        instruments, regressors, residual, back, learned = _moment_parts(rows, delta)
    own = rows.weights * emphasis / centring.weights
    instruments = instruments * (own / np.average(own, weights=centring.weights))[:, None, None]
    jacobians = instruments[:, learned] @ (regressors @ back)[:, :, learned]
    size = np.average(np.einsum("ikk->i", jacobians), weights=centring.weights) / learned.sum()
    local_jacobians, weak = _at_least(_learn(jacobians / size, centring))
    information = np.einsum("ikk->i", local_jacobians[:, -k:, -k:]) / k
    lever = instruments / (size * information[:, None, None])
    lever[:, learned] = np.linalg.solve(size * local_jacobians, instruments[:, learned])
    return Corrections(
        back @ lever, regressors, residual, scale.factor.reshape(-1, k), information, int(weak.sum())
    )


def _linear_parts(
    rows: LinearRows, delta: Floats, local: bool
) -> tuple[Floats, Floats, Floats, Floats, Bools]:
    """Instruments, regressors and residuals; the basis in which the mean Jacobian is I; the part to learn."""
    standard, best, _ = rows.standardized
    exogenous, weights = standard.exogenous, standard.weights
    exogenous = exogenous[:, independent(gram(exogenous, exogenous, weights))]
    targets = partial_out(standard.targets, exogenous, weights)
    regressors, instruments = np.hstack([exogenous, targets]), np.hstack([exogenous, best])
    back = np.linalg.inv(
        np.linalg.cholesky(gram(instruments, instruments, weights) + 1e-13 * np.eye(regressors.shape[1]))
    ).T
    learned = np.r_[(np.ptp(exogenous, axis=0) > 1e-9) & (not local), np.ones(targets.shape[1], bool)]
    residual = standard.outcomes - explained(standard.targets, delta)
    return (instruments @ back)[:, :, None], regressors[:, None, :], residual[:, None, :], back, learned


def _moment_parts(rows: MomentRows, delta: Floats) -> tuple[Floats, Floats, Floats, Floats, Bools]:
    standard, k = rows.standardized[0], rows.n_targets
    left, sizes, right = np.linalg.svd(
        np.average(standard.slopes, axis=0, weights=rows.weights), full_matrices=False
    )
    # The symmetric choice of bases, which is unique even where two singular values are equal.
    instruments = np.broadcast_to((left @ right).T, (len(delta), len(sizes), len(left)))
    residual = standard.values[:, :, None] - standard.slopes[:, :, -k:] @ delta[:, :, None]
    return instruments, standard.slopes, residual, right.T / sizes @ right, np.ones(len(sizes), bool)


def _learn(jacobians: Floats, centring: Centring) -> Floats:
    """E[J | z] for (rows, p, p) Jacobians. An entry that is a combination of others needs no forest."""
    p, weights = jacobians.shape[1], centring.weights
    entries = jacobians.reshape(-1, p * p)
    if p == 1:
        return centring.predict(entries[:, 0])[:, None, None]
    order = np.argsort(~np.eye(p, dtype=bool).ravel(), kind="stable")  # the diagonal first
    varying = centred(entries, weights)
    chosen = order[independent(1e-4 * gram(varying[:, order], varying[:, order], weights))][:MAX_LEARNED]
    means = np.average(entries, axis=0, weights=weights)
    if not len(chosen):
        return np.broadcast_to(means.reshape(p, p), jacobians.shape)
    fitted = np.column_stack([centring.predict(entries[:, j]) for j in chosen]) - means[chosen]
    basis = varying[:, chosen]
    return (
        means + fitted @ np.linalg.solve(gram(basis, basis, weights), gram(basis, varying, weights))
    ).reshape(jacobians.shape)


def _at_least(jacobians: Floats) -> tuple[Floats, Bools]:
    """With each weak direction raised to the floor, and which rows had one."""
    if jacobians.shape[1] == 1:
        return np.maximum(jacobians, LEAST_INFORMATION), jacobians[:, 0, 0] < LEAST_INFORMATION
    sizes, axes = np.linalg.eigh((jacobians + jacobians.transpose(0, 2, 1)) / 2)
    lacking = np.maximum(LEAST_INFORMATION - sizes, 0.0)
    return jacobians + (axes * lacking[:, None, :]) @ axes.transpose(0, 2, 1), lacking.any(axis=1)
