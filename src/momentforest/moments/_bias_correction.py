"""The robust bias-corrected jump of Calonico, Cattaneo and Titiunik (2014).

A jump is a weighted sum of outcomes, and so is the estimate of its bias. Their difference is then one
weighted sum too, whose variance allows for the noise in the correction. Its weights are the `lever`.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats
from momentforest.data.design import Design
from momentforest.inference.variance import robust_variance
from momentforest.moments._bandwidth import sum_of_squares
from momentforest.moments.algebra import absorb, centred, gram, independent, join, partial_out, standardize
from momentforest.moments.equations import Controls, Unidentified

NEIGHBOURS = 3  # as in the paper and in rdrobust
#: Neighbours that show less than this share of the residuals' variance are copies of one another, or
#: share an error that the polynomial misses. Chance alone leaves them far above it.
LEAST_NEIGHBOUR_SHARE = 0.25
#: Independent rows get rdrobust's normal interval, unless so few count that it would cover under 91%.
LEAST_FREEDOM = 8


class Window(NamedTuple):
    """The rows within the wider of the two bandwidths."""

    distance: Floats
    assigned: Bools
    outcome: Floats
    treatment: Floats | None
    controls: Controls | None
    design: Design
    narrow: Floats  # kernel weights at the jump's bandwidth
    wide: Floats  # and at that of its bias


class Corrected(NamedTuple):
    estimate: float
    se: float
    freedom: float  # of its t interval


def side_powers(distance: Floats, assigned: Bools, order: int) -> Floats:
    """(rows, 2 order): the powers 1 .. order of the scaled distance, each on one side and on the other."""
    reach = distance / np.abs(distance).max()
    columns = [reach**power * side for power in range(1, order + 1) for side in (~assigned, assigned)]
    return np.array(columns).reshape(2 * order, len(reach)).T  # whole columns are quicker to work on


def correct(window: Window, order: int) -> Corrected:
    """The jump, or the ratio of two jumps, less its estimated bias."""
    design, assigned = window.design, window.assigned
    ones, side = np.ones((len(design), 1)), assigned[:, None].astype(np.float64)
    powers = side_powers(window.distance, assigned, order + 1)
    slopes, omitted = powers[:, :-2], powers[:, -2:]
    narrow = _Regression(window.controls, design.weights * window.narrow)
    wide = _Regression(window.controls, design.weights * window.wide)

    jump = narrow.levers(side, join(ones, slopes))[:, 0]
    lever = jump - np.dot(wide.levers(omitted, join(ones, side, slopes)), jump @ omitted)

    # The controls' coefficients are those of the narrow fit, and are weighted sums of outcomes as well.
    numbers: Floats = centred(window.controls.values, design.weights) if window.controls else ones[:, :0]
    numbers = numbers[:, narrow.adding(numbers, join(ones, side, slopes))]
    coefficients = narrow.levers(numbers, join(ones, side, slopes))
    jump, lever = (each - coefficients @ (each @ numbers) for each in (jump, lever))

    # A ratio is linearised about its conventional estimate, as in section 3.2 of the paper.
    treatment = side[:, 0] if window.treatment is None else window.treatment
    outcome, treatment = centred(window.outcome, design.weights), centred(treatment, design.weights)
    conventional, lever = jump @ outcome / (jump @ treatment), lever / (jump @ treatment)
    rest = outcome - conventional * treatment
    estimate = conventional + lever @ rest

    rest = rest - numbers @ (rest @ coefficients)
    return Corrected(float(estimate), *_spread(window, lever, rest, join(ones, side, powers), numbers, wide))


def _spread(
    window: Window, lever: Floats, outcome: Floats, polynomials: Floats, numbers: Floats, wide: "_Regression"
) -> tuple[float, float]:
    """The standard error of lever'outcome, and its degrees of freedom."""
    design, regressors = window.design, join(polynomials, numbers)
    if design.n_observations <= regressors.shape[1] + sum(int(codes.max()) for codes in wide.factors):
        raise Unidentified(f"{design.n_observations} rows are too few to estimate the smoothing bias")
    residuals = wide.residuals(outcome[:, None], regressors)
    variance = robust_variance(
        lever[:, None], residuals, wide.absorbed(regressors), wide.weights, design, wide.factors
    )
    if design.groups is None and not wide.factors and variance.support[0] >= LEAST_FREEDOM:
        noise = _neighbour_residuals(window.distance, window.assigned, outcome, design.copies)
        local = sum_of_squares(lever * noise, None, design.copies)
        if local > LEAST_NEIGHBOUR_SHARE * variance.covariance[0, 0]:
            return float(np.sqrt(local)), np.inf
    return float(variance.se[0]), float(variance.freedom[0])


class _Regression:
    """Weighted least squares on the rows of positive weight, with the fixed effects absorbed."""

    def __init__(self, controls: Controls | None, weights: Floats) -> None:
        self.n_rows, self.rows = len(weights), np.flatnonzero(weights)
        self.weights = weights[self.rows]
        self.factors = controls.take(self.rows).fixed_effects if controls else ()

    def absorbed(self, columns: Floats) -> Floats:
        return absorb(standardize(columns[self.rows], self.weights).columns, self.factors, self.weights)

    def adding(self, columns: Floats, given: Floats) -> Bools:
        """Which of the columns are no combination of `given` and earlier ones."""
        both = self.absorbed(join(given, columns))
        return independent(gram(both, both, self.weights))[given.shape[1] :]

    def residuals(self, columns: Floats, given: Floats) -> Floats:
        columns = absorb(columns[self.rows], self.factors, self.weights)
        return partial_out(columns, self.absorbed(given), self.weights)

    def levers(self, columns: Floats, given: Floats) -> Floats:
        """(all rows, columns): the weights that turn an outcome into its coefficients on `columns`."""
        levers = np.zeros((self.n_rows, columns.shape[1]))
        if not columns.shape[1]:
            return levers
        if not self.adding(columns, given).all():
            raise Unidentified("the running variable varies too little to estimate the smoothing bias")
        own = self.residuals(columns, given)
        scale = np.abs(own).max(axis=0)
        weighted = own.T / scale[:, None] * self.weights
        levers[self.rows] = np.linalg.solve(weighted @ (own / scale), weighted).T / scale
        return levers


def _neighbour_residuals(distance: Floats, assigned: Bools, outcome: Floats, copies: Floats) -> Floats:
    """Each outcome less the mean of its nearest neighbours on its side, scaled to have the noise's variance.

    Unlike a fit's residuals, these are not shrunk at the cutoff, where the rows that matter most lie.
    Rows at an equal distance are all neighbours, or none is.
    """
    residuals = np.empty(len(outcome))
    for side in (assigned, ~assigned):
        values, codes = np.unique(distance[side], return_inverse=True)
        places = np.concatenate([[-np.inf], values, [np.inf]])
        rows, sums = (
            np.concatenate([[0], np.cumsum(np.bincount(codes, each))])
            for each in (copies[side], (copies * outcome)[side])
        )
        first, last = np.arange(len(values)), np.arange(len(values))
        for _ in range(NEIGHBOURS):
            short = rows[last + 1] - rows[first] <= NEIGHBOURS
            left, right = values - places[first], places[last + 2] - values
            nearest = np.minimum(left, right) * (1 + 1e-8)  # decimal steps differ by rounding alone
            first = first - (short & (left <= nearest) & (first > 0))
            last = last + (short & (right <= nearest) & (last < len(values) - 1))
        count, total = ((each[last + 1] - each[first])[codes] for each in (rows, sums))
        residuals[side] = (outcome[side] - total / count) * np.sqrt(count / (count - 1))
    return residuals
