"""Dealing rows into folds."""

import numpy as np

from momentforest.core.errors import InputError
from momentforest.core.types import Ints


def draw_folds(
    n_rows: int,
    n_folds: int,
    rng: np.random.Generator,
    clusters: Ints | None = None,
    strata: Ints | None = None,
) -> Ints:
    """Each row's fold. Clusters stay whole, and each stratum is spread evenly over the folds."""
    units = np.arange(n_rows) if clusters is None else clusters
    sizes = np.bincount(units)
    if len(sizes) < n_folds:
        kind = "rows" if clusters is None else "clusters"
        raise InputError(
            f"{len(sizes)} {kind} cannot fill {n_folds} folds; lower n_folds or supply more data."
        )
    order = rng.permutation(len(sizes))
    if strata is not None:
        highest = np.zeros(len(sizes), strata.dtype)  # a cluster counts as treated if any of its rows is
        np.maximum.at(highest, units, strata)
        order = order[np.argsort(highest[order], kind="stable")]
    folds = np.empty(len(sizes), np.int32)
    folds[order] = np.arange(len(sizes)) % n_folds
    return folds[units]
