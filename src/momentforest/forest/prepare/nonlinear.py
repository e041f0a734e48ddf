"""Centring a nonlinear model, which is also the moment to linearise it again.

A baseline that varies within an anchor acts as an omitted variable: it flattens a logit's slope, for example.
"""

from dataclasses import replace

import numpy as np

from momentforest.analysis.corrections import Scoring
from momentforest.core.types import Floats
from momentforest.forest.components.blend import learn_out_of_bag
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.rows import LinearRows, MomentRows
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.centring import Centred, Centring
from momentforest.forest.prepare.linearise import anchors_near, first_order, working_regression
from momentforest.moments.equations import FunctionEquations

#: Linearisations in all, each a Newton step. In a simulated logit of 1,000 rows whose slope and baseline both
#: vary, the average slope lay 1.3, 0.5 and 0.3 standard errors below the true model's estimate after each.
ROUNDS = 3
#: How far a row's index may lie from a linear one, unless over 1% of rows do. That is a twelvefold change of
#: odds or rate, beyond which Newton's step overshoots.
MAX_MOVE = 2.5


def centre_index(
    centring: Centring, raw: LinearRows, outcome: Floats, weights: Floats, scoring: Scoring
) -> tuple[Centred | None, Floats]:
    """Centre a working regression, linearise each row at its own cross-fitted index, and repeat.

    Also gives the working outcome that was centred last.
    """
    plain, centred, working = replace(raw, outcomes=outcome[:, None], weights=weights), None, raw.outcomes
    for _ in range(ROUNDS):
        if centred is not None:
            index = raw.outcomes[:, 0] - centred.rows.demean(centred.rows.residuals(centred.theta))[:, 0]
            raw = working_regression(plain, scoring, _near_anchors(index, raw))
        if (again := replace(centring, weights=raw.weights).centre(raw, local=False)) is None:
            break
        centred, working = again, raw.outcomes
    return centred, working[:, 0]


def _near_anchors(index: Floats, raw: LinearRows) -> Floats:
    """The index within reach of the working outcomes' linear fit, so that no outlier's weight explodes."""
    regressors, root = np.hstack([raw.exogenous, raw.demean(raw.targets)]), np.sqrt(raw.weights)
    regressors = regressors / np.abs(regressors).max(axis=0)
    linear = regressors @ np.linalg.lstsq(regressors * root[:, None], raw.outcomes[:, 0] * root)[0]
    rest = index - linear
    low, high = np.quantile(rest, [0.01, 0.99])
    return linear + np.clip(rest, min(low, -MAX_MOVE), max(high, MAX_MOVE))


def centre_moments(engine: Engine, equations: FunctionEquations | None) -> MomentRows:
    """A user's moments about a pilot forest's nuisances; given smooth `equations`, linearised there too."""
    rows = engine.rows
    assert isinstance(rows, MomentRows)
    n_nuisances = rows.slopes.shape[2] - rows.n_targets
    options, key = engine.options.for_pilot(len(engine.space), fragile=True), subkey(engine.key, "pilot")
    for _ in range(ROUNDS - 1):
        everything = replace(rows, n_targets=rows.slopes.shape[2])
        parameters = learn_out_of_bag(replace(engine, rows=everything, options=options, key=key))
        if equations is None or not equations.smooth:
            break
        with np.errstate(all="ignore"):
            again = first_order(equations, anchors_near(parameters, everything.scale.factor))
        if not np.isfinite(again.values).all():  # a pilot's parameters left the function's domain
            break
        rows = again
    baseline = np.einsum("imk,ik->im", rows.slopes[:, :, :n_nuisances], parameters[:, :n_nuisances])
    return replace(rows, values=rows.values - baseline)
