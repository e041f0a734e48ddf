"""Several arms or outcomes as one treatment effect that varies with an arm and an outcome column."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing
from momentforest.data.coding import code_treatment
from momentforest.data.columns import factorize, is_factor, numeric, require_columns
from momentforest.data.tables import as_frame
from momentforest.moments.model import Model


class Stacked(NamedTuple):
    """A stacked comparison: fit `model` to `data` with `cluster`, and split on `by`.

    `data` keeps the other columns, so weights, coarser clusters and more splitting columns still work.
    """

    model: Model
    data: pd.DataFrame
    by: tuple[str, ...]
    cluster: str


def stack(model: Any, data: pd.DataFrame) -> Stacked:
    """`model` is a `Treatment`, whose module imports this one."""
    data = as_frame(data)
    require_columns(data, model.columns)
    if len(model.treatment) > 1:
        raise InputError(
            f"stack needs one treatment column; combine {listing(model.treatment)} into one of labels."
        )
    if model.propensity is not None:
        raise InputError("stack cannot carry a propensity; fit the stacked data with its inverse as weights.")
    name, outcomes = model.treatment[0], model.outcome
    assigned = np.flatnonzero(data[name].notna())
    if len(assigned) == 0:
        raise InputError(f"Column {name!r} is missing in every row; stack needs each row's arm.")
    coded = code_treatment(data[name].iloc[assigned], model.base)
    if len(coded.terms) == len(outcomes) == 1:
        raise InputError("stack needs more than two arms or more than one outcome; fit this model as it is.")

    # One block for each outcome and arm, holding that arm's rows and a copy of the base arm's.
    blocks = []
    for arm in range(len(coded.terms)):
        member = np.ones(len(assigned), bool) if coded.arms is None else np.isin(coded.arms, (0, arm + 1))
        blocks += [
            np.column_stack(np.broadcast_arrays(np.flatnonzero(member), arm, j)) for j in range(len(outcomes))
        ]
    position, arm_of, outcome_of = np.vstack(blocks).T
    rows, block_of = assigned[position], arm_of * len(outcomes) + outcome_of
    long = data.drop(columns=[name, *outcomes]).iloc[rows].reset_index(drop=True)

    def add(wanted: str, values: object) -> str:
        while wanted in long.columns:
            wanted += "_"
        long[wanted] = values
        return wanted

    by = []
    if len(coded.terms) > 1:
        by.append(add(name, pd.Categorical.from_codes(arm_of, [str(level) for level in coded.levels[1:]])))
    if len(outcomes) > 1:
        by.append(add("outcome", pd.Categorical.from_codes(outcome_of, list(outcomes))))
    treated = add("treated" if len(coded.terms) > 1 else name, coded.values[position, arm_of])
    value = add("value", np.column_stack([numeric(data[outcome]) for outcome in outcomes])[rows, outcome_of])

    # Each block keeps its own baseline and each outcome its own controls, however effects are grouped.
    controls, fixed_effects = [], []
    for control in (*model.controls, *model.fixed_effects):
        if control in model.fixed_effects or is_factor(data[control]):
            codes = factorize(data[control])[0][rows]
            within = np.where(codes < 0, np.nan, codes * len(blocks) + block_of)
            fixed_effects.append(add(f"{control}:block", within))
        else:
            values = numeric(data[control])[rows]
            controls += [add(f"{control}:{y}", values * (outcome_of == j)) for j, y in enumerate(outcomes)]
    stacked = type(model)(value, treated, controls, fixed_effects=fixed_effects or [add("block", block_of)])
    return Stacked(stacked, long, tuple(by), add("unit", rows))
