"""How much likelier a dose is for rows of each kind than for all rows: π(dose | x) / f(dose).

Learners sum up a row in a few numbers: its dose's mean and spread, and its chance of each common value. The
doses' overall distribution is then tilted by those, as in a multinomial logit. That holds a normal dose with
any mean and variance, and also follows doses that are bounded, skewed, heaped or few.
"""

from typing import NamedTuple

import numpy as np

from momentforest.analysis.doses._learning import Adjustment
from momentforest.analysis.doses._scale import Scale
from momentforest.core.types import Floats, Ints
from momentforest.moments.algebra import centred

N_CELLS = 40  # over which a row's density is summed
#: The log density is a cubic in the dose, or else has these bends, as where a kind of row has a least dose.
BENDS = (0, 11)
PRICE = 1.0  # of a coefficient, in log likelihood: Akaike's
RIDGE = 0.1  # on each standardised coefficient, in rows; it keeps them finite where kinds of row never meet
MAX_ROWS = 20_000  # from which the tilt's few dozen coefficients are estimated
#: A summary takes part if it explains more than chance would once in 20 times. Others only add noise.
CRITICAL = 1.645


class Density(NamedTuple):
    own: Floats  # (rows,): the ratio at each row's own dose
    asked: Floats  # (rows, doses)


def relative_density(adjustment: Adjustment, scale: Scale, dose: Floats, doses: Floats) -> Density:
    from scipy.special import logsumexp

    weights = adjustment.design.weights
    traits = _summaries(adjustment, scale, dose)
    if not traits.shape[1]:
        return Density(np.ones(len(dose)), np.ones((len(dose), len(doses))))
    traits = np.column_stack([np.ones(len(dose)), _whitened(traits, weights)])
    # Each cell stands at one of its rows' doses.
    edges = scale.rest[np.linspace(0, len(scale.rest), N_CELLS, False).astype(int)] if scale.rest.size else []
    edges = np.unique(edges)
    apart = np.isin(dose, scale.apart)
    cells = np.where(
        apart, np.searchsorted(scale.apart, dose) + len(edges) + 1, np.searchsorted(edges, dose, "right")
    )
    cells = np.unique(cells, return_inverse=True)[1]
    order, sizes = np.lexsort((dose, cells)), np.bincount(cells)
    points, mass = dose[order[sizes.cumsum() - (sizes + 1) // 2]], np.bincount(cells, weights) / weights.sum()
    some, fits = np.linspace(0, len(dose) - 1, min(len(dose), MAX_ROWS)).astype(int), []
    counted = weights[some] * scale.n_assigned / len(dose)  # a cluster's one dose is one observation
    for n_bends in BENDS:
        shapes = _shapes(scale, points, mass, np.r_[points, dose, doses], n_bends)
        tilt, likelihood = _tilt(traits[some], shapes[: len(points)], cells[some], np.log(mass), counted)
        fits.append((likelihood - PRICE * tilt[1:].size, tilt, shapes))
    _, tilt, shapes = max(fits, key=lambda each: each[0])
    at_points, at_own, at_asked = np.split(shapes, [len(points), len(points) + len(dose)])
    slopes = traits @ tilt
    total = logsumexp(slopes @ at_points.T, axis=1, b=mass)
    # At each dose the ratio averages one over the rows.
    shares = weights[some, None] / weights[some].sum()

    def mean_at(shape: Floats) -> Floats:
        return np.asarray(logsumexp(slopes[some] @ shape.T - total[some, None], axis=0, b=shares))

    own = (slopes * at_own).sum(axis=1) - total - mean_at(at_points)[cells]
    asked = slopes @ at_asked.T - total[:, None] - mean_at(at_asked)
    return Density(np.exp(own.clip(-50, 50)), np.exp(asked.clip(-50, 50)))


def _summaries(adjustment: Adjustment, scale: Scale, dose: Floats) -> Floats:
    """(rows, any): numbers in which a row's log density is about linear."""
    weights, columns = adjustment.design.weights, [np.empty((len(dose), 0))]

    def informative(guess: Floats, target: Floats) -> bool:
        guess, target = centred(np.column_stack([guess, target]), weights).T
        products = np.bincount(adjustment.design.units, weights * guess * target)
        return bool(products.sum() > CRITICAL * np.linalg.norm(products))

    for value in scale.common:
        chance = adjustment.mean(1.0 * (dose == value)).clip(0.002, 0.998)
        if informative(chance, 1.0 * (dose == value)):
            columns.append(np.log(chance)[:, None])
    dose = (dose - dose.mean()) / dose.std()
    mean = adjustment.mean(dose)
    for codes in adjustment.hidden.values():
        mean = mean + _from_mates(dose - mean, codes)
    mean = mean.clip(dose.min(), dose.max()) * informative(mean, dose)
    if mean.any():
        columns += [mean[:, None], mean[:, None] ** 2]
    distance = np.abs(dose - mean)
    spread = np.maximum(adjustment.mean(distance), distance.mean() / 4)
    if informative(spread, distance):
        columns += [np.column_stack([spread**-2, mean / spread**2, np.log(spread)])]
    return np.hstack(columns)


def _from_mates(left: Floats, codes: Ints) -> Floats:
    """What the other rows of its level say of a row's value, shrunk as for a random effect."""
    mates, sums = np.bincount(codes)[codes] - 1, np.bincount(codes, left)[codes] - left
    shared = np.clip((left @ sums) / max(mates.sum(), 1) / max(np.mean(left**2), 1e-300), 0, 0.999)
    return np.asarray(shared * sums / (1 - shared + shared * mates))


def _whitened(columns: Floats, weights: Floats) -> Floats:
    """Uncorrelated columns of mean zero and variance one, with the same span."""
    columns, shares = centred(columns, weights), weights / weights.sum()
    size = np.sqrt(shares @ columns**2)
    columns = columns / np.where(size > 0, size, 1.0)
    sizes, axes = np.linalg.eigh((columns.T * shares) @ columns)
    return np.asarray(columns @ axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8]))


