"""The kernel, the posterior under it, and the gradient of the marginal likelihood.

The outcome is Σ_a basis_a f_a(x) + noise, such as a baseline plus a treatment times its effect, and

    cov(f_a(x), f_b(x')) = B₁[a, b] Σ_j s_j² x_j x'_j + B₂[a, b] exp(−½ |E x − E x'|²).

E scales each input by its relevance and appends a few learnt indices of all inputs. Each B is a sum of
variances along given `roots`. The second part is projected on some centres (Nyström's approximation), which
makes the model a ridge regression on *features*.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack

from momentforest.core.types import Floats, Ints

_JITTER = 1e-4  # far above rounding, so that near-copies among the centres magnify none
_FIXED_PRECISION = 0.25  # of the constants and the guards, for an outcome of unit variance
# The priors' means and standard deviations, chosen by squared error on simulated smooth and flat effects.
_INDEX_SPREADS = np.array([1.0, 0.6])  # one for each index
_SLOPE_SPREAD, _RELEVANCE_SPREAD = 0.35, 1.5
_VARIANCE_MEAN, _VARIANCE_SPREAD = -5.5, 3.0
#: A mode ignores how many ways an index has to fit noise. This is a rough Occam factor for each of its
#: inputs, and the mean square below which an index is too faint to be charged for.
_OCCAM, _FAINT = 0.3, 0.05
_STEP_SIZES = {"slopes": 0.25, "variances": 0.7, "relevances": 0.25, "indices": 0.18, "noise": 0.4}

Gradient = dict[str, Floats]


class Rows(NamedTuple):
    """A regression's rows. `guards` are further regressors, whose slopes do not vary."""

    basis: Floats  # (rows, functions); the first column is constant
    guards: Floats
    outcome: Floats
    weights: Floats
    arms: Ints  # each has a noise of its own

    def take(self, rows: Ints) -> "Rows":
        return Rows._make(each[rows] for each in self)

    def design(self, features: Floats) -> Floats:
        """Each function's features in turn, then their constants, then the guards."""
        return np.hstack([*(each[:, None] * features for each in self.basis.T), self.basis, self.guards])


