"""Iterated GMM for a user's moment function, by damped Gauss-Newton steps."""

from collections.abc import Callable

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.inference.variance import system_variance
from momentforest.moments.algebra import full_rank
from momentforest.moments.equations import FunctionEquations, Unidentified
from momentforest.moments.estimate import Estimate, design_of, second_moments

MAX_STEPS = 100  # ends a search that has failed; four times the undamped steps allowed below
#: Newton's method needs few undamped steps. Many mean a drift to infinity, as in a separated logit.
MAX_FULL_STEPS = 25
MAX_REWEIGHTINGS = 30  # bounds the time only, as the estimate of any round is valid
EXACT = 1e-12  # a hundred times the step at which the search stops on a perfect fit
NO_SOLUTION = "the search for a solution of the moment conditions did not converge"
FLAT = "the moments do not determine every parameter (their Jacobian is singular)"


def solve_function(
    equations: FunctionEquations, rows: Ints | None, start: Floats | None, covariance: bool
) -> Estimate:
    """Iterating the weight matrix frees the result from the start and from the moments' units."""
    design = design_of(equations, rows, covariance)
    n = design.n_observations
    rows = np.arange(len(equations.sample)) if rows is None else rows
    problem = _Problem(equations, rows, design.copies)
    theta = np.array(equations.start if start is None else start, dtype=float)
    moments = problem.moments(theta)
    surplus = moments.shape[1] - len(theta)
    if n <= moments.shape[1]:
        raise Unidentified(f"{n} rows are too few for {moments.shape[1]} moments")
    if not np.isfinite(moments).all():
        raise Unidentified("the moments are not finite at the start")

    spread = np.sqrt((1 / design.copies) @ moments**2)
    whiten = np.diag(1 / np.where(spread > 0, spread, 1.0))
    theta, moments, bread = problem.minimize(theta, moments, whiten)
    # The moments of an exact fit are rounding error, which must not serve as a weight matrix.
    reweigh = surplus > 0 and not problem.fits_exactly(theta, moments)
    for _ in range(MAX_REWEIGHTINGS if reweigh else 0):  # every round's estimate is valid, converged or not
        products = second_moments(moments, design)
        if design.n_independent <= moments.shape[1] or not full_rank(products):
            raise Unidentified("some moments are combinations of the others, or outnumber the clusters")
        whiten, previous = np.linalg.inv(np.linalg.cholesky(products)), theta
        theta, moments, bread = problem.minimize(theta, moments, whiten)
        if np.array_equal(theta, previous):
            break

    targets = slice(len(theta) - len(equations.terms), None)
    if not covariance:
        return Estimate(theta, theta[targets], n)
    influence = -moments @ bread.T
    distance = float(np.sum((whiten @ moments.sum(axis=0)) ** 2)) * reweigh if surplus else np.nan
    slopes = bread @ equations.jacobian(theta, rows) * problem.shares[:, None, None]
    variance = system_variance(influence, slopes, design, equations.smooth).of(targets)
    return Estimate(theta, theta[targets], n, variance, influence[:, targets], np.nan, distance, surplus)


class _Problem:
    """The moments of some rows, each multiplied by its row's share of the weight."""

    def __init__(self, equations: FunctionEquations, rows: Ints, copies: Floats) -> None:
        self.equations, self.rows, self.copies = equations, rows, copies
        self.shares = equations.weights[rows] / equations.weights[rows].sum()

    def moments(self, theta: Floats) -> Floats:
        return self.equations.moments(theta, self.rows) * self.shares[:, None]

    def fits_exactly(self, theta: Floats, moments: Floats) -> bool:
        """Whether every moment is as small as rounding the parameters would make it."""
        size = np.maximum(np.abs(theta), np.abs(self.equations.start))
        terms = np.abs(self.equations.jacobian(theta, self.rows)) @ size * self.shares[:, None]
        return bool((np.linalg.norm(moments, axis=0) <= EXACT * np.linalg.norm(terms, axis=0)).all())

    def minimize(self, theta: Floats, moments: Floats, whiten: Floats) -> tuple[Floats, Floats, Floats]:
        """Minimise |whiten @ mean moment|². Also returns the moments there, and (G'WG)⁻¹G'W."""
        # In standard errors: a step too small to take, and one that may fail because of rounding or jumps.
        negligible, forgivable = (1e-7, 1e-2) if self.equations.smooth else (1e-2, 1.0)
        full_steps = 0
        for _ in range(MAX_STEPS):
            slope = whiten @ np.tensordot(self.shares, self.equations.jacobian(theta, self.rows), 1)
            if not np.isfinite(slope).all():
                raise Unidentified("the Jacobian of the moments is not finite")
            inverse, regular = _pseudo_inverse(slope)
            bread = inverse @ whiten
            step = -bread @ moments.sum(axis=0)
            se = np.sqrt((1 / self.copies) @ (moments @ bread.T) ** 2)
            # The last term is rounding, which is all that is left of a perfect fit.
            rounding = 1e-14 * (np.abs(theta) + np.abs(inverse).sum(axis=1))
            found = None
            if (np.abs(step) > negligible * se + rounding).any():
                found = _descend(self.moments, theta, step, whiten, moments)
            if found is None:
                if not regular:
                    raise Unidentified(FLAT)
                if (np.abs(step) > forgivable * se + 100 * rounding).any():
                    break
                return theta, moments, bread
            length, moments = found
            theta = theta + length * step
            full_steps += bool(length == 1 and (np.abs(step) > 0.1 * se).any())
            if full_steps > MAX_FULL_STEPS:
                break
        raise Unidentified(NO_SOLUTION)


def _descend(
    moments_at: Callable[[Floats], Floats], theta: Floats, step: Floats, whiten: Floats, moments: Floats
) -> tuple[float, Floats] | None:
    """A share of the step that lowers the objective, found by bisection, and the moments there."""
    length, short, long = 1.0, 0.0, 1.0
    with np.errstate(all="ignore"):
        current = np.linalg.norm(whiten @ moments.sum(axis=0))
        for _ in range(30):
            trial = moments_at(theta + length * step)
            if np.linalg.norm(whiten @ trial.sum(axis=0)) < current:
                return length, trial
            # Moments that jump are flat in between, and there the step was too short.
            short, long = (length, long) if np.array_equal(trial, moments) else (short, length)
            if short == long:
                break
            length = (short + long) / 2
    return None


def _pseudo_inverse(slope: Floats) -> tuple[Floats, bool]:
    """The least-squares inverse, in whatever units the parameters have, and whether the rank is full."""
    scale = np.linalg.norm(slope, axis=0)
    scale[scale == 0] = 1.0
    left, values, right = np.linalg.svd(slope / scale, full_matrices=False)
    kept = values > 1e-8 * values[0]
    return (right[kept].T / values[kept]) @ left[:, kept].T / scale[:, None], bool(kept.all())
