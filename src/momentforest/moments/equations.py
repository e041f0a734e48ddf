"""A model bound to data: the three forms in which moments reach the solvers and the trees."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from momentforest.core.types import Floats, Ints
from momentforest.data.follow_up import FollowUp
from momentforest.data.sample import Sample
from momentforest.moments.algebra import absorb, centred, partial_out, standardize

#: A user's moments, or their derivatives: (θ, some rows of the table) -> one line for each row.
MomentFunction = Callable[[Floats, pd.DataFrame], ArrayLike]


class Unidentified(ArithmeticError):
    """These rows give no valid estimate. The message says why, as a clause."""

    culprits: tuple[str, ...] = ()  # the terms at fault, where they are known


@dataclass(frozen=True, eq=False)
class Controls:
    """Regressors whose coefficients are common to all leaves."""

    values: Floats  # (rows, columns), of full rank beside the fixed effects
    names: tuple[str, ...]
    fixed_effects: tuple[Ints, ...] = ()  # level codes 0 .. L-1, one array per factor
    labels: tuple[str, ...] = ()  # the factors' columns

    def residualize(self, columns: Floats, weights: Floats) -> Floats:
        """Weighted least-squares residuals of (rows, k) `columns` on a constant and the controls."""
        values = standardize(centred(self.values, weights), weights).columns
        columns = absorb(centred(columns, weights), self.fixed_effects, weights)
        return partial_out(columns, absorb(values, self.fixed_effects, weights), weights)

    def take(self, rows: Ints) -> "Controls":
        """The controls of some rows, where they may no longer be of full rank."""
        codes = tuple(np.unique(factor[rows], return_inverse=True)[1] for factor in self.fixed_effects)
        return Controls(self.values[rows], self.names, codes, self.labels)


@dataclass(frozen=True, eq=False, kw_only=True)
class Equations:
    """What every bound model has."""

    sample: Sample
    weights: Floats  # sampling weights, times the kernel's in an RDD
    terms: tuple[str, ...]  # the targets, outcome by outcome
    #: Classes 0 .. K-1 of which every leaf needs `min_leaf` rows each: treatment arms, sides of a
    #: cutoff, values of a binary instrument or of a binary outcome. None asks only for rows.
    arms: Ints | None = None
    notes: tuple[str, ...] = ()  # sentences for summaries: base level, bandwidth, dropped columns
    details: dict[str, Any] = field(default_factory=dict)  # the same facts as plain values
    follow_up: FollowUp | None = None  # of a treatment, with the rows whose outcome was lost


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearEquations(Equations):
    """E[(nuisances, instruments)' (outcome - nuisances·γ - targets·θ - controls·β)] = 0.

    With no instruments the targets instrument themselves, which is least squares.
    """

    outcomes: Floats  # (rows, outcomes)
    targets: Floats  # (rows, targets)
    nuisances: Floats  # (rows, k): exogenous, free in each leaf; an intercept is a column of ones
    instruments: Floats  # (rows, m), excluded ones only; m = 0 for least squares
    controls: Controls | None = None
    min_first_stage_f: float = 0.0
    kind: Literal["treatment", "linear", "iv", "rdd"] = "linear"
    #: (rows, 2), in an RDD with robust inference: the next power of the running variable on each side.
    #: Adding them to a leaf's nuisances removes its leading smoothing bias.
    bias_terms: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexEquations(Equations):
    """The likelihood score of a model in one linear index: logit, probit or Poisson."""

    outcome: Floats  # (rows,)
    regressors: Floats  # (rows, parameters): nuisances first, then the targets
    nuisance_names: tuple[str, ...] = ()
    binary: bool  # whether a leaf can be perfectly separated
    #: (index, outcome) -> each row's Fisher information about its index, and its score d loglik / d index
    scoring: Callable[[Floats, Floats], tuple[Floats, Floats]]
    #: (index, outcome) -> each row's log likelihood, its slope in the index, and minus its curvature
    likelihood: Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionEquations(Equations):
    """A user's moment function. Parameters are ordered nuisances first, then the targets."""

    start: Floats
    moments: Callable[[Floats, Ints], Floats]  # (θ, rows) -> (len(rows), moments), checked
    jacobian: Callable[[Floats, Ints], Floats]  # (θ, rows) -> (len(rows), moments, parameters)
    smooth: bool = True  # False for moments that jump, whose Jacobian is a wide difference
