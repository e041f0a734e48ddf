"""Maximum likelihood in one linear index, by Newton's method."""

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.inference.variance import robust_variance
from momentforest.moments.algebra import full_rank, gram, independent, standardize
from momentforest.moments.equations import IndexEquations, Unidentified
from momentforest.moments.estimate import Estimate, count, design_of

MAX_STEPS = 60  # a regular fit needs about ten; a separated index gains 1 a step and rounds off by 40
SEPARATED = "some outcomes are predicted perfectly (separation), so the likelihood has no maximum"


class _Separated(Unidentified):
    def __init__(self, step: Floats) -> None:
        super().__init__(SEPARATED)
        self.step = step  # the last one, along which the coefficients run off


def solve_index(
    equations: IndexEquations, rows: Ints | None, start: Floats | None, covariance: bool
) -> Estimate:
    chosen = slice(None) if rows is None else rows
    outcome, weights = equations.outcome[chosen], equations.weights[chosen]
    if not outcome.any() or (equations.binary and outcome.all()):
        raise Unidentified("the outcome takes one value only")
    design, back, constant = standardize(equations.regressors[chosen], weights)
    targets = slice(design.shape[1] - len(equations.terms), None)
    kept = independent(gram(design, design, weights))
    if not kept[targets].all():
        raise Unidentified("a regressor is constant or a combination of others")
    shares = weights / weights.sum()

    coefficients: Floats = np.zeros(design.shape[1])
    if start is not None and kept.all():
        coefficients[:] = np.linalg.solve(back, start)
    elif constant is not None and not equations.binary:
        coefficients[constant] = np.log(shares @ outcome)
    design, back = design[:, kept], back[:, kept]
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            coefficients, score, curvature = _maximize(equations, design, outcome, shares, coefficients[kept])
        except _Separated as failure:
            refusal, names = (
                Unidentified(SEPARATED),
                np.array([*equations.nuisance_names, *equations.terms], object),
            )
            refusal.culprits = tuple(
                names[kept][_separating(design, outcome, equations.binary, failure.step)]
            )
            raise refusal from None

    parameters, n = back @ coefficients, count(equations, rows)
    if not covariance:
        return Estimate(parameters, parameters[targets], n)
    if n <= design.shape[1]:
        raise Unidentified(f"{n} rows are too few for {design.shape[1]} parameters")
    # At the maximum, the fit is least squares of the Pearson residuals on these regressors.
    root = np.sqrt(np.maximum(curvature, 1e-200))[:, None]
    regressors, residuals = design * root, score[:, None] / root
    lever = (
        regressors @ np.linalg.solve(gram(regressors, regressors, shares), back[targets].T) * shares[:, None]
    )
    variance = robust_variance(lever, residuals, regressors, weights, design_of(equations, rows))
    return Estimate(parameters, parameters[targets], n, variance, lever * residuals)


def _maximize(
    equations: IndexEquations, design: Floats, outcome: Floats, shares: Floats, coefficients: Floats
) -> tuple[Floats, Floats, Floats]:
    """The maximiser, the rows' scores there, and minus their curvatures.

    Convergence is judged by the index, not the likelihood. Under separation the likelihood levels
    off, but the index of the separated rows keeps moving until the Hessian is singular.
    """
    index, step = design @ coefficients, coefficients
    level, score, curvature = equations.likelihood(index, outcome)
    for _ in range(MAX_STEPS):
        hessian = (design.T * (shares * curvature)) @ design
        if not full_rank(hessian) or (equations.binary and (index * (outcome - 0.5) > 0).all()):
            break
        step = np.linalg.solve(hessian, (shares * score) @ design).astype(np.float64, copy=False)
        change = design @ step
        if (np.abs(change) <= 1e-9 * (1 + np.abs(index))).all():
            return coefficients + step, score, curvature
        floor = shares @ level - 1e-12 * (shares @ np.abs(level))
        for length in 0.5 ** np.arange(40):
            level, score, curvature = equations.likelihood(index + length * change, outcome)
            if shares @ level >= floor:
                break
        coefficients, index = coefficients + length * step, index + length * change
    raise _Separated(step)


def _separating(design: Floats, outcome: Floats, binary: bool, step: Floats) -> Bools:
    """The standardised columns that separate the outcomes alone, or else those that run off together."""
    positive, zero, varies = design[outcome > 0], design[outcome == 0], np.ptp(design, axis=0) > 0
    alone = (zero.max(axis=0, initial=-np.inf) <= positive.min(axis=0)) | (
        zero.min(axis=0, initial=np.inf) >= positive.max(axis=0)
    )
    alone &= varies & (binary or np.ptp(positive, axis=0) == 0)
    speed = np.abs(step) * varies
    return alone if alone.any() else speed > 0.1 * speed.max()
