import numpy as np
import pytest
from scipy.optimize import minimize

from momentforest.forest.components.stacking import STACKING, stack


def problem(seed, precision):
    """Similar candidates for one noisy truth, with squared errors in units of 1 / precision."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=40)
    fits = truth + 0.3 * np.cumsum(rng.normal(size=(12, 40)), axis=0) - 0.3 * rng.normal(size=40)
    return precision * fits @ fits.T, precision * fits @ truth, rng.uniform(0.3, 3, 12)


def objective(weights, quadratic, linear, prior):
    own, joint = weights @ (np.diag(quadratic) - 2 * linear), weights @ (quadratic @ weights - 2 * linear)
    return (1 - STACKING) * own + STACKING * joint + weights @ np.log(np.maximum(weights, 1e-300) / prior)


@pytest.mark.parametrize("precision", [0.01, 1.0, 100.0])
@pytest.mark.parametrize("seed", range(3))
def test_no_general_optimiser_finds_better_weights(seed, precision):
    given = problem(seed, precision)
    simplex = {"bounds": [(1e-12, 1)] * 12, "constraints": {"type": "eq", "fun": lambda w: w.sum() - 1}}
    peer = minimize(
        lambda w: objective(w, *given) / (1 + precision), np.full(12, 1 / 12), tol=1e-12, **simplex
    )
    weights = stack(*given)
    assert objective(weights, *given) <= objective(peer.x / peer.x.sum(), *given) + 1e-9
    assert weights == pytest.approx(peer.x, abs=1e-3)


@pytest.mark.parametrize("precision", [1.0, 1e3, 1e6])
@pytest.mark.parametrize("seed", range(5))
def test_rounding_in_the_losses_stays_rounding(seed, precision):
    quadratic, linear, prior = problem(seed, precision)
    nudged = stack(np.nextafter(quadratic, np.inf), np.nextafter(linear, 0), prior)
    assert nudged == pytest.approx(stack(quadratic, linear, prior), abs=1e-12 * (1 + precision))


def test_without_noise_the_exact_candidate_takes_all():
    fits = np.random.default_rng(0).normal(size=(5, 30))
    assert stack(1e16 * fits @ fits.T, 1e16 * fits @ fits[2], np.ones(5)) == pytest.approx(np.eye(5)[2])
