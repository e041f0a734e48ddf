"""Weights for averaging candidate fits by their held-out loss (Q-aggregation)."""

import numpy as np

from momentforest.core.types import Floats

#: 0 weighs each candidate by its own loss, 1 by its part in the average's. Chosen by squared error on the
#: simulated designs of the accuracy study.
STACKING = 0.7
_MAX_STEPS = 200  # Newton's method takes about ten, and more only on data with next to no noise


def stack(quadratic: Floats, linear: Floats, prior: Floats) -> Floats:
    """The weights w, summing to one, that minimise a mix of losses plus their divergence from `prior`.

    The average's loss is w'Qw − 2w'b, for the symmetric `quadratic` Q and the `linear` b. It is the mean of
    the candidates' own losses less their spread about the average, and `STACKING` of that spread is credited.
    The minimum is found exactly: an iteration that stops early can magnify rounding a billionfold.
    """
    centring = np.eye(len(prior)) - 1 / len(prior)
    sizes, axes = np.linalg.eigh(centring @ quadratic @ centring)
    # With instruments Q can be indefinite. A spread is never negative, so that part is left out.
    root = axes * np.sqrt(2 * STACKING * np.maximum(sizes, 0.0))
    own = np.log(prior) - (np.diag(quadratic) - 2 * linear)
    return _minimise(root, own + (root**2).sum(axis=1) / 2, _softmax(own)[0])


def _minimise(root: Floats, reward: Floats, weights: Floats) -> Floats:
    """Minimise |R'w|²/2 − c'w + Σ w log w from `weights`, for the `root` R and the `reward` c.

    Newton's method runs on the dual, log Σ exp(c − Rv) + |v|²/2, which is smooth and has no constraint.
    """

    def dual(point: Floats) -> tuple[Floats, float]:
        weights, log_sum = _softmax(reward - root @ point)
        return weights, float(log_sum + point @ point / 2)

    point, rounding = weights @ root, 1e-14 * (1 + np.abs(reward).max())
    weights, level = dual(point)
    for _ in range(_MAX_STEPS):
        mean = weights @ root
        sizes, axes = np.linalg.eigh(((root - mean).T * weights) @ (root - mean))
        step = axes @ ((mean - point) @ axes / (1 + np.maximum(sizes, 0.0)))
        fall, length = step @ (mean - point), 1.0
        while (trial := dual(point + length * step))[1] > level - length * fall / 4 + rounding:
            length /= 2
        point, (weights, level) = point + length * step, trial
        if fall <= rounding:
            break
    return weights


def _softmax(exponents: Floats) -> tuple[Floats, float]:
    """Weights in proportion to exp(exponents), and the logarithm of their sum before scaling."""
    powers = np.exp(exponents - exponents.max())
    return powers / powers.sum(), exponents.max() + np.log(powers.sum())
