"""Scores with their nuisances held fixed, ready to be solved under any weights.

A unit is a cluster, or a row where there are no clusters. Rows are stored sorted by fold and then by
unit, so that a fold is a slice. The estimate is the solution under weights of one, and a bootstrap draw
is the solution under random ones: the same code finds both.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.inference.variance import Variance

SINGULAR = 1e-10  # a Jacobian this small, relative to its natural size, identifies nothing


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Where the folds and units lie among sorted rows."""

    folds: Ints  # (folds + 1,): each fold's first unit, then the number of units
    units: Ints | None = None  # (units + 1,): likewise each unit's first row; None if rows are units

    @property
    def n_units(self) -> int:
        return int(self.folds[-1])

    def unit_slices(self, per_fold: bool) -> list[slice]:
        return slices(self.folds if per_fold else self.folds[[0, -1]])

    def row_slices(self, per_fold: bool) -> list[slice]:
        bounds = self.folds if self.units is None else self.units[self.folds]
        return slices(bounds if per_fold else bounds[[0, -1]])

    def to_rows(self, weights: Floats) -> Floats:
        """(..., units) to (..., rows)."""
        return weights if self.units is None else np.repeat(weights, np.diff(self.units), axis=-1)

    def to_units(self, values: Floats, axis: int = 0) -> Floats:
        """Sums over each unit's rows."""
        return values if self.units is None else np.add.reduceat(values, self.units[:-1], axis=axis)


def arrange(folds: Ints, clusters: Ints | None) -> tuple[Ints, Arrangement]:
    """The order that sorts rows by fold and unit, and the layout of the sorted rows."""
    order = np.argsort(folds, kind="stable") if clusters is None else np.lexsort((clusters, folds))
    if clusters is None:
        return order, Arrangement(run_bounds(folds[order]))
    units = run_bounds(clusters[order])
    return order, Arrangement(run_bounds(folds[order][units[:-1]]), units)


def run_bounds(labels: Ints) -> Ints:
    """Where each run of equal labels starts, then the length."""
    return np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1, [len(labels)]])


def slices(bounds: Ints) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(bounds.tolist())]


class Solved(NamedTuple):
    theta: Floats  # (draws, terms)
    se: Floats  # (draws, terms)
    unidentified: Ints  # (draws, terms): how many folds left the term without a solution


@dataclass(frozen=True, eq=False)
class Scores(ABC):
    """One cross-fitting's scores, ψ(row; θ), with the sampling weights folded in."""

    layout: Arrangement
    threaded: ClassVar[bool] = True  # whether draws may be solved side by side

    @property
    def n_values(self) -> int:
        """How many weights one draw expands to, which sets how many draws are held at once."""
        return self.layout.n_units if self.layout.units is None else int(self.layout.units[-1])

    @abstractmethod
    def under(self, weights: Floats, per_fold: bool) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The solutions of Σ W ψ = 0 under (draws, units) weights, and the sandwich under the same weights.

        The solutions are (draws, folds, terms), NaN where unidentified. The function takes each draw's θ to
        the square root of the diagonal of J⁻¹ (Σ W ψψ') J⁻¹', with J = Σ W ∂ψ/∂θ.
        """

    def variance(self, theta: Floats, per_fold: bool, design: Design, arms: Ints | None) -> Variance:
        """Of the estimate θ, under the design of the sorted rows. Scores that keep only sums have none."""
        raise NotImplementedError

    def solve(self, weights: Floats, per_fold: bool, fallback: Floats) -> Solved:
        """Average the folds' solutions. A fold without one is left out; with none left, θ is `fallback`."""
        roots, standard_errors = self.under(weights, per_fold)
        found = np.isfinite(roots)
        n_found = found.sum(axis=1)
        mean = np.where(found, roots, 0).sum(axis=1) / np.maximum(n_found, 1)
        theta = np.where(n_found > 0, mean, fallback)
        with np.errstate(divide="ignore", invalid="ignore"):
            se = standard_errors(theta)
        return Solved(theta, se, roots.shape[1] - n_found)


def weighted_sums(weights: Floats, values: Floats, parts: list[slice]) -> Floats:
    """(draws, parts, m) sums of (m, n) `values` under (draws, n) `weights`."""
    return np.stack([weights[:, part] @ values[:, part].T for part in parts], axis=1)
