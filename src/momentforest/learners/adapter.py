"""Calling any scikit-learn learner the same way: seeded, weighted, and predicting a conditional mean."""

import sys
from functools import lru_cache
from inspect import signature
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.learners.features import Features

MAX_CLASSES = 20


def check_learner(learner: Any, argument: str = "learner") -> None:
    if isinstance(learner, type):
        raise InputError(f"{argument} must be an instance, not a class; write {learner.__name__}().")
    if not (hasattr(learner, "fit") and (hasattr(learner, "predict") or hasattr(learner, "predict_proba"))):
        raise InputError(
            f"{argument} must be a scikit-learn estimator, with fit and predict methods; got {learner!r}."
        )


class Learner:
    """A user's estimator, or the default for None, and what it needs of its inputs."""

    def __init__(self, estimator: Any, controls: Features) -> None:
        from sklearn.base import is_classifier

        from momentforest.learners.default import DefaultLearner

        estimator = DefaultLearner() if estimator is None else estimator
        self.name = type(_final(estimator)[0]).__name__
        self._is_default = isinstance(estimator, DefaultLearner)
        if self._is_default:
            estimator = _clone(estimator).set_params(categorical=np.flatnonzero(controls.n_levels).tolist())
        self._estimator = estimator
        self._parameters = estimator.get_params() if hasattr(estimator, "get_params") else {}
        self._features = controls.codes if self._is_default else self._features_for(controls)
        has_tags = hasattr(estimator, "__sklearn_tags__")
        self.is_classifier = is_classifier(estimator) if has_tags else hasattr(estimator, "predict_proba")
        if self.is_classifier and not hasattr(estimator, "predict_proba"):
            raise InputError(
                f"{self.name} gives labels but no probabilities; wrap it in CalibratedClassifierCV or "
                "choose a learner with predict_proba."
            )

    def _features_for(self, controls: Features) -> Any:
        if any(type(part).__name__ == "ColumnTransformer" for part in self._parameters.values()):
            return controls.frame
        if controls.complete is controls.with_gaps:
            return controls.complete
        tags = getattr(self._estimator, "__sklearn_tags__", None)
        return controls.with_gaps if tags and tags().input_tags.allow_nan else controls.complete

    @property
    def weight_argument(self) -> str | None:
        """The keyword by which `fit` takes sampling weights, if it does."""
        final, prefix = _final(self._estimator)
        return f"{prefix}sample_weight" if "sample_weight" in signature(final.fit).parameters else None

    @property
    def is_thread_safe(self) -> bool:
        """liblinear and libsvm keep one random generator for the whole process."""
        return not any(
            (isinstance(part, str) and part == "liblinear") or type(part).__module__.startswith("sklearn.svm")
            for part in (self._estimator, *self._parameters.values())
        )

    def fit_predict(
        self,
        target: Floats,
        train: Ints,
        test: Ints,
        weights: Floats | None,
        clusters: Ints | None,
        seed: int,
    ) -> Floats:
        """E[target | controls] on the `test` rows, learned from the `train` rows."""
        estimator, observed = self._seeded(seed), target[train]
        arguments: dict[str, Any] = {}
        if weights is not None and (keyword := self.weight_argument):
            arguments[keyword] = weights[train] / weights[train].mean()
        if clusters is not None and self._is_default:
            arguments["groups"] = clusters[train]
        known, new = self._features.take(train, axis=0), self._features.take(test, axis=0)
        if self.is_classifier:
            values, classes = np.unique(observed, return_inverse=True)
            estimator.fit(known, classes, **arguments)
            return np.asarray(estimator.predict_proba(new), dtype=np.float64) @ values
        estimator.fit(known, observed, **arguments)
        return np.asarray(estimator.predict(new), dtype=np.float64).reshape(len(test))

    def _seeded(self, seed: int) -> Any:
        """A fresh copy in which every part that would use global randomness has a seed."""
        estimator = _clone(self._estimator)
        unseeded = [
            key for key, part in self._parameters.items() if key.endswith("random_state") and part is None
        ]
        if unseeded:
            estimator.set_params(**{key: seed + position for position, key in enumerate(unseeded)})
        for key, part in self._parameters.items():  # splitters, such as cv=KFold(shuffle=True)
            if hasattr(part, "get_n_splits") and getattr(part, "random_state", 0) is None:
                estimator.get_params()[key].random_state = seed
        return estimator


def _clone(estimator: Any) -> Any:
    from sklearn.base import clone

    return clone(estimator, safe=False)


def _final(estimator: Any) -> tuple[Any, str]:
    """The estimator inside pipelines and searches, and the prefix that routes an argument of `fit` to it."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        final, prefix = _final(last)
        return final, f"{name}__{prefix}"
    if type(estimator).__name__.endswith("SearchCV"):
        return _final(estimator.estimator)
    return estimator, ""


def thread_pools() -> ThreadpoolController:
    """The loaded BLAS and OpenMP libraries. Finding them is slow, so it is redone only after an import."""
    return _thread_pools(len(sys.modules))


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    return ThreadpoolController()
