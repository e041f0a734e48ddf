"""Doubly robust corrections for any model: M(z)⁻¹ times the row's moment, with M the local Jacobian."""

from dataclasses import replace

import numpy as np

from momentforest.analysis.corrections import Corrections, Index
from momentforest.core.cautions import Caution
from momentforest.core.types import Bools, Floats, Ints
from momentforest.forest.engine.rows import LinearRows, MomentRows, Rows, explained
from momentforest.forest.engine.space import Space
from momentforest.forest.prepare.centring import Centring
from momentforest.forest.prepare.training import Training
from momentforest.moments.algebra import centred, gram, independent, partial_out, sums_by

#: Of similar rows in any direction, against the average. No row then weighs more than 10 average ones.
LEAST_INFORMATION = 0.1
MAX_LEARNED = 15  # entries of M, each a forest: all of them for five regressors
#: Of rows with little information, beyond which averages warn. A sound Poisson model has a few percent, where
#: its rate is low.
WEAK_SHARE = 0.05


def correct(
    rows: Rows, theta: Floats, centring: Centring, local: bool, exposure: Floats | None = None
) -> Corrections:
    """For centred rows at their `theta`. `centring` learns M(z); if `local`, only the targets' part.

    M is known to grow in step with a row's `exposure`, which therefore does not weigh on the mean.
    """
    k, scale = rows.scale.layout.n_targets, rows.scale
    delta = (theta - scale.offset) / scale.factor
    if isinstance(rows, LinearRows):
        instruments, regressors, residual, back, learned = _linear_parts(rows, delta, local)
    else:
        instruments, regressors, residual, back, learned = _moment_parts(rows, delta)
    own, known = rows.weights / centring.weights, 1.0 if exposure is None else exposure[:, None, None]
    instruments = instruments * (own / np.average(own, weights=centring.weights))[:, None, None]
    jacobians = instruments[:, learned] @ (regressors @ back)[:, :, learned]
    size = np.average(np.einsum("ikk->i", jacobians), weights=centring.weights) / learned.sum()
    local_jacobians, weak = _at_least(known * _learn(jacobians / size / known, centring), _floor(exposure))
    information = np.einsum("ikk->i", local_jacobians[:, -k:, -k:]) / k
    lever = instruments / (size * information[:, None, None])
    lever[:, learned] = np.linalg.solve(size * local_jacobians, instruments[:, learned])
    return Corrections(
        back @ lever, regressors, residual, scale.factor.reshape(-1, k), information, int(weak.sum())
    )


def weak_notes(corrections: Corrections) -> tuple[Caution, ...]:
    n_weak, n_rows = corrections.n_weak, len(corrections.lever)
    note = (
        f"For {n_weak:,} of {n_rows:,} rows, similar rows say little about the parameters (poor overlap or a "
        "weak first stage). Their weights are clipped, so averages lean on the forest there."
    )
    return (Caution("overlap", note),) * (n_weak > WEAK_SHARE * n_rows)


def with_index(corrections: Corrections, training: Training) -> Corrections:
    """Able to finish a logit's, probit's or Poisson model's steps.

    A baseline that was learnt under the wrong slopes holds their error times the regressors' means, which
    would act as an omitted variable. So it may move with those means, where they vary by more than noise.
    """
    rows, linearised, weights = training.rows, training.linearised, training.design.weights
    assert isinstance(rows, LinearRows) and linearised is not None and training.outcome is not None
    unit = float(rows.scale.factor[0] * rows.spread[0])
    guess = linearised.working - unit * corrections.residual[:, 0, 0]
    index = Index(training.outcome, guess, rows.weights / weights / linearised.exposure, unit)
    means = centred(linearised.targets - rows.targets, rows.weights) / rows.spread
    guides = means[:, (np.average(means**2, axis=0, weights=rows.weights) > 0.1) & rows.has_intercept]
    own = rows.weights / weights / np.average(rows.weights / weights, weights=weights)
    lever = np.hstack([(own[:, None] * guides)[:, :, None], corrections.lever])
    return replace(
        corrections, lever=lever, regressors=np.dstack([guides[:, None], corrections.regressors]), index=index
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
    chosen = order[independent(1e-4 * gram(varying[:, order], varying[:, order], weights))]
    if len(chosen) > MAX_LEARNED:
        chosen = chosen[_most_varying(varying[:, chosen], centring.features)[:MAX_LEARNED]]
    means = np.average(entries, axis=0, weights=weights)
    if not len(chosen):
        return np.broadcast_to(means.reshape(p, p), jacobians.shape)
    fitted = np.column_stack([centring.predict(entries[:, j]) for j in chosen]) - means[chosen]
    basis = varying[:, chosen]
    return (
        means + fitted @ np.linalg.solve(gram(basis, basis, weights), gram(basis, varying, weights))
    ).reshape(jacobians.shape)


def _most_varying(columns: Floats, space: Space) -> Ints:
    """The centred columns' order, by the most that one feature's levels or eighths explain beyond chance."""
    columns, best = columns / columns.std(axis=0), np.full(columns.shape[1], -np.inf)
    for values, n_levels in zip(np.nan_to_num(space.values, nan=-np.inf).T, space.n_levels, strict=True):
        bins = values if n_levels else np.searchsorted(np.sort(values), values) * 8 // len(values)
        codes = np.unique(bins, return_inverse=True)[1]
        shown = (sums_by(codes, columns) ** 2 / np.bincount(codes)[:, None]).sum(axis=0)
        best = np.maximum(best, shown - codes.max())
    return np.argsort(-best.round(6), kind="stable")


def _floor(exposure: Floats | None) -> Floats:
    """(rows or 1, 1). Short exposures get their full weight where there are enough of them to matter.

    That weight stops at √n, beyond which clipping costs less bias than it saves variance (Ionides 2008).
    """
    if exposure is None:
        return np.full((1, 1), LEAST_INFORMATION)
    least = max(np.quantile(exposure, 0.02) / 2, len(exposure) ** -0.5)
    return np.minimum(np.maximum(LEAST_INFORMATION * exposure, least), LEAST_INFORMATION)[:, None]


def _at_least(jacobians: Floats, floor: Floats) -> tuple[Floats, Bools]:
    """With each weak direction raised to the floor, and which rows had one."""
    if jacobians.shape[1] == 1:
        return np.maximum(jacobians, floor[:, :, None]), (jacobians[:, 0] < floor)[:, 0]
    sizes, axes = np.linalg.eigh((jacobians + jacobians.transpose(0, 2, 1)) / 2)
    lacking = np.maximum(floor - sizes, 0.0)
    return jacobians + (axes * lacking[:, None, :]) @ axes.transpose(0, 2, 1), lacking.any(axis=1)
