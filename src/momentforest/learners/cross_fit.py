"""Cross-fitting: each row's nuisances are learned without its fold."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread, one_openmp_thread
from momentforest.core.errors import InputError, warn
from momentforest.core.parallel import map_threads
from momentforest.core.types import Bools, Floats, Ints
from momentforest.learners.adapter import MAX_CLASSES, Learner, check_learners, estimator_for
from momentforest.learners.features import Features
from momentforest.learners.folds import draw_folds


@dataclass(frozen=True, eq=False)
class Nuisance:
    """A conditional mean to learn."""

    name: str
    target: Floats  # (rows,), or (rows, k) for k means under one name
    rows: Bools | None = None  # those to learn from, such as the treated; it is predicted for all
    about: str = "rows"  # those rows in words, for messages
    labels: Sequence[str] = ()  # a name for each of several columns
    #: For a target that itself depends on the training data: training rows -> the target of every row.
    retarget: Callable[[Bools], Floats] | None = None
    #: Adds what no learner is asked for, such as fixed effects, to the predictions of all folds.
    complete: Callable[[Floats], Floats] | None = None


def cross_fit(
    nuisances: Sequence[Nuisance],
    learners: Mapping[str, Learner | None],
    folds: Ints,
    weights: Floats | None,
    clusters: Ints | None,
    seed: Sequence[int],
    n_jobs: int,
) -> dict[str, Floats]:
    """Out-of-fold predictions of each nuisance. A learner of None, for no controls, predicts the mean."""

    def predict(job: tuple[Nuisance, int, int]) -> Floats:
        nuisance, column, fold = job
        outside, test = folds != fold, np.flatnonzero(folds == fold)
        train = np.flatnonzero(outside if nuisance.rows is None else outside & nuisance.rows)
        if not len(train):
            raise InputError(
                f"One fold holds all the {nuisance.about}, which leaves none to learn "
                f"{nuisance.name!r} from; they must fall in at least two rows, clusters and folds."
            )
        target = nuisance.target if nuisance.retarget is None else nuisance.retarget(outside)
        target, learner = target.reshape(len(folds), -1)[:, column], learners[nuisance.name]
        if np.ptp(target[train]) == 0:  # no always-takers, say, which a classifier would refuse
            return np.full(len(test), target[train[0]])
        if learner is None:
            return np.full(
                len(test), np.average(target[train], weights=None if weights is None else weights[train])
            )
        stream = np.random.SeedSequence([*seed, zlib.crc32(nuisance.name.encode()), column, fold])
        try:
            with one_openmp_thread():
                return learner.fit_predict(
                    target, train, test, weights, clusters, int(stream.generate_state(1)[0] >> 2)
                )
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{learner.name} failed to learn {nuisance.name!r} from {len(train)} "
                f"{nuisance.about}: {error}"
            ) from error

    for nuisance in nuisances:
        _check_target(nuisance, learners[nuisance.name])
    if not all(learner is None or learner.is_thread_safe for learner in learners.values()):
        n_jobs = 1
    predictions = {nuisance.name: np.empty(nuisance.target.shape) for nuisance in nuisances}
    jobs = [
        (nuisance, column, fold)
        for nuisance in nuisances
        for column in range(nuisance.target.size // len(folds))
        for fold in range(int(folds.max()) + 1)
    ]
    # One thread per learner: folds run side by side, and sums are rounded alike on every machine size.
    with one_blas_thread:
        results = map_threads(predict, jobs, n_jobs, label="Cross-fitting")
        for (nuisance, column, fold), values in zip(jobs, results, strict=True):
            if not np.isfinite(values).all():
                raise InputError(
                    f"The learner of {nuisance.name!r} predicted NaN or infinite values; try another."
                )
            predictions[nuisance.name].reshape(len(folds), -1)[folds == fold, column] = values
    for nuisance in nuisances:
        if nuisance.complete is not None:
            predictions[nuisance.name] = nuisance.complete(predictions[nuisance.name])
    return predictions


def _check_target(nuisance: Nuisance, learner: Learner | None) -> None:
    if learner is not None and learner.is_classifier:
        values = np.unique(nuisance.target if nuisance.rows is None else nuisance.target[nuisance.rows])
        if len(values) > MAX_CLASSES:
            raise InputError(
                f"{learner.name} is a classifier, but {nuisance.name!r} takes {len(values)} values. "
                f"Give it a regressor: learner={{{nuisance.name!r}: regressor, ...}}."
            )


def unweighted_note(learners: Sequence[Learner | None]) -> str | None:
    """What to tell a user whose sampling weights do not reach every part of these learners."""
    used = [learner for learner in learners if learner is not None]
    if names := sorted({name for learner in used for name in learner.unweighted}):
        return (
            f"{' and '.join(names)} cannot take sampling weights, so the learner was fitted without them, "
            "which is valid only if the weights depend on the controls alone."
        )
    if any(learner.scores_unweighted for learner in used):
        return (
            "A search fitted its candidates with the sampling weights but could not score them with the "
            "weights, so it may have chosen one that predicts the population less well."
        )
    return None


def cross_predict(
    learner: Any,
    controls: pd.DataFrame,
    targets: Floats,
    *,
    categorical: Sequence[str] = (),
    weights: Floats | None = None,
    clusters: Ints | None = None,
    strata: Ints | None = None,
    n_folds: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    name: str = "outcome",
) -> Floats:
    """Out-of-fold E[targets | controls], shaped like `targets`, by any learner (None for the default).

    `learner` may be a dict, of which the entry `name` is used. The default also stands in for a missing
    entry, and for a classifier if a target has more than two values. The folds depend only on the seed,
    clusters and strata, so that calls which share those share folds.
    """
    check_learners(learner)
    learner = estimator_for(learner, name, targets)
    table = Features(controls, list(controls.columns), categorical)
    prepared = Learner(learner, table) if controls.shape[1] else None
    if weights is not None and np.ptp(weights) == 0:
        weights = None
    if weights is not None and (note := unweighted_note([prepared])):
        warn(note)
    folds = draw_folds(len(controls), n_folds, np.random.default_rng(seed), clusters, strata)
    return cross_fit([Nuisance(name, targets)], {name: prepared}, folds, weights, clusters, [seed], n_jobs)[
        name
    ]
