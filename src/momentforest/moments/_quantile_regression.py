"""Linear quantile regression, and the window in which a density is read from its residuals."""

import numpy as np

from momentforest.core.types import Floats
from momentforest.moments.algebra import gram, independent, standardize

MAX_STEPS = 100  # of the interior-point method, which takes about twenty
_INSIDE = 0.9995  # of the way to the boundary, which is the customary step


def regress_quantile(design: Floats, outcome: Floats, weights: Floats, share: float) -> Floats:
    """The coefficients that minimise the weighted check function. A redundant column gets zero.

    The first column of `design` is constant.
    """
    columns, back, _ = standardize(design, weights)
    kept = independent(gram(columns, columns, weights))
    centre, weights = np.median(outcome), weights / weights.mean()
    scale = np.abs(outcome - centre).mean() or 1.0
    found = _interior_point(columns[:, kept] * weights[:, None], weights * (outcome - centre) / scale, share)
    coefficients = scale * back[:, kept] @ found
    coefficients[0] += centre / design[0, 0]
    return np.asarray(coefficients)


def _interior_point(x: Floats, y: Floats, share: float) -> Floats:
    """Portnoy and Koenker (1997): Newton's method on a smoothed check function, as the smoothing vanishes.

    The conditions are x'a = (1 − τ) x'1 and y − xb = above − below, with a·below = (1 − a)·above = μ → 0.
    """
    b = np.linalg.lstsq(x, y)[0]
    a, residuals = np.full(len(y), 1 - share), y - x @ b
    above, below = np.maximum(residuals, 0) + 0.1, np.maximum(-residuals, 0) + 0.1
    rest, progress = 1 - a, 0.0
    for _ in range(MAX_STEPS):
        if (gap := (a @ below + rest @ above) / len(y)) < 1e-13:
            break
        smoothing = gap * max((1 - progress) ** 2, 0.05) / 2
        ease = 1 / (above / rest + below / a)
        pull = y - x @ b + smoothing * (1 / a - 1 / rest)
        hessian = (x.T * ease) @ x
        step = np.linalg.lstsq(hessian, (ease * pull + a - (1 - share)) @ x, rcond=1e-15)[0]
        move = ease * (pull - x @ step)
        rise, fall = (smoothing + above * move) / rest - above, (smoothing - below * move) / a - below
        fastest = max((-move / a).max(), (move / rest).max(), (-rise / above).max(), (-fall / below).max())
        progress = _INSIDE / max(fastest, _INSIDE)
        a, rest, b = a + progress * move, rest - progress * move, b + progress * step
        above, below = above + progress * rise, below + progress * fall
    return np.asarray(b)


def score(residuals: Floats, share: float) -> Floats:
    """The check function's slope. Rows that a fit passes through count as above it, however they round."""
    return np.asarray(share - (residuals < -1e-8 * np.abs(residuals).mean()))


def window(share: float, n: float) -> float:
    """Bofinger's (1975) half-width, in probability, which minimises the error of a normal law's density."""
    from scipy.special import ndtri

    z = float(ndtri(share))
    width = (4.5 * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)) ** 4 / (2 * z**2 + 1) ** 2 / n) ** 0.2
    return float(min(width, 0.75 * min(share, 1 - share)))


def kernel(residuals: Floats, weights: Floats, share: float, n: float) -> Floats:
    """Each row's part in the density of the residuals at zero, their `share` quantile; `n` rows inform it.

    The window holds equal shares of rows on each side. Unlike equal distances, that bears a skewed law whose
    support ends near the quantile. It is NaN if ties leave the window no width.
    """
    reach, order = window(share, n), np.argsort(residuals, kind="stable")
    ordered, shares = residuals[order], weights[order] / weights.sum()
    ends = np.searchsorted(np.cumsum(shares), np.array([share - reach, share + reach]) + 1e-12)
    low, high = ordered[np.minimum(ends, len(order) - 1)]
    slack = 1e-8 * np.abs(residuals).mean()
    if high - low <= slack:
        return np.full(len(residuals), np.nan)
    inside = (residuals >= low - slack) & (residuals <= high + slack)
    return np.asarray(inside * 2 * reach / np.average(inside, weights=weights) / (high - low))
