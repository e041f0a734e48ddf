"""The end of Algorithm 2: combining the leaves that a row falls into, one from each tree."""

import numpy as np

from momentforest.core.types import Floats
from momentforest.forest.engine.rows import triangle
from momentforest.trees.arrays import Layout

_LEAST_VARIANCE = 1e-12  # of standardised outcomes; leaves that fit exactly share the largest weight


def leaf_table(rule: str, values: Floats, layout: Layout) -> Floats:
    """What each leaf adds to a row's sums, from the leaves' values. A failed tree adds zeros."""
    if rule == "pooled":
        return values[:, 1:] if _is_whole(values[:, 1:], layout) else values[:, 1 : 1 + _n_pooled(layout)]
    if _is_whole(values[:, 1:], layout):
        values = np.hstack([values[:, :1], _without_exogenous(values[:, 1:], layout)])
    valid, theta = values[:, :1] > 0, _solve(values[:, 1:], layout)
    weights = valid if rule == "mean" else valid / _variance(values, theta, layout)
    return np.hstack([weights, weights * theta])


def combine(rule: str, sums: Floats, layout: Layout) -> Floats:
    """Standardised estimates from the sums of `leaf_table`; zero, the pooled estimate, if no tree counts."""
    if rule == "pooled":
        return _solve(_without_exogenous(sums, layout) if _is_whole(sums, layout) else sums, layout)
    n_terms = layout.n_targets * layout.n_outcomes
    weights, weighted = sums[:, :-n_terms], sums[:, -n_terms:]
    return weighted / np.where(weights > 0, weights, 1.0)


def _is_whole(packed: Floats, layout: Layout) -> bool:
    """Whether these Gram matrices still hold the exogenous variables, as under unequal weights."""
    return layout.n_exogenous > 0 and packed.shape[1] == layout.size * (layout.size + 1) // 2


def _without_exogenous(packed: Floats, layout: Layout) -> Floats:
    """Packed Gram matrices with the exogenous variables partialled out."""
    entry = dict(zip(zip(*triangle(layout.size), strict=True), packed.T, strict=True))
    for pivot in range(layout.n_exogenous):
        diagonal = np.where(entry[pivot, pivot] > 0, entry[pivot, pivot], 1.0)
        entry = {
            (a, b): both - entry[pivot, a] * entry[pivot, b] / diagonal
            for (a, b), both in entry.items()
            if a > pivot
        }
    return np.column_stack(list(entry.values()))


def _n_pooled(layout: Layout) -> int:
    """The leading entries of a leaf's Gram matrix that determine its estimate."""
    size, used = layout.size - layout.n_exogenous, layout.n_instruments or layout.n_targets
    return used * size - used * (used - 1) // 2


def _gram(packed: Floats, layout: Layout) -> Floats:
    size = layout.size - layout.n_exogenous
    first, second = (index[: packed.shape[1]] for index in triangle(size))
    gram = np.zeros((len(packed), size, size))
    gram[:, first, second] = gram[:, second, first] = packed
    return gram


def _divide(matrix: Floats, right: Floats) -> Floats:
    """matrix⁻¹ right for a stack of matrices, each invertible or all zeros."""
    empty = matrix[:, :1, :1] == 0
    if matrix.shape[1] == 1:
        return right / np.where(empty, 1.0, matrix)
    return np.linalg.solve(matrix + empty * np.eye(matrix.shape[1]), right)


def _normal_equations(gram: Floats, layout: Layout) -> tuple[Floats, Floats]:
    m, p = layout.n_instruments, layout.n_nuisances + layout.n_targets
    fitted = gram[:, :p]
    if m:
        fitted = gram[:, m : m + p, :m] @ _divide(gram[:, :m, :m], gram[:, :m, m:])
    return fitted[:, :, :p], fitted[:, :, p:]


def _solve(packed: Floats, layout: Layout) -> Floats:
    """(leaves, terms) by least squares, two-stage least squares or GMM, from packed Gram matrices."""
    if layout.n_targets == 1 and not layout.n_instruments:
        return packed[:, 1 : 1 + layout.n_outcomes] / np.where(packed[:, :1] > 0, packed[:, :1], 1.0)
    parameters = _divide(*_normal_equations(_gram(packed, layout), layout))
    targets = parameters[:, layout.n_nuisances :].transpose(0, 2, 1)
    return targets.reshape(len(packed), layout.n_targets * layout.n_outcomes)


def _variance(values: Floats, theta: Floats, layout: Layout) -> Floats:
    """Each leaf's classical variance. The pooled residual variance, which is 1, counts as one more row."""
    count, gram = np.maximum(values[:, :1], 1.0), _gram(values[:, 1:], layout)
    information, _ = _normal_equations(gram, layout)
    inverse = _divide(information, np.broadcast_to(np.eye(information.shape[1]), information.shape))
    per_noise = np.einsum("ikk->ik", inverse)[:, layout.n_nuisances :] / count
    if layout.efficient:
        return per_noise
    t, m = layout.n_targets, layout.n_instruments
    theta = theta.reshape(len(theta), -1, t)
    squares = np.einsum("ikk->ik", gram)[:, m + t :] + np.einsum(
        "iok,iok->io", theta, theta @ gram[:, m : m + t, m : m + t] - 2 * gram[:, m + t :, m : m + t]
    )
    noise = (count * np.maximum(squares, 0.0) + 1) / (np.maximum(count - layout.n_exogenous - t, 0.0) + 1)
    return np.maximum(noise[:, :, None] * per_noise[:, None, :], _LEAST_VARIANCE).reshape(len(theta), -1)
