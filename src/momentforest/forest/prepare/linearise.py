"""Turning any model into linear rows, so that one compiled scan serves them all.

A nonlinear model is first solved exactly in the leaves of one coarse tree, its anchors, and each row is
linearised at its anchor. Centring then linearises again, nearer to each row's own parameters. A leaf of the
forest takes one Newton step from there.
"""

import math
from dataclasses import replace

import numpy as np

from momentforest.analysis.corrections import Scoring
from momentforest.core.types import Floats, Ints
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import LinearRows, MomentRows, Rows
from momentforest.forest.engine.separation import Separation
from momentforest.forest.engine.space import Space
from momentforest.moments.algebra import standardize
from momentforest.moments.equations import Equations, FunctionEquations, IndexEquations, LinearEquations
from momentforest.moments.solve import Unidentified, solve
from momentforest.trees.prune import cut, split_strengths
from momentforest.trees.route import members

_ANCHOR_TREE = Options(n_trees=1, max_depth=6, sample_share=1.0, criterion="fit", tune=False, honest=False)
_LEAST_INFORMATION = 1e-10  # against the mean; keeps a working outcome finite
_EXACT = 1e-12  # of a moment's terms: a hundred times the precision to which anchors are solved
_NOMINAL_NOISE = 1e-3  # of an exact moment's variation; small, so that each real change earns a split
# Each anchor costs several calls of a user's function, and 32 leave a few percent of a parameter's variance.
MAX_ANCHORS, LEAST_ANCHOR_ROWS = 32, 15

#: Groups of rows, each with the parameters at which it is linearised.
Anchors = list[tuple[Ints, Floats]]


def linearise(equations: Equations, space: Space) -> tuple[Rows, bool]:
    """The rows, and whether some anchor had no solution of its own."""
    if isinstance(equations, LinearEquations):
        columns = (equations.nuisances, equations.instruments, equations.targets, equations.outcomes)
        return LinearRows(*columns, equations.weights, equations.arms, equations.min_first_stage_f), False
    everyone, pooled = np.arange(len(space)), solve(equations, covariance=False).parameters
    anchors, unsolved = _find_anchors(equations, _at(equations, [(everyone, pooled)]), space, pooled)
    return _at(equations, anchors), unsolved


def separation_of(equations: Equations) -> Separation | None:
    if not (isinstance(equations, IndexEquations) and equations.binary):
        return None
    regressors = standardize(equations.regressors, equations.weights).columns
    return Separation(np.ascontiguousarray(regressors * (2 * equations.outcome - 1)[:, None]))


def _find_anchors(equations: Equations, rows: Rows, space: Space, pooled: Floats) -> tuple[Anchors, bool]:
    least = max(10 * len(pooled), len(space) // 200)
    tree = Engine(rows, space, replace(_ANCHOR_TREE, min_leaf=least), key=0).grow(range(1))
    penalty = 2 * math.log(len(space)) + len(pooled)
    tree, _ = cut(tree, split_strengths(tree, np.array([penalty])) > 0)
    inside, parameters, anchors = members(tree, space.values), {0: pooled}, []
    unsolved = False
    for node, to_left in enumerate(tree.to_left):
        if node:
            try:
                parameters[node] = solve(
                    equations, inside[node], start=parameters[node], covariance=False
                ).parameters
            except Unidentified:  # it then keeps its parent's
                unsolved = True
        if to_left:
            parameters[node + to_left] = parameters[node + to_left + 1] = parameters[node]
        else:
            anchors.append((inside[node], parameters[node]))
    return anchors, unsolved


def _at(equations: Equations, anchors: Anchors) -> Rows:
    if isinstance(equations, FunctionEquations):
        return first_order(equations, anchors)
    assert isinstance(equations, IndexEquations)
    regressors, index = equations.regressors, np.empty(len(equations.outcome))
    for rows, parameters in anchors:
        index[rows] = regressors[rows] @ parameters
    nuisances, targets = np.split(regressors, [regressors.shape[1] - len(equations.terms)], axis=1)
    plain = LinearRows(
        nuisances, nuisances[:, :0], targets, equations.outcome[:, None], equations.weights, equations.arms
    )
    return working_regression(plain, equations.scoring, index)


def working_regression(plain: LinearRows, scoring: Scoring, index: Floats) -> LinearRows:
    """One step of Fisher scoring is weighted least squares on index + score / information."""
    information, score = scoring(index, plain.outcomes[:, 0])
    information = np.maximum(information, _LEAST_INFORMATION * information.mean())
    return replace(
        plain, outcomes=(index + score / information)[:, None], weights=plain.weights * information
    )


def anchors_near(parameters: Floats, scale: Floats) -> Anchors:
    """Groups of rows with similar (rows, parameters), by halving each along its widest parameter."""
    groups = [np.arange(len(parameters))]
    while len(groups) < MAX_ANCHORS and len(groups[0]) >= 2 * LEAST_ANCHOR_ROWS:
        halves = []
        for rows in groups:
            scaled = (parameters[rows] / scale).round(8)  # so that rounding reorders nothing
            halves += np.array_split(
                rows[np.argsort(scaled[:, scaled.var(axis=0).round(8).argmax()], kind="stable")], 2
            )
        groups = halves
    return [(np.sort(rows), parameters[rows].mean(axis=0)) for rows in groups]


def first_order(equations: FunctionEquations, anchors: Anchors) -> MomentRows:
    """g(θ) ≈ g(a) + J(a)(θ − a) at each row's anchor a."""
    weights, n_targets = equations.weights, len(equations.terms)
    back = np.argsort(np.concatenate([rows for rows, _ in anchors]))
    moments = np.concatenate([equations.moments(theta, rows) for rows, theta in anchors])[back]
    slopes = -np.concatenate([equations.jacobian(theta, rows) for rows, theta in anchors])[back]
    points = np.concatenate([np.tile(theta, (len(rows), 1)) for rows, theta in anchors])[back]

    def size_of(part: Floats) -> Floats:
        return np.sqrt(((weights[:, None] * part) ** 2).mean(axis=0))

    # What an exact fit leaves is rounding error, which must not be scaled up as if it were noise.
    size, terms = size_of(moments), size_of(np.einsum("imk,ik->im", np.abs(slopes), np.abs(points)))
    if (exact := size <= _EXACT * terms).any():
        varying = size_of(np.einsum("imk,ik->im", slopes, points - points[0]))
        moments[:, exact] = 0.0
        size[exact] = _NOMINAL_NOISE * np.where(varying > _EXACT * terms, varying, terms)[exact]
    size[size == 0] = 1.0
    scaled = weights[:, None] * moments / size
    variances, axes = np.linalg.eigh(np.nan_to_num(scaled.T @ scaled) / len(weights))
    whitening = axes / np.sqrt(np.where(variances > 1e-12, variances, 1.0)) @ axes.T / size
    moments, slopes = moments @ whitening.T, whitening @ slopes
    values = moments + np.einsum("imk,ik->im", slopes, points)
    return MomentRows(values, slopes, moments, n_targets, weights, equations.arms)
