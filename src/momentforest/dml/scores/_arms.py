"""What the scores for two arms share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from momentforest.analysis.blocks import assigned_in_pairs
from momentforest.analysis.corrections import Corrections
from momentforest.analysis.riesz import CLIP, Weights, arm_weights, arms_within, outside
from momentforest.core.errors import InputError
from momentforest.core.types import Floats
from momentforest.data.coding import CodedTreatment, code_treatment
from momentforest.dml.fitting import Fitting, Guess
from momentforest.inference.linear import RatioScores
from momentforest.learners.cross_fit import Nuisance


def code_binary(column: pd.Series, base: object, quiet: bool = False) -> CodedTreatment:
    """Any two values as 0 and 1."""
    coded = code_treatment(column, base, quiet)
    if coded.arms is None and column.nunique() == 2:
        coded = code_treatment(column, column.min())
    if len(coded.levels) != 2:
        raise InputError(
            f"Column {column.name!r} has {column.nunique()} different values, but this score needs two; "
            "recode it, or use PLR or PLIV, which take doses."
        )
    return coded


def by_arm(name: str, target: Floats, arm: CodedTreatment) -> list[Nuisance]:
    """The conditional means of `target` in arm 0 and in arm 1."""
    return [
        Nuisance(
            f"{name}_{value}", target, arm.values[:, 0] == value, f"rows where {arm.terms[0]!r} is {level!r}"
        )
        for value, level in enumerate(arm.levels)
    ]


def weights_of(arm: Floats, m: Floats, target: str = "all") -> Weights:
    """For an indicator whose probability given the controls is m."""
    return arm_weights(arm.astype(np.int64), np.column_stack([1 - m, m]), target)


def contrast(values: Floats, arm: Floats, mean_0: Floats, mean_1: Floats, riesz: Floats) -> Floats:
    """Each row's doubly robust estimate of the difference between the arms."""
    return mean_1 - mean_0 + riesz * (values - np.where(arm == 1, mean_1, mean_0))


def within_levels(
    fitting: Fitting, arm: Floats, m: Floats, target: str, treatment: Floats, theta: Floats, residuals: Floats
) -> RatioScores:
    """The score under absorbed effects, from a guess of each row's effect and the residuals that it leaves.

    The learners never saw the levels, and may credit the controls with their effects. So the weights are
    made to balance the controls too.
    """
    design, absorbed = fitting.sample.design, fitting.absorbed
    assert absorbed is not None
    factors, weights = absorbed.fixed_effects, design.weights
    chance, floor = np.column_stack([1 - m, m]), CLIP * np.array([1 - arm.mean(), arm.mean()])
    (riesz, members, *_), notes = arms_within(arm.astype(np.int64), chance, target, floor, factors, design)
    fitting.warnings += notes
    design = replace(design, propensities=chance)  # supplied ones may follow what no control shows
    riesz, left = absorbed.residualize(riesz, weights), residuals[:, None]
    whole = left if assigned_in_pairs(arm[:, None], factors) else None
    corrections = Corrections.of(riesz, arm[:, None], left, design, factors, whole, True)
    if treatment is not arm:  # the population is those whom the instrument moves
        riesz = corrections.balanced(weights)
        corrections = Corrections.of(riesz, treatment[:, None], left, design, factors, whole).without_traits()
        members = corrections.lever[:, 0] * corrections.regressors[:, 0]
    assert corrections.blocks is not None
    corrections = replace(corrections, blocks=corrections.blocks._replace(free=outside(members, target)))
    corrections = corrections.reweighed(corrections.lever[:, :, 0], members, weights)
    fitting.guess = Guess(theta[:, None], corrections)
    step, errors, *_ = corrections.solve(np.ones((len(arm), 1)), members, weights, None)
    return fitting.linear(
        members[:, 0], members[:, 0] * (theta + step[:, 0]) + errors[:, 0, 0], corrections.riesz[:, 0]
    )
