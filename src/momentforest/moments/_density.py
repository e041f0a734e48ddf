"""Whether the density of a running variable jumps at the cutoff, as it would if units chose their side.

McCrary's (2008) test, with the bias correction of the estimate itself: a fine histogram is smoothed by a
quadratic on each side, at the bandwidth that suits a line. The jump is then a sum over rows, and its
variance a sum over independent units.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design
from momentforest.moments._bandwidth import kernel_weights, select_bandwidths, spread_of, sum_of_squares
from momentforest.moments.equations import Unidentified

LEAST_BINS, MOST_BINS = 20, 500  # on each side, unless the values are coarser than that
SPREADS = 4  # rows further out say nothing of the cutoff, and would only stretch the histogram
LEAST_ROWS = 20  # on each side within the bandwidth, for the normal approximation


class Histogram(NamedTuple):
    """Bins of equal width, none of which straddles the cutoff."""

    codes: Ints  # each row's bin, or -1 for a row beyond them
    middles: Floats  # from `origin`
    heights: Floats
    width: float
    origin: float  # the cutoff, or midway between the two values beside it if they lie on a grid


class Jump(NamedTuple):
    """The density at the cutoff from below and from above, and the standard error of their difference."""

    below: float
    above: float
    se: float
    plain_se: float  # if heaping did not count as noise
    bandwidth: float
    fitted: Floats  # at each bin; NaN outside the bandwidth


def histogram(distance: Floats, above: Bools, design: Design) -> Histogram:
    step = _grid_step(distance)
    origin = 0.0
    if step:  # of the midpoints that part the two sides, the nearest to the cutoff
        midpoints = np.arange(distance[~above].max() + step / 2, distance[above].min(), step)
        origin = midpoints[np.abs(midpoints).argmin()] if len(midpoints) else 0.0
    reach = np.abs(distance - origin)
    spread = min(each for each in spread_of(distance, design.copies) if each)
    extents = [
        min(reach[side].max(), reach[side].min() + SPREADS * spread) + step / 2 for side in (~above, above)
    ]
    width = max(
        min(2 * spread / np.sqrt(design.n_observations), min(extents) / LEAST_BINS), max(extents) / MOST_BINS
    )
    if step:
        width = step * max(np.floor(width / step), 1)
    n_below, n_above = (int(extent / width + 1e-3) for extent in extents)
    steps = np.floor(np.minimum(reach / width, MOST_BINS * 4)).astype(np.int64)
    codes = np.where(above, n_below + steps, n_below - 1 - steps)
    codes[(codes < 0) | (codes >= n_below + n_above)] = -1
    mass = np.bincount(codes[codes >= 0], design.weights[codes >= 0], n_below + n_above)
    middles = (np.arange(-n_below, n_above) + 0.5) * width
    return Histogram(codes, middles, mass / design.weights.sum() / width, float(width), float(origin))


def density_jump(bins: Histogram, distance: Floats, design: Design) -> Jump:
    middles, above = bins.middles, bins.middles > 0
    if min(above.sum(), (~above).sum()) < 4:
        raise Unidentified("the running variable has too few values on one side")
    chosen = select_bandwidths(middles, above, bins.heights, Design(np.ones(len(middles))), "triangular", 1)
    bandwidth = max(chosen[0] if chosen else np.abs(middles).max() + bins.width / 2, 5 * bins.width)
    weights = kernel_weights("triangular", middles, bandwidth)

    levers, fitted = np.zeros(len(middles)), np.full(len(middles), np.nan)
    for side in (~above & (weights > 0), above & (weights > 0)):
        if design.copies @ np.isin(bins.codes, np.flatnonzero(side)) < LEAST_ROWS:
            raise Unidentified(f"fewer than {LEAST_ROWS} rows lie near the cutoff on one side")
        powers = np.vander(middles[side] / bandwidth, 3, increasing=True)
        smoother = np.linalg.solve((powers.T * weights[side]) @ powers, powers.T * weights[side])
        levers[side], fitted[side] = smoother[0], powers @ smoother @ bins.heights[side]

    shares = design.weights / design.weights.sum() / bins.width * (bins.codes >= 0)
    # The terms are not centred: under the hypothesis their mean is zero.
    terms = shares * (levers * np.sign(middles))[bins.codes]
    # A winner's and a loser's margins mirror each other, so sums by cluster alone can cancel to nothing.
    independent, inside = sum_of_squares(terms, None, design.copies), np.flatnonzero(weights)
    variance = max(independent, sum_of_squares(terms, design.groups, design.copies))
    plain_se = float(np.sqrt(variance))
    if len(np.unique(distance)) < 0.8 * design.n_observations:  # rdrobust's sign of mass points
        # Ages and head counts heap on round numbers, at the cutoff as elsewhere. Scatter about the curve
        # that lies two standard deviations beyond chance counts as noise.
        chance, freedom = np.isin(bins.codes, inside) @ (shares**2 / design.copies), len(inside) - 6
        excess = ((bins.heights - fitted)[inside] ** 2).sum() * len(inside) / freedom / chance
        if excess > 1 + 2 * np.sqrt(2 / freedom):
            variance = max(variance, excess * independent)
    limits = [float(levers[side] @ bins.heights[side]) for side in (~above, above)]
    return Jump(limits[0], limits[1], float(np.sqrt(variance)), plain_se, float(bandwidth), fitted)


def _grid_step(distance: Floats) -> float:
    """The step of the grid on which the values near the cutoff lie, or 0 if there is none."""
    values = np.unique(distance)
    values = np.sort(values[np.argsort(np.abs(values), kind="stable")[:50]])
    gaps = np.diff(values)
    gaps = gaps[gaps > 1e-6 * gaps.max()]  # smaller ones are rounding
    multiples = gaps / gaps.min()
    if np.abs(multiples - multiples.round()).max() > 0.05:
        return 0.0
    return float(gaps.sum() / multiples.round().sum())
