"""The overall effects of Callaway and Sant'Anna (2021), each as a plain mean over reweighted cells."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from momentforest.data.design import Design
from momentforest.moments.did.contrasts import Contrast


def _by_cohorts(cells: Sequence[Contrast], design: Design) -> list[Contrast]:
    """A cohort counts by its mean weight in a period, however long it is followed."""
    lengths = Counter(cohort for cohort, _ in {(each.cohort, each.period) for each in cells})
    return [each.scaled(1 / lengths[each.cohort]) for each in cells]


def _by_event_times(cells: Sequence[Contrast], design: Design) -> list[Contrast]:
    """Every event time counts alike, so the differences between them are no noise.

    A treated unit's residual is therefore measured from its event time's mean, with its leverage on that mean
    undone. Where it is that mean's only cluster, nothing would be left, and the mean of all times stands in.
    """
    times = np.array([each.period - each.cohort for each in cells])
    sizes = np.bincount(times, [each.weights.sum() for each in cells])
    cells = [each.scaled(1 / sizes[time]) for each, time in zip(cells, times, strict=True)]
    means = np.bincount(times, [each.weights @ each.effects for each in cells])
    shares = np.zeros((len(sizes), design.n_units))
    for each, time in zip(cells, times, strict=True):
        shares[time] += np.bincount(design.units[each.treated], each.weights, design.n_units)
    n_times = np.count_nonzero(sizes)
    estimate, overall = means.sum() / n_times, shares.sum(axis=0) / n_times
    residuals = []
    for each, time in zip(cells, times, strict=True):
        clusters = design.units[each.treated]
        kept = 1 - shares[time, clusters]
        # The variance of the plain mean undoes the overall leverage itself.
        gains = np.sqrt(np.maximum(1 - overall[clusters], 0) / np.maximum(kept, 1e-9))
        residuals.append(np.where(kept > 1e-9, gains * (each.effects - means[time]), each.effects - estimate))
    centre = sum(each.weights @ own for each, own in zip(cells, residuals, strict=True)) / n_times
    return [
        replace(each, effects=estimate + own - centre) for each, own in zip(cells, residuals, strict=True)
    ]


WEIGHTINGS: dict[str, Callable[[Sequence[Contrast], Design], Sequence[Contrast]]] = {
    "rows": lambda cells, _: cells,
    "cohorts": _by_cohorts,
    "event_times": _by_event_times,
}
