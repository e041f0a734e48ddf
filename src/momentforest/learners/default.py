"""A nuisance learner for ordinary tables that needs no tuning."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize
from momentforest.data.encoding import learn_encoding
from momentforest.data.tables import as_features
from momentforest.learners._candidates import (
    Candidate,
    Part,
    boost,
    fit_smooth_candidates,
    gaussian_process,
    search_products,
)
from momentforest.learners.folds import draw_folds
from momentforest.learners.scaling import Scaling

N_PARTS = 3  # the fewest that leave each candidate most of the rows; time grows with it
ONE_HOLDOUT_ROWS = 30_000  # from here on, a held-out tenth gives a squared error to within 3%
FEWEST_ROWS = 12  # four to a part; with fewer, the prediction is the mean
PREDICTION_ROWS = 20_000  # at a time, which only bounds memory
#: These take most of the time. Each goes on to the other splits only if, on the first, it lowers the blend's
#: squared error by `LEAST_GAIN`, and by more than the 2 / rows that Akaike charges for its weight.
SLOW: dict[str, Callable[[Part, Part, Scaling, bool, int], Candidate]] = {
    "search": search_products,
    "boosting": boost,
}
LEAST_GAIN = 0.002


class DefaultLearner(RegressorMixin, BaseEstimator):
    """A blend of a constant, ridge regression, a sparse additive model, two sums of products and boosting.

    The rows are split in three. Every candidate is fitted to each two thirds and tuned on the rest, and the
    blend takes the non-negative weights that predict the held-out rows best. For a target with two values
    the candidates are logistic, so that predictions stay strictly between them. Text columns, gaps and
    unscaled numbers need no preparation. Products are of up to three columns or curves of them: "products"
    finds them by forward selection, and "search" by the forest's Bayesian search.

    Parameters
    ----------
    categorical : sequence of str or int
        Columns of numbers that are labels: names for a DataFrame, positions for an array.
    random_state : int, optional
        The seed of the split.
    smooth : bool, default False
        Add the forest's Gaussian process, "smooth", for targets that are curved in an index of many columns.

    Attributes
    ----------
    blend_ : Series
        Each candidate's weight.
    """

    def __init__(
        self,
        categorical: Sequence[str] | Sequence[int] = (),
        random_state: int | None = None,
        smooth: bool = False,
    ) -> None:
        self.categorical = categorical
        self.random_state = random_state
        self.smooth = smooth

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> "DefaultLearner":
        """Learn E[y | X]. Rows that share a value of `groups` are held out together."""
        self._encoding, is_label, X = None, None, as_features(X)
        if isinstance(X, pd.DataFrame):
            X = X.rename(columns=str)
            self._encoding, X = learn_encoding(X, list(X.columns), [str(name) for name in self.categorical])
            is_label = self._encoding.n_levels > 0
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_all_finite="allow-nan", y_numeric=True)
        if is_label is None:
            is_label = np.isin(np.arange(X.shape[1]), self.categorical)
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
        if weights.shape != y.shape or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
            raise InputError("sample_weight must hold one non-negative number per row, not all zero.")
        used = weights > 0
        clusters = None if groups is None else factorize(pd.Series(np.asarray(groups)[used]))[0]
        X, y, weights = X[used], y[used].astype(np.float64), weights[used] / weights[used].mean()

        low, high = y.min(), y.max()
        binary = bool(low < high and ((y == low) | (y == high)).all())
        self._offset, self._scale = (low, high - low) if binary or low == high else (y.mean(), y.std())
        self._scaling = Scaling(X, is_label)
        target = (y - self._offset) / (self._scale or 1.0)
        with config_context(skip_parameter_validation=True):  # the settings are ours, and checks are slow
            self._blend(self._scaling.transform(X), target, weights, clusters, binary)
        return self

    def _blend(self, X: Floats, y: Floats, weights: Floats, clusters: Ints | None, binary: bool) -> None:
        n_units = len(y) if clusters is None else int(clusters.max()) + 1
        self._mean, self._members = float(np.average(y, weights=weights)), []
        self.blend_ = pd.Series({"constant": 1.0})
        rng = np.random.default_rng(self.random_state or 0)
        if n_units < FEWEST_ROWS and (clusters is None or n_units < N_PARTS):
            return
        large = len(y) >= ONE_HOLDOUT_ROWS and n_units >= 100
        parts = draw_folds(len(y), 10 if large else N_PARTS, rng, clusters, y.astype(int) if binary else None)
        held = [parts == part for part in range(1 if large else N_PARTS)]
        held = [rows for rows in held if np.ptp(y[~rows]) > 0]
        if not held or not X.shape[1]:
            return
        splits = [
            (Part(X[~rows], y[~rows], weights[~rows]), Part(X[rows], y[rows], weights[rows])) for rows in held
        ]
        seed = int(rng.integers(2**31))
        candidates = fit_smooth_candidates(splits, self._scaling, binary, seed)
        errors = {name: _errors(models, splits) for name, models in candidates.items()}
        slow = SLOW | {"smooth": gaussian_process} if self.smooth else SLOW
        for name, fit in slow.items():
            models = [fit(*splits[0], self._scaling, binary, seed)]
            trial = _errors(models, splits)
            if _gain(trial, list(errors.values())) > max(LEAST_GAIN, 2 / len(trial)):
                models += [fit(*split, self._scaling, binary, seed) for split in splits[1:]]
                candidates[name], errors[name] = models, _errors(models, splits)
        shares = _simplex_weights(np.column_stack(list(errors.values())))
        self.blend_ = pd.Series(shares, index=list(errors))
        for name in slow:
            self.blend_[name] = self.blend_.get(name, 0.0)
        self._members = [
            (self.blend_[name] / len(models), model)
            for name, models in candidates.items()
            for model in models
            if self.blend_[name] > 0
        ]

    def predict(self, X: Any) -> Floats:
        """The conditional mean; for a 0/1 target, the probability of 1."""
        check_is_fitted(self, "blend_")
        X = as_features(X)
        if self._encoding is not None and isinstance(X, pd.DataFrame):
            X = self._encoding.encode(X.rename(columns=str))
        X = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        predictions = np.full(len(X), 0.0 if self._members else self._mean)
        for start in range(0, len(X), PREDICTION_ROWS):
            rows = slice(start, start + PREDICTION_ROWS)
            scaled = self._scaling.transform(X[rows])
            predictions[rows] += sum(weight * model.predict(scaled) for weight, model in self._members)
        return self._offset + self._scale * predictions


def _errors(models: list[Candidate], splits: list[tuple[Part, Part]]) -> Floats:
    """Weighted held-out errors, split after split, for as many splits as there are models."""
    return np.concatenate(
        [
            np.sqrt(test.weights) * (model.predict(test.features) - test.target)
            for model, (_, test) in zip(models, splits, strict=False)
        ]
    )


def _gain(newcomer: Floats, others: list[Floats]) -> float:
    """The share of the best blend's squared error that one more candidate saves, on the rows it predicted."""
    errors = np.column_stack([*(each[: len(newcomer)] for each in others), newcomer])
    before, after = (np.sum((each @ _simplex_weights(each)) ** 2) for each in (errors[:, :-1], errors))
    return float(1 - after / before) if before > 0 else 0.0


def _simplex_weights(errors: Floats) -> Floats:
    """Non-negative weights that sum to one and give (rows, candidates) errors the least sum of squares."""
    # The minimiser of |Ew|² + (Σw − 1)² over w ≥ 0 is a multiple of the one on the simplex.
    system = np.vstack([errors / np.sqrt(len(errors)), np.ones(errors.shape[1])])
    weights = nnls(system, np.append(np.zeros(len(errors)), 1.0))[0]
    return weights / weights.sum()
