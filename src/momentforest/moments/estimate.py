"""What every solver returns, and the sandwich that they share."""

from dataclasses import dataclass

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.moments.algebra import sums_by
from momentforest.moments.equations import Unidentified

#: Staiger and Stock's (1997) rule of thumb for a weak instrument.
WEAK_F = 10.0
FEW_CLUSTERS = 30


@dataclass(frozen=True, eq=False)
class Estimate:
    """The solution of a model's equations on some rows. Fields after `n` need `covariance=True`."""

    parameters: Floats  # nuisances, then targets; a linear model has one column of them per outcome
    targets: Floats  # (terms,)
    n: int
    covariance: Floats | None = None  # of the targets
    influence: Floats | None = None  # (rows, terms): the estimate's error is about the sum of these
    first_stage_f: float = np.nan  # robust; the smallest conditional F if several columns are instrumented
    j_statistic: float = np.nan  # Hansen's
    j_freedom: int = 0

    @property
    def se(self) -> Floats:
        if self.covariance is None:
            return np.full(len(self.targets), np.nan)
        return np.sqrt(np.diag(self.covariance))


def unit_sums(contributions: Floats, clusters: Ints | None) -> Floats:
    """The rows' contributions, summed within each independent unit."""
    return contributions if clusters is None else sums_by(clusters, contributions)


def sandwich(influence: Floats, clusters: Ints | None) -> Floats:
    """White's covariance, or Liang and Zeger's times G / (G - 1) for G clusters coded 0 .. G-1."""
    sums = unit_sums(influence, clusters)
    if len(sums) < 2:
        raise Unidentified("all rows are in one cluster")
    return sums.T @ sums * (1.0 if clusters is None else len(sums) / (len(sums) - 1))


def clusters_of(clusters: Ints | None, rows: Ints | None) -> Ints | None:
    if clusters is None or rows is None:
        return clusters
    return np.unique(clusters[rows], return_inverse=True)[1]
