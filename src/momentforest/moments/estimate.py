"""What every solver returns."""

from dataclasses import dataclass

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.inference.variance import Variance
from momentforest.moments.algebra import sums_by
from momentforest.moments.equations import Equations, Unidentified

#: Staiger and Stock's (1997) rule of thumb for a weak instrument.
WEAK_F = 10.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """The solution of a model's equations on some rows. Fields after `n` need `covariance=True`."""

    parameters: Floats  # nuisances, then targets; a linear model has one column of them per outcome
    targets: Floats  # (terms,)
    n: int
    variance: Variance | None = None  # of the targets
    influence: Floats | None = None  # (rows, terms): the estimate's error is about the sum of these
    first_stage_f: float = np.nan  # robust; the smallest conditional F if several columns are instrumented
    j_statistic: float = np.nan  # Hansen's
    j_freedom: int = 0

    @property
    def covariance(self) -> Floats | None:
        return None if self.variance is None else self.variance.covariance

    @property
    def se(self) -> Floats:
        """NaN for a target that rests on one row or cluster."""
        return np.full(len(self.targets), np.nan) if self.variance is None else self.variance.se

    @property
    def freedom(self) -> Floats:
        """Of each target's t interval."""
        return np.full(len(self.targets), np.inf) if self.variance is None else self.variance.freedom


def design_of(equations: Equations, rows: Ints | None, covariance: bool = True) -> Design:
    """The design of the rows solved on, which must hold two clusters if a `covariance` is wanted."""
    design = equations.sample.design if rows is None else equations.sample.design.take(rows)
    if covariance and any(
        codes is not None and not codes.any() for codes in (design.groups, design.crossing)
    ):
        raise Unidentified("all rows are in one cluster")
    return design


def count(equations: Equations, rows: Ints | None) -> int:
    """How many observations the rows stand for."""
    design = equations.sample.design
    if rows is None:
        return design.n_observations
    return len(rows) if design.counts is None else int(design.counts[rows].sum())


def second_moments(contributions: Floats, design: Design) -> Floats:
    """The sum of each unit's total times itself, whose inverse weights surplus moments."""
    if design.groups is None:
        return (contributions.T / design.copies) @ contributions
    sums = sums_by(design.groups, contributions)
    return sums.T @ sums


def unit_sums(contributions: Floats, clusters: Ints | None) -> Floats:
    """The rows' contributions, summed within each independent unit."""
    return contributions if clusters is None else sums_by(clusters, contributions)