class Kernel(NamedTuple):
    """All that the marginal likelihood sets is a logarithm, but for the indices."""

    slopes: Floats  # (inputs,): s
    variances: Floats  # (2, roots)
    relevances: Floats  # (inputs,)
    indices: Floats  # (inputs, 2)
    noise: Floats  # (arms,)
    roots: Floats  # (roots, functions)
    centres: Floats  # (centres, inputs)

    @classmethod
    def initial(cls, roots: Floats, centres: Floats, n_arms: int, rng: np.random.Generator) -> "Kernel":
        width = centres.shape[1]
        variances = np.tile(np.r_[-1.0, np.full(len(roots) - 1, -3.0)], (2, 1))
        indices = 0.3 * rng.normal(size=(width, len(_INDEX_SPREADS)))  # at 0 they have no gradient
        noise = np.full(n_arms, -1.0)
        return cls(np.zeros(width), variances, np.full(width, -0.5), indices, noise, roots, centres)

    def _embed(self, x: Floats) -> Floats:
        return np.hstack([x * np.exp(self.relevances), x @ self.indices]) / np.sqrt(x.shape[1])

    def features(self, x: Floats) -> Floats:
        centres = self._embed(self.centres)
        whitening = _inverse_root(_similarity(centres, centres) + _JITTER * np.eye(len(centres)))
        return np.hstack([x / np.sqrt(x.shape[1]), _similarity(self._embed(x), centres) @ whitening.T])

    def whiten(self, rows: Rows) -> Rows:
        """The rows with their weights and noise multiplied in."""
        root = np.sqrt(rows.weights * np.exp(-self.noise[rows.arms]))[:, None]
        return rows._replace(
            basis=root * rows.basis, guards=root * rows.guards, outcome=root[:, 0] * rows.outcome
        )

    def prior(self, size: int) -> tuple[Floats, Floats, Ints]:
        """The precision of a design's coefficients; each B's inverse; (features, functions) their places."""
        inverses: np.ndarray = np.linalg.inv((self.roots.T * np.exp(self.variances)[:, None]) @ self.roots)
        blocks = np.repeat(inverses, [len(self.slopes), len(self.centres)], axis=0)
        blocks[: len(self.slopes)] *= np.exp(-2 * self.slopes)[:, None, None]
        precision, at = (
            _FIXED_PRECISION * np.eye(size),
            np.arange(blocks[:, 0].size).reshape(-1, len(blocks)).T,
        )
        precision[at[:, :, None], at[:, None, :]] = blocks
        return precision, inverses, at

    def posterior(self, gram: Floats, cross: Floats) -> tuple[Floats, Floats, Gradient]:
        """The coefficients' mean and covariance, and the gradient in what sets only their prior."""
        precision, inverses, at = self.prior(len(gram))
        root, blocks, width = (
            _inverse_root(gram + precision),
            (at[:, :, None], at[:, None, :]),
            len(self.slopes),
        )
        covariance = root.T @ root
        mean = covariance @ cross
        squares = covariance[blocks] + mean[at][:, :, None] * mean[at][:, None, :]
        excess = precision[blocks] @ squares - np.eye(
            at.shape[1]
        )  # of the posterior's squares over the prior's
        in_b = np.stack([excess[:width].sum(axis=0), excess[width:].sum(axis=0)]) @ inverses / 2
        variances = np.exp(self.variances) * (self.roots @ in_b * self.roots).sum(axis=2)
        return mean, covariance, {"slopes": np.einsum("jaa->j", excess[:width]), "variances": variances}

    def gradient(self, x: Floats, rows: Rows, worth: float) -> Gradient:
        """Of the log marginal likelihood, in which each row counts as `worth` independent ones."""
        rows, width = self.whiten(rows._replace(weights=worth * rows.weights)), x.shape[1]
        points, centres = self._embed(x), self._embed(self.centres)
        across, among = _similarity(points, centres), _similarity(centres, centres)
        whitening = _inverse_root(among + _JITTER * np.eye(len(centres)))
        curved = across @ whitening.T
        design = rows.design(np.hstack([x / np.sqrt(width), curved]))
        mean, covariance, gradient = self.posterior(design.T @ design, rows.outcome @ design)
        residual, spread = rows.outcome - design @ mean, design @ covariance
        surprise = residual**2 + np.einsum("ij,ij->i", spread, design) - worth
        gradient["noise"] = np.bincount(rows.arms, surprise, len(self.noise)) / 2
        # The chain rule, from the design back through the similarities to the embedded points.
        in_curved = np.zeros_like(curved)
        for function, each in enumerate(rows.basis.T, start=1):
            end = function * (width + len(centres))
            own = slice(end - len(centres), end)
            in_curved += each[:, None] * (residual[:, None] * mean[own] - spread[:, own])
        in_across = in_curved @ whitening
        pull, push = in_across * across, -(whitening.T @ (curved.T @ in_across)) * among
        in_points = pull @ centres - pull.sum(axis=1)[:, None] * points
        in_centres = (
            pull.T @ points + push @ centres - (pull.sum(axis=0) + push.sum(axis=1))[:, None] * centres
        )
        gradient["relevances"] = ((in_points * points).sum(axis=0) + (in_centres * centres).sum(axis=0))[
            :width
        ]
        gradient["indices"] = (
            x.T @ in_points[:, width:] + self.centres.T @ in_centres[:, width:]
        ) / width**0.5
        return gradient

    def _prior_gradient(self) -> Gradient:
        usual, sizes = self.relevances.mean(), (self.indices**2).mean(axis=0)
        return {
            "slopes": -self.slopes / _SLOPE_SPREAD**2,
            "variances": (_VARIANCE_MEAN - self.variances) / _VARIANCE_SPREAD**2,
            "relevances": (usual - self.relevances) / _RELEVANCE_SPREAD**2
            - (usual + 1) / 2 / len(self.slopes),
            "indices": -self.indices * (1 / _INDEX_SPREADS**2 + _OCCAM / (_FAINT + sizes)),
            "noise": -self.noise / 9,
        }

    def climb(self, gradient: Callable[["Kernel"], Gradient], n_steps: int) -> "Kernel":
        """Adam's steps toward the posterior mode. No line search or stopping rule, so no decision to flip."""
        kernel, first, second = self, dict[str, Floats](), dict[str, Floats]()
        for step in range(1, n_steps + 1):
            prior, moved, pace = kernel._prior_gradient(), {}, min(1.0, 2.5 * (1 - (step - 1) / n_steps))
            for name, likelihood in gradient(kernel).items():
                slope = likelihood + prior[name]
                square = (slope**2).mean(axis=0) if name == "indices" else slope**2  # an index moves as one
                first[name] = 0.7 * first.get(name, 0.0) + 0.3 * slope
                second[name] = 0.8 * second.get(name, 0.0) + 0.2 * square
                direction = first[name] / (1 - 0.7**step) / np.sqrt(second[name] / (1 - 0.8**step) + 0.1)
                moved[name] = getattr(kernel, name) + pace * _STEP_SIZES[name] * direction
            kernel = kernel._replace(**moved)
        return kernel


def _similarity(points: Floats, centres: Floats) -> Floats:
    exponent = points @ centres.T
    exponent -= (points**2).sum(axis=1)[:, None] / 2
    exponent -= (centres**2).sum(axis=1) / 2
    return np.exp(exponent, out=exponent)


def _inverse_root(matrix: Floats) -> Floats:
    """R with R'R the inverse of a positive definite matrix."""
    return lapack.dtrtri(cholesky(matrix, lower=True, check_finite=False), lower=1, overwrite_c=1)[0]
