"""The moment forest for a conditional mean, as a scikit-learn regressor."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from momentforest.core.blas import one_blas_thread
from momentforest.core.errors import InputError
from momentforest.core.types import Floats
from momentforest.data.columns import is_categorical
from momentforest.data.encoding import Encoding, learn_encoding
from momentforest.data.tables import as_features
from momentforest.data.times import holds_times
from momentforest.forest.components.blend import learn
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import mean_rows
from momentforest.forest.engine.space import Space


class MomentForestRegressor(RegressorMixin, BaseEstimator):
    """A tuned forest about an additive trend, for E[y | X]: a nuisance learner for `DML`.

    It takes gaps, and in a DataFrame text and category columns, as they are. Predictions stay within
    the range of the training outcomes, so those of a 0/1 outcome are probabilities.

    Parameters
    ----------
    n_trees, min_leaf, max_features, honest, trend, n_jobs
        As for `MomentForest`. Honesty costs accuracy, and cross-fitting does not need it.
    random_state : int, RandomState or None
    """

    encoding_: Encoding | None

    def __init__(
        self,
        n_trees: int = 50,
        min_leaf: int | None = None,
        max_features: int | float | None = 0.5,
        honest: bool = False,
        trend: bool = True,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_trees = n_trees
        self.min_leaf = min_leaf
        self.max_features = max_features
        self.honest = honest
        self.trend = trend
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @one_blas_thread
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "MomentForestRegressor":
        X = as_features(X)
        labelled = isinstance(X, pd.DataFrame) and any(
            is_categorical(column) or holds_times(column) for _, column in X.items()
        )
        self.encoding_, values = learn_encoding(_named(X), list(_named(X)), ()) if labelled else (None, X)
        checks = {"dtype": np.float64, "ensure_all_finite": "allow-nan", "y_numeric": True}
        values, y = validate_data(
            self, pd.DataFrame(values, columns=X.columns) if labelled else X, y, **checks
        )
        weights = _row_weights(sample_weight, len(values))
        used, y = weights > 0, np.asarray(y, dtype=np.float64)
        if used.sum() < 2:
            raise InputError(
                f"A forest needs at least 2 rows whose weight is not zero; got n_samples={used.sum()}."
            )
        n_levels = self.encoding_.n_levels if self.encoding_ else np.zeros(values.shape[1], np.int64)
        given = {
            name: getattr(self, name) for name in ("n_trees", "min_leaf", "max_features", "honest", "trend")
        }
        options = replace(Options.for_regression(int(used.sum())), **given).for_size(int(used.sum()))
        key = int(check_random_state(self.random_state).randint(2**31 - 1))
        rows, space = mean_rows(y[used, None], weights[used]), Space(values[used], n_levels)
        self.predictor_ = learn(Engine(rows, space, options, key, self.n_jobs or 1)).for_prediction()
        self.range_ = (y[used].min(), y[used].max())
        return self

    @one_blas_thread
    def predict(self, X: Any) -> Floats:
        check_is_fitted(self)
        X = as_features(X)
        if self.encoding_ is not None:
            validate_data(self, X, reset=False, skip_check_array=True)
            values = self.encoding_.encode(_named(pd.DataFrame(X)))
        else:
            values = validate_data(self, X, reset=False, dtype=np.float64, ensure_all_finite="allow-nan")
        return np.clip(self.predictor_.predict(values, self.n_jobs or 1)[:, 0], *self.range_)


def _row_weights(given: Any, n_rows: int) -> Floats:
    """scikit-learn's `sample_weight`: nothing, one number for all rows, or one for each."""
    if given is None or isinstance(given, Real):
        given = np.full(n_rows, 1.0 if given is None else given)
    weights = check_array(
        given, ensure_2d=False, dtype=np.float64, ensure_non_negative=True, input_name="sample_weight"
    )
    if weights.shape != (n_rows,):
        raise InputError(
            f"sample_weight must hold one number for each of {n_rows} rows; got {weights.shape}."
        )
    return weights


def _named(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=str)
