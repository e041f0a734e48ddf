"""Linearising a conditional quantile near cross-fitted guesses of it and of the density there.

With a guess q and a density f, the working outcome q + (τ − 1{y < q}) / f has the conditional quantile for
its mean, up to products of the guesses' errors. A forest of it is a forest of means.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.learners.features import Features
from momentforest.learners.folds import draw_folds
from momentforest.learners.products.bins import learn_bins
from momentforest.learners.products.folds import LEAST_ROWS, held_out_fit, regression, search_folds
from momentforest.moments._quantile_regression import kernel, regress_quantile, score
from momentforest.moments.algebra import centred, gram, independent, standardize

N_FOLDS = 5  # as DML's default
LEAST_SCALE = 0.2  # of the noise, against its average; bounds a row's density
TAIL = 0.01  # of the outcomes at each end, which are clipped for learning, so that outliers cannot lead


class Guess(NamedTuple):
    working: Floats
    density: Floats
    near: Floats  # each row's part in that density; NaN if ties leave none


def guess_quantiles(
    outcome: Floats,
    treatments: Floats,
    arms: Ints | None,
    features: Features,
    design: Design,
    share: float,
    seed: int,
    n_jobs: int,
) -> Guess:
    """`features` hold the treatment and the adjusters."""
    weights, rng = design.weights, np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
    folds = draw_folds(len(outcome), min(N_FOLDS, design.n_units), rng, design.groups, arms)
    bins, key = learn_bins(features.codes, features.n_levels), int(rng.integers(2**31))
    places = bins.locate(features.codes)

    def learn(target: Floats, precision: Floats | float = 1.0) -> Floats:
        """Its conditional mean by a sum of products, from the other folds."""
        if len(target) < LEAST_ROWS or np.ptp(target) == 0:
            return np.full(len(target), target.mean())
        problem, offset, factor = regression(places, target, weights * precision, design.groups)
        return offset + factor * held_out_fit(search_folds(problem, bins, folds, key, n_jobs), problem, folds)

    tail = min(TAIL, share / 4, (1 - share) / 4)
    location = learn(outcome.clip(*np.quantile(outcome, [tail, 1 - tail])))
    # The square root of a residual's size has light tails, so it is learned well even from outliers.
    scale = learn(np.sqrt(np.abs(outcome - location))).clip(0) ** 2
    scale = np.maximum(scale / scale.mean(), LEAST_SCALE) if scale.any() else np.ones(len(scale))
    ones, treatments = np.ones(len(outcome)), centred(treatments, weights)
    basis = np.column_stack([ones, treatments, location, scale, scale[:, None] * treatments])
    n = len(outcome) / np.mean(weights**2) / (1 if arms is None else arms.max() + 1)

    def combine(columns: Floats) -> Guess:
        quantile = columns @ regress_quantile(columns, outcome, weights / scale, share)
        near = kernel((outcome - quantile) / scale, weights, share, n) / scale
        density = _density(near, np.column_stack([ones, treatments]), scale, weights)
        return Guess(quantile + score(outcome - quantile, share) / density, density, near)

    if np.isnan((first := combine(basis)).near).any():
        return first
    # A Newton step finds what location and scale miss. At the 0.1 quantile of simulated exponential noise,
    # it cut an average's bias from 1.2 standard errors to 0.35.
    return combine(np.column_stack([basis, learn(first.working, first.density**2)]))


def _density(near: Floats, basis: Floats, scale: Floats, weights: Floats) -> Floats:
    """The mean of `near`, as the inverse scale times a log-linear function of the basis and the log scale.

    The penalty is a prior that each column moves the log density by about a half, so an empty arm gets some.
    """
    if np.isnan(near).any():
        return near
    columns = standardize(np.column_stack([basis, np.log(scale)]), weights).columns
    columns = columns[:, independent(gram(columns, columns, weights))]
    height = (near * scale).max()
    inside, penalty = near * scale / height, np.r_[0.0, np.full(columns.shape[1] - 1, 4.0)]
    theta = np.r_[np.log(np.average(inside, weights=weights)), 0 * penalty[1:]]
    for _ in range(50):
        mean = np.exp(columns @ theta)
        slope = (weights * (inside - mean)) @ columns - penalty * theta
        step = np.linalg.solve((columns.T * weights * mean) @ columns + np.diag(penalty), slope)
        theta += step / max(np.abs(columns @ step).max(), 1.0)
        if np.abs(step).max() < 1e-10:
            break
    return np.asarray(height * np.exp(columns @ theta) / scale)
