"""Nuisance learners quick enough for hundreds of thousands of fits."""

from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn import config_context
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, enet_path
from sklearn.tree import DecisionTreeRegressor

import momentforest as mf
from momentforest.core.types import Floats


class PostLasso:
    """The lasso at the plug-in penalty of Belloni, Chernozhukov and Hansen, then a refit on what it selects.

    The penalty needs no cross-validation. The refit is least squares, or a logit for a 0/1 target.
    """

    def fit(self, x: Floats, y: Floats, sample_weight: Floats | None = None) -> "PostLasso":
        n, p = x.shape
        weights = np.ones(n) if sample_weight is None else sample_weight / sample_weight.mean()
        root = np.sqrt(weights)
        columns, target = (x - weights @ x / n) * root[:, None], (y - weights @ y / n) * root
        columns = np.asfortranarray(columns / np.sqrt(np.einsum("ij,ij->j", columns, columns) / n))
        # The noise level comes from a regression on the five columns most correlated with the target.
        best = columns[:, np.argsort(-np.abs(target @ columns), kind="stable")[:5]]
        noise = np.std(target - best @ np.linalg.solve(best.T @ best, target @ best))
        penalty = 1.1 * noise * NormalDist().inv_cdf(1 - 0.05 / (p * np.log(n))) / np.sqrt(n)
        with config_context(skip_parameter_validation=True):
            slopes = enet_path(
                columns, target, l1_ratio=1, alphas=[penalty], precompute=False, check_input=False
            )[1]
        self.selected_, self.binary_ = np.flatnonzero(slopes), bool(((y == 0) | (y == 1)).all())
        design = self._design(x)
        if self.binary_:
            self.coef_ = _logit(design, y, weights)
        else:
            self.coef_ = np.linalg.solve((design.T * weights) @ design, (weights * y) @ design)
        return self

    def predict(self, x: Floats) -> Floats:
        index = self._design(x) @ self.coef_
        return expit(index) if self.binary_ else index

    def _design(self, x: Floats) -> Floats:
        return np.column_stack([np.ones(len(x)), x[:, self.selected_]])


def _logit(design: Floats, y: Floats, weights: Floats) -> Floats:
    """Newton's method, with a trace of ridge so that separated data still give finite coefficients."""
    coefficients, ridge = np.zeros(design.shape[1]), 0.01 * np.eye(design.shape[1])
    for _ in range(25):
        chance = expit(design @ coefficients)
        curvature = (design.T * (weights * chance * (1 - chance))) @ design + ridge
        step = np.linalg.solve(curvature, (weights * (y - chance)) @ design - ridge @ coefficients)
        coefficients += step
        if step @ step < 1e-4:
            break
    return coefficients


def make_learner(name: str, **options: Any) -> Any:
    match name:
        case "lasso":
            return PostLasso()
        case "least_squares":
            return LinearRegression()
        case "boosting":
            return HistGradientBoostingRegressor(**options)
        case "forest":
            return mf.MomentForestRegressor(**options)
        case "tree":  # grown until it repeats every outcome that it has seen
            return {"outcome": DecisionTreeRegressor(max_features=0.5), "treatment": PostLasso()}
    raise KeyError(f"There is no learner {name!r}.")
