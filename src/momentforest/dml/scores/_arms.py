"""What the scores for two arms share."""

import pandas as pd

from momentforest.core.errors import InputError
from momentforest.core.types import Floats
from momentforest.data.coding import CodedTreatment, code_treatment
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


def contrast(values: Floats, arm: Floats, mean_0: Floats, mean_1: Floats, m: Floats) -> Floats:
    """Each row's doubly robust estimate of the difference between the arms; m is P(arm = 1 | controls)."""
    return mean_1 - mean_0 + arm * (values - mean_1) / m - (1 - arm) * (values - mean_0) / (1 - m)
