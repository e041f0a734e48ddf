"""Kernels, and the bandwidth that minimises the mean squared error of a jump.

The selector is the three-step plug-in of Calonico, Cattaneo and Titiunik (2014), with the
regularisation of Imbens and Kalyanaraman (2012) and sandwich variances from each fit's residuals.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design
from momentforest.moments.algebra import centred, full_rank
from momentforest.moments.equations import Unidentified

#: Each kernel's constant in the normal-reference bandwidth, which serves as the pilot.
KERNELS = {"triangular": 2.576, "uniform": 1.843, "epanechnikov": 2.34}
MIN_VALUES = 10  # distinct running values that every pilot window holds on each side


def kernel_weights(kernel: str, distance: Floats, bandwidth: float) -> Floats:
    reach = np.abs(distance) / bandwidth
    if kernel == "uniform":
        return np.where(reach <= 1 + 1e-12, 1.0, 0.0)  # 0.8 - 0.5 exceeds 0.3 by rounding alone
    return np.where(reach < 1 - 1e-12, 1 - (reach if kernel == "triangular" else reach**2), 0.0)


def spread_of(values: Floats, copies: Floats) -> tuple[float, float]:
    """The standard deviation, and the interquartile range on the same scale for normal values."""
    order, n = np.argsort(values), copies.sum()
    ranks, quarters = np.cumsum(copies[order]), n * np.array([0.25, 0.75])
    quartiles = sum(values[order[np.searchsorted(ranks, quarters, end)]] for end in ("left", "right")) / 2
    return float(np.sqrt(copies @ centred(values, copies) ** 2 / (n - 1))), float(np.ptp(quartiles) / 1.349)


def sum_of_squares(terms: Floats, clusters: Ints | None, copies: Floats) -> float:
    """The variance of a sum of terms of mean zero, each of which adds up the `copies` of its row."""
    return float((terms**2 / copies if clusters is None else np.bincount(clusters, terms) ** 2).sum())


class _Side(NamedTuple):
    distance: Floats
    outcome: Floats
    weights: Floats
    clusters: Ints | None
    copies: Floats
    kernel: str

    def fit(self, order: int, bandwidth: float, power: int) -> tuple[float, float, float]:
        """A local polynomial's coefficient on distance^power, its variance, and its leading bias.

        The bias is per unit of the first omitted coefficient and of bandwidth^(order + 1 - power).
        """
        weights = self.weights * kernel_weights(self.kernel, self.distance, bandwidth)
        inside = weights > 0
        weights, outcome, reach = weights[inside], self.outcome[inside], self.distance[inside] / bandwidth
        design = np.vander(reach, order + 1, increasing=True)
        products = (design.T * weights) @ design
        if not full_rank(products):
            raise Unidentified("too few running values")
        smoother = np.linalg.solve(products, design.T * weights)
        influence = smoother[power] * (outcome - design @ (smoother @ outcome)) / bandwidth**power
        clusters = None if self.clusters is None else self.clusters[inside]
        variance = sum_of_squares(influence, clusters, self.copies[inside])
        coefficient = smoother[power] @ outcome / bandwidth**power
        return coefficient, variance, smoother[power] @ reach ** (order + 1)


def select_bandwidths(
    distance: Floats,
    side: Bools,
    outcome: Floats,
    design: Design,
    kernel: str,
    order: int,
) -> tuple[float, float] | None:
    """The bandwidths for the jump and for its bias, of which the second is never the narrower.

    None if the data have too few running values, or no noise to trade against bias.
    """
    weights, clusters, copies = design.weights, design.groups, design.copies
    unit, outcome = float(np.abs(distance).max()), centred(outcome, weights)
    distance = distance / unit
    sides = [
        _Side(
            distance[rows],
            outcome[rows],
            weights[rows],
            None if clusters is None else clusters[rows],
            copies[rows],
            kernel,
        )
        for rows in (~side, side)
    ]
    values = [np.unique(np.abs(one.distance)) for one in sides]
    if min(map(len, values)) < MIN_VALUES:
        return None
    narrowest = max(distinct[MIN_VALUES - 1] for distinct in values) * (1 + 1e-8)
    spread = min(spread_of(distance, copies))
    pilot = max(min(KERNELS[kernel] * spread * sum(map(len, values)) ** -0.2, 1.0), narrowest)

    # Each step's bandwidth serves to estimate the derivative in the next step's bias.
    widths, wanted = [distinct[-1] * (1 + 1e-8) for distinct in values], []
    for degree, power in ((order + 2, order + 2), (order + 1, order + 1), (order, 0)):
        variance = bias = doubt = 0.0
        for sign, one, width in zip((-1, 1), sides, widths, strict=True):
            try:
                _, own_variance, constant = one.fit(degree, pilot, power)
                omitted, omitted_variance, _ = one.fit(degree + 1, width, degree + 1)
            except Unidentified:
                return None
            variance += (2 * power + 1) * pilot ** (2 * power + 1) * own_variance
            bias += sign * constant * omitted
            doubt += 3 * constant**2 * omitted_variance * (degree < order + 2)
        if not variance > 1e-24 * np.mean(outcome**2):
            return None
        best = (variance / (2 * (degree + 1 - power) * (bias**2 + doubt))) ** (1 / (2 * degree + 3))
        least = narrowest if power else max(distinct[order + 2] for distinct in values)
        widths = [max(min(best, 1.0), least)] * 2
        wanted.append(min(best, 1.0))
    # On a coarse grid, ten values can span far more curvature than the correction is able to follow.
    for_bias = max(wanted[1], widths[0], *(distinct[order + 3] for distinct in values))
    return float(widths[0] * unit), float(for_bias * unit)
