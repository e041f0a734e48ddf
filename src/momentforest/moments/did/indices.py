"""What the default learner finds in the controls, learned once for all comparisons.

A panel has hundreds of comparisons, and learning each one's nuisances apart would take minutes. Instead a few
cross-fitted indices carry the curves and interactions into every comparison's own regression.
"""

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.learners.adapter import Learner
from momentforest.learners.cross_fit import Nuisance, cross_fit
from momentforest.learners.features import Features
from momentforest.moments.did.panel import Panel

LEAST_UNITS = 100  # to learn an index from; fewer support little beyond the regression itself


def learn_indices(
    panel: Panel, controls: Features, folds: Ints, seed: tuple[int, int], n_jobs: int
) -> tuple[Floats, list[str]]:
    """(units, indices) and their names: untreated growth, early and late, and the timing of adoption.

    The controls and folds are the units'. An index that predicts nothing out of fold is left out.
    """
    start = first_reaction(panel)
    end = int(np.flatnonzero(panel.untreated.any(axis=0)).max()) + 1
    middle = (start + end + 1) // 2
    targets = {
        "early trend": _growth(panel, start, middle),
        "late trend": _growth(panel, middle, end),
        "adoption": (panel.adoption.astype(np.float64), panel.untreated.sum(axis=1) > 0),
    }
    weights = np.bincount(panel.units, panel.sample.weights) / np.bincount(panel.units)
    return learn(targets, controls, folds, weights, panel.design.clusters, seed, n_jobs)


def first_reaction(panel: Panel) -> int:
    """The first period, after the first of all, in which some unit's outcome may react."""
    return max(int(panel.adoption[panel.adoption > 0].min()) - panel.anticipation, 1)


def learn(
    targets: dict[str, tuple[Floats, Bools]],
    controls: Features,
    folds: Ints,
    weights: Floats,
    clusters: Ints | None,
    seed: tuple[int, int],
    n_jobs: int,
) -> tuple[Floats, list[str]]:
    """Cross-fitted predictions of each target from where it is known, and the names of those kept."""
    nuisances = [
        Nuisance(name, values, known, "units")
        for name, (values, known) in targets.items()
        if known.sum() >= LEAST_UNITS and np.ptp(folds[known]) > 0
    ]
    if not nuisances:
        return np.empty((len(folds), 0)), []
    predicted = cross_fit(
        nuisances,
        dict.fromkeys(targets, Learner(None, controls)),
        folds,
        weights if np.ptp(weights) > 1e-9 else None,
        clusters,
        seed,
        n_jobs,
    )
    names = [name for name, values in predicted.items() if _predicts(values, *targets[name], weights)]
    return np.column_stack([np.empty((len(folds), 0)), *(predicted[name] for name in names)]), names


def _growth(panel: Panel, start: int, end: int) -> tuple[Floats, Bools]:
    """Each unit's mean untreated change into the periods start .. end − 1, less that of the others."""
    levels = np.where(panel.untreated, panel.outcome[panel.grid], np.nan)
    changes = np.diff(levels[:, start - 1 : max(start, end)], axis=1)
    seen, changes = ~np.isnan(changes), np.nan_to_num(changes)
    changes -= seen * changes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return changes.sum(axis=1) / np.maximum(seen.sum(axis=1), 1), seen.sum(axis=1) > 0


def _predicts(predicted: Floats, target: Floats, known: Bools, weights: Floats) -> bool:
    """Whether the squared error is below the mean's, by the 2 / n that Akaike charges for a coefficient."""
    target, weights = target[known], weights[known]
    errors = (target - predicted[known], target - np.average(target, weights=weights))
    return bool(weights @ errors[0] ** 2 < (1 - 2 / len(target)) * (weights @ errors[1] ** 2))
