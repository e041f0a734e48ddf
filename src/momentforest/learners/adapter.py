"""Calling any scikit-learn learner the same way: seeded, weighted, and predicting a conditional mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.learners import _composites as composites
from momentforest.learners import _routing as routing
from momentforest.learners.features import Features

MAX_CLASSES = 20  # as many as a treatment may have arms


def check_learner(learner: Any, argument: str = "learner") -> None:
    if isinstance(learner, type):
        raise InputError(f"{argument} must be an instance, not a class; write {learner.__name__}().")
    # Stacks and searches show their methods only once fitted, so the class is asked as well.
    predicts = any(
        hasattr(each, method) for each in (learner, type(learner)) for method in ("predict", "predict_proba")
    )
    if not (hasattr(learner, "fit") and predicts):
        raise InputError(
            f"{argument} must be a scikit-learn estimator, with fit and predict methods; got {learner!r}."
        )


def check_learners(given: Any, argument: str = "learner") -> None:
    """One estimator, or a dict of them by nuisance. None stands for the default."""
    if isinstance(given, Mapping):
        for name, learner in given.items():
            if learner is not None:
                check_learner(learner, f"{argument}[{name!r}]")
    elif given is not None:
        check_learner(given, argument)


def is_classifier(estimator: Any) -> bool:
    from sklearn import base

    estimator = _examinable(estimator)
    if hasattr(estimator, "__sklearn_tags__"):
        return bool(base.is_classifier(estimator))
    return hasattr(estimator, "predict_proba")


def selects_by_name(estimator: Any) -> bool:
    """Whether an estimator, or any in a dict of them, needs the user's own columns."""
    return any(composites.is_a(part, "ColumnTransformer") for part in composites.parts(estimator))


def estimator_for(given: Any, name: str, target: Floats) -> Any:
    """Of one estimator or a dict of them, the one for this target; None if there is none that suits it.

    A classifier suits only a target with two values.
    """
    estimator = given.get(name) if isinstance(given, Mapping) else given
    if estimator is None or not is_classifier(estimator):
        return estimator
    columns = np.reshape(target, (len(target), -1)).T
    return estimator if all(len(np.unique(column)) <= 2 for column in columns) else None


class Learner:
    """A user's estimator, or the default for None, and what it needs of its inputs."""

    def __init__(self, estimator: Any, controls: Features) -> None:
        # Importing scikit-learn takes a second, which a job that learns nothing need not spend.
        from sklearn import get_config

        from momentforest.learners.default import DefaultLearner

        self._config = get_config()  # it is local to a thread, so workers are given the caller's
        self._estimator = estimator = DefaultLearner() if estimator is None else _examinable(estimator)
        inner = composites.final(estimator)[0]
        self.name = type(inner).__name__
        if isinstance(estimator, DefaultLearner):
            estimator.set_params(categorical=np.flatnonzero(controls.n_levels).tolist())
            self._features: Any = controls.codes
        else:
            self._features = _features_for(estimator, controls)
        self.is_classifier = is_classifier(estimator)
        if self.is_classifier and not composites.offers(inner, "predict_proba"):
            raise InputError(
                f"{self.name} gives labels but no probabilities; wrap it in CalibratedClassifierCV or "
                "choose a learner with predict_proba."
            )
        #: The parts that cannot take sampling weights. If there is one, no part is given them.
        self.unweighted = routing.unweighted_parts(estimator)
        self.scores_unweighted = routing.scores_without_weights(estimator)
        inside = list(composites.parts(estimator))
        self._needs_groups = any(map(routing.splits_by_group, inside))
        # liblinear and libsvm keep one random generator for the whole process.
        self.is_thread_safe = not any(
            (isinstance(part, str) and part == "liblinear") or type(part).__module__.startswith("sklearn.svm")
            for part in inside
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
        from sklearn import config_context

        observed: np.ndarray = target[train]
        groups = None if clusters is None else clusters[train]
        weights = None if weights is None or self.unweighted else weights[train] / weights[train].mean()
        if self.is_classifier:
            values, observed = np.unique(observed, return_inverse=True)
        estimator = composites.copy_of(self._estimator)
        composites.seed_parts(estimator, seed)
        if self._needs_groups:
            if groups is None:
                raise InputError("it splits its rows by group, but there are no clusters; pass `cluster`.")
            routing.fix_group_splits(estimator, observed, groups)
        route = routing.open_route(estimator, weights is not None, groups is not None)
        arguments = route.arguments(weights, groups)
        config = self._config | ({"enable_metadata_routing": route.routed} if arguments else {})
        known, new = self._features.take(train, axis=0), self._features.take(test, axis=0)
        with config_context(**config):
            estimator.fit(known, observed, **arguments)
            if self.is_classifier:
                return np.asarray(estimator.predict_proba(new), dtype=np.float64) @ values
            return np.asarray(estimator.predict(new), dtype=np.float64).reshape(len(test))


def _examinable(estimator: Any) -> Any:
    """A copy that is ours to change, with no step left open."""
    estimator = composites.copy_of(estimator)
    composites.fill_placeholders(estimator)
    return estimator


def _features_for(estimator: Any, controls: Features) -> Any:
    if selects_by_name(estimator):
        return controls.frame
    if controls.complete is controls.with_gaps:
        return controls.complete
    return controls.with_gaps if composites.takes_gaps(estimator) else controls.complete
