"""Kernels, and the bandwidth that minimises the mean squared error of a jump.

The selector is the three-step plug-in of Calonico, Cattaneo and Titiunik (2014), with the
regularisation of Imbens and Kalyanaraman (2012) and sandwich variances from each fit's residuals.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.moments.algebra import centred, full_rank
from momentforest.moments.equations import Unidentified
from momentforest.moments.estimate import unit_sums

#: Each kernel's constant in the normal-reference bandwidth, which serves as the pilot.
KERNELS = {"triangular": 2.576, "uniform": 1.843, "epanechnikov": 2.34}
MIN_VALUES = 10  # distinct running values that every pilot window holds on each side


def kernel_weights(kernel: str, distance: Floats, bandwidth: float) -> Floats:
    reach = np.abs(distance) / bandwidth
    if kernel == "uniform":
        return np.where(reach <= 1 + 1e-12, 1.0, 0.0)  # 0.8 - 0.5 exceeds 0.3 by rounding alone
    return np.where(reach < 1 - 1e-12, 1 - (reach if kernel == "triangular" else reach**2), 0.0)


class _Side(NamedTuple):
    distance: Floats
    outcome: Floats
    weights: Floats
    clusters: Ints | None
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
        sums = unit_sums(influence[:, None], None if self.clusters is None else self.clusters[inside])
        coefficient = smoother[power] @ outcome / bandwidth**power
        return coefficient, float((sums**2).sum()), smoother[power] @ reach ** (order + 1)


def select_bandwidths(
    distance: Floats,
    side: Bools,
    outcome: Floats,
    weights: Floats,
    clusters: Ints | None,
    kernel: str,
    order: int,
) -> tuple[float, float] | None:
    """The bandwidths for the jump and for its bias, of which the second is never the narrower.

    None if the data have too few running values, or no noise to trade against bias.
    """
    unit, outcome = float(np.abs(distance).max()), centred(outcome, weights)
    distance = distance / unit
    sides = [
        _Side(
            distance[rows], outcome[rows], weights[rows], None if clusters is None else clusters[rows], kernel
        )
        for rows in (~side, side)
    ]
    values = [np.unique(np.abs(one.distance)) for one in sides]
    if min(map(len, values)) < MIN_VALUES:
        return None
    narrowest = max(distinct[MIN_VALUES - 1] for distinct in values) * (1 + 1e-8)
    quartiles = np.quantile(distance, [0.25, 0.75], method="averaged_inverted_cdf")
    spread = min(distance.std(ddof=1), np.ptp(quartiles) / 1.349)
    pilot = max(min(KERNELS[kernel] * spread * sum(map(len, values)) ** -0.2, 1.0), narrowest)

    # Each step's bandwidth serves to estimate the derivative in the next step's bias.
    widths = [distinct[-1] * (1 + 1e-8) for distinct in values]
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
        for_bias, widths = widths[0], [max(min(best, 1.0), least)] * 2
    return float(widths[0] * unit), float(max(for_bias, widths[0]) * unit)
