"""Numerical Jacobians whose steps suit the data's units, whatever those are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats

#: A step should move some moment by this share of its size: small against curvature, large against rounding.
NARROW = 3e-5
MAX_TRIALS = 30  # bounds the search for a step's size


class Differences(NamedTuple):
    jacobian: Floats  # (rows, moments, parameters)
    steps: Floats
    settled: bool  # False if some step moved the moments either too much or not at all, as at a jump


def differentiate(
    moments: Callable[[Floats], Floats], theta: Floats, steps: Floats | None = None, smooth: bool = True
) -> Differences:
    """Central differences. `steps` from an earlier call are the first guess, and bound the new ones below.

    Moments that jump, such as a quantile's, get steps so wide that about 2 n^(2/3) rows cross their jump,
    which is Hall and Sheather's (1988) choice for a median.
    """
    with np.errstate(all="ignore"):
        values = moments(theta)
        size = np.linalg.norm(values, axis=0)
        size[size == 0] = 1.0
        wanted, slack = (NARROW, 10.0) if smooth else (min(2.8 * len(values) ** (-1 / 6), 1.0), 1.2)
        guesses = NARROW * np.maximum(np.abs(theta), 1.0) if steps is None else steps
        floors = np.maximum(1e-10 * np.abs(theta), 0.0 if steps is None else 1e-6 * steps)
        jacobian, found, settled = np.zeros((*values.shape, len(theta))), guesses.copy(), True
        for position, floor in enumerate(floors):
            step, low, high = max(guesses[position], floor), 0.0, np.inf
            for _ in range(MAX_TRIALS):
                shift = step * (np.arange(len(theta)) == position)
                above, below = theta + shift, theta - shift
                rise = moments(above) - moments(below)
                change = (np.linalg.norm(rise, axis=0) / size).max()
                if 0 < change < np.inf:
                    jacobian[:, :, position], found[position] = rise / (above - below)[position], step
                if wanted / slack <= change and (change <= wanted * slack or step <= floor):
                    break
                low, high = (step, high) if change < wanted else (low, step)
                factor = 1e-3 if np.isnan(change) else (wanted / change) ** (1 if smooth else 2)
                step = max(step * np.clip(factor, 1e-3, 1e3), floor)
                if not low < step < high:
                    step = max(np.sqrt(low * high), floor)
                if step > 1e18 * guesses[position]:
                    break
            else:
                settled = settled and not jacobian[:, :, position].any()
    return Differences(jacobian, found, settled)


def has_jumps(moments: Callable[[Floats], Floats], theta: Floats, narrow: Differences) -> bool:
    """Whether some moment responds to wide steps in a parameter but not in proportion to narrow ones."""
    if not narrow.settled:
        return True
    flat = ~narrow.jacobian.any(axis=0)
    return bool(flat.any() and (flat & (differentiate(moments, theta, smooth=False).jacobian != 0)).any())
