"""One entry to the solvers, for pooled fits, leaves and the anchors of nonlinear forests."""

from dataclasses import replace

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.moments._known_blocks import for_mean_effect
from momentforest.moments._solve_function import solve_function
from momentforest.moments._solve_index import solve_index
from momentforest.moments._solve_linear import common_part, solve_linear
from momentforest.moments.equations import (
    Equations,
    FunctionEquations,
    IndexEquations,
    LinearEquations,
    Unidentified,
)
from momentforest.moments.estimate import Estimate

__all__ = ["Estimate", "Unidentified", "for_mean_effect", "solve", "solve_groups", "subtract_controls"]


def solve(
    equations: Equations, rows: Ints | None = None, *, start: Floats | None = None, covariance: bool = True
) -> Estimate:
    """Solve the equations on `rows` (positions in the sample, which may repeat), or on all of them.

    `start` is an earlier estimate's `parameters`. Controls get coefficients of their own on these rows.
    Raises `Unidentified` if the rows give no valid estimate.
    """
    if rows is not None and len(rows) == 0:
        raise Unidentified("there are no rows")
    if isinstance(equations, LinearEquations):
        (estimate,) = solve_linear(equations, rows, None, covariance)
        if estimate is None:
            raise Unidentified(
                "a regressor is constant, a combination of others, or unmoved by the instruments"
            )
        return estimate
    if isinstance(equations, IndexEquations):
        return solve_index(equations, rows, start, covariance)
    assert isinstance(equations, FunctionEquations)
    return solve_function(equations, rows, start, covariance)


def solve_groups(equations: LinearEquations, rows: Ints | None, groups: Ints) -> list[Estimate | None]:
    """One regression in which groups 0 .. K-1 have their own parameters but share the controls'.

    `groups` has one code for each of `rows`. An unidentified group gets None.
    """
    return solve_linear(equations, rows, np.asarray(groups), True)


def subtract_controls(equations: LinearEquations, groups: Ints | None = None) -> LinearEquations:
    """The same equations without controls, whose fitted part is taken off the outcomes.

    That part is estimated beside one set of leaf parameters for each of `groups`, or one in all.
    """
    if equations.controls is None:
        return equations
    return replace(equations, outcomes=equations.outcomes - common_part(equations, groups), controls=None)
