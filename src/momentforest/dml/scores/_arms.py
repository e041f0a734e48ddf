"""What the scores for arms share."""

from dataclasses import replace

import numpy as np
import pandas as pd

from momentforest.analysis.blocks import assigned_in_pairs
from momentforest.analysis.corrections import Corrections
from momentforest.analysis.riesz import CLIP, Weights, arm_weights, arms_within, outside
from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.data.coding import CodedTreatment, code_treatment
from momentforest.data.columns import MAX_ARMS
from momentforest.dml.fitting import Fitting, Guess, Received
from momentforest.inference.linear import RatioScores
from momentforest.inference.row_scores import RowScores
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


def code_arms(column: pd.Series, base: object) -> CodedTreatment:
    """Any few values as arms. Of numbers, the lowest is the base unless another is named."""
    if (n_values := column.nunique()) == 2:
        return code_binary(column, base)
    if base is None and code_treatment(column, quiet=True).arms is None:
        if n_values > min(MAX_ARMS, len(column) // 2):
            raise InputError(
                f"Column {column.name!r} has {n_values} different values, but this score needs two arms or a "
                "few; recode it, or use PLR or PLIV, which take doses."
            )
        base = column.min()
    return code_treatment(column, base)


def by_arm(name: str, target: Floats, arm: CodedTreatment) -> list[Nuisance]:
    """The conditional means of `target` in each arm, numbered from the base."""
    column = arm.terms[0] if len(arm.terms) == 1 else arm.terms[0].removesuffix(f"[{arm.levels[1]}]")
    return [
        Nuisance(
            f"{name}_{value}", target, np.asarray(arm.arms) == value, f"rows where {column!r} is {level!r}"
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
    fitting: Fitting,
    arms: Ints,
    chance: Floats,
    target: str,
    theta: Floats,
    residuals: Floats,
    taken: Floats | None = None,
) -> Received:
    """The scores under absorbed effects, from a guess of each row's effects and the residuals that it leaves.

    The learners never saw the levels, and may credit the controls with their effects. So the weights are
    made to balance the controls too. If the arms are an instrument's, `taken` is the treatment.
    """
    design, absorbed = fitting.sample.design, fitting.absorbed
    assert absorbed is not None
    factors, weights = absorbed.fixed_effects, design.weights
    indicators = np.eye(chance.shape[1])[arms]
    assigned, floor = indicators[:, 1:], CLIP * indicators.mean(axis=0)
    (riesz, members, *_), notes = arms_within(arms, chance, target, floor, factors, design)
    known = replace(design, propensities=chance)  # supplied ones may follow what no control shows
    riesz, left = absorbed.residualize(riesz, weights), residuals[:, None]
    whole = left if assigned_in_pairs(assigned, factors) else None
    corrections = Corrections.of(riesz, assigned, left, known, factors, whole, True)
    if taken is not None:  # the population is those whom the instrument moves
        riesz = corrections.balanced(weights)
        corrections = Corrections.of(riesz, taken[:, None], left, known, factors, whole).without_traits()
        members = corrections.lever[:, 0] * corrections.regressors[:, 0]
    assert corrections.blocks is not None
    corrections = replace(corrections, blocks=corrections.blocks._replace(free=outside(members, target)))
    corrections = corrections.reweighed(corrections.lever[:, :, 0], members, weights)
    step, errors, *_ = corrections.solve(np.ones((len(arms), 1)), members, weights, None)
    values = members * (theta + step) + errors[:, 0]
    return Received(
        RowScores((), values, design, corrections.riesz, None, members, notes), Guess(theta, corrections)
    )


def adopt(fitting: Fitting, found: Received) -> RatioScores:
    """Make these the scores of the fit."""
    scores, fitting.guess = found
    assert scores.slopes is not None and scores.riesz is not None
    fitting.warnings += scores.notes
    return fitting.linear(scores.slopes, scores.values, scores.riesz)