def _shapes(scale: Scale, points: Floats, mass: Floats, doses: Floats, n_bends: int) -> Floats:
    """(doses, any): the ways in which a density may tilt. The first doses are the `points`."""
    x = (doses.clip(points.min(), points.max()) - mass @ points) / np.ptp(points)
    bends = np.quantile(x[: len(points)], np.arange(1, n_bends + 1) / (n_bends + 1))
    hinges = np.maximum(x[:, None] - bends, 0)
    columns = np.column_stack([x, x**2, hinges if n_bends else x**3, doses[:, None] == scale.common])
    return _whitened(columns, np.r_[mass, np.zeros(len(doses) - len(mass))])


def _tilt(
    traits: Floats, shapes: Floats, cells: Ints, offset: Floats, weights: Floats
) -> tuple[Floats, float]:
    """The logit's (traits, shapes) coefficients, by Newton's method, and its log likelihood."""
    from scipy.special import log_softmax

    p, q = traits.shape[1], shapes.shape[1]
    pairs = (traits[:, :, None] * traits[:, None]).reshape(len(traits), -1) * weights[:, None]
    squares = (shapes[:, :, None] * shapes[:, None]).reshape(len(shapes), -1)

    def judged(tilt: Floats) -> tuple[float, Floats]:
        logs = log_softmax(offset + traits @ tilt @ shapes.T, axis=1)
        return weights @ logs[np.arange(len(cells)), cells] - RIDGE * (tilt**2).sum() / 2, np.exp(logs)

    tilt = np.zeros((p, q))
    value, chances = judged(tilt)
    for _ in range(50):
        expected = chances @ shapes
        gradient = (traits.T * weights) @ (shapes[cells] - expected) - RIDGE * tilt
        spread = chances @ squares - (expected[:, :, None] * expected[:, None]).reshape(len(cells), -1)
        hessian = (pairs.T @ spread).reshape(p, p, q, q).swapaxes(1, 2).reshape(p * q, p * q)
        step = np.linalg.solve(hessian + RIDGE * np.eye(p * q), gradient.ravel()).reshape(p, q)
        if (gradient * step).sum() < 1e-8:
            return tilt + step, value
        while (trial := judged(tilt + step))[0] < value and np.abs(step).max() > 1e-9:
            step /= 2
        tilt, (value, chances) = tilt + step, trial
    return tilt, value
