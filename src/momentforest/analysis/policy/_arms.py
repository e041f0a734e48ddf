"""Which arms a fit's scores compare, and what each row earns under each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Effects
from momentforest.core.errors import InputError, check_between, check_choice, listing
from momentforest.core.types import Floats
from momentforest.data.coding import code_treatment
from momentforest.data.columns import MAX_ARMS, plain


class Choices(NamedTuple):
    """What a model lets a policy choose among, and pursue."""

    treatments: tuple[str, ...]
    base: Any
    outcomes: tuple[str, ...]
    instruments: tuple[str, ...] = ()


def arms_compared(
    choices: Choices, frame: pd.DataFrame, effects: Effects, outcome: str | None
) -> tuple[list[int], pd.Series]:
    """One outcome's term for each arm against the base, and the arms as the data have them, base first."""
    if not effects.of_all_rows:
        raise InputError(
            "A policy needs scores whose plain mean is the effect on all rows, as from a forest of Treatment "
            "or from IRM with effect='average'."
        )
    (arms, terms), outcomes = _arms(frame, choices.treatments, choices.base), choices.outcomes
    if outcome is None and len(outcomes) > 1:
        raise InputError(f"A policy pursues one outcome; name one of {listing(outcomes)} as `outcome`.")
    check_choice("outcome", outcome or outcomes[0], outcomes)
    wanted = [f"{outcome}:{term}" if len(outcomes) > 1 else term for term in terms]
    if not set(wanted) <= set(effects.terms):
        raise InputError(
            f"A policy needs the effects {listing(wanted)}; this fit has {listing(effects.terms)}."
        )
    return [effects.terms.index(term) for term in wanted], arms


def _arms(frame: pd.DataFrame, treatments: Sequence[str], base: Any) -> tuple[pd.Series, tuple[str, ...]]:
    if len(treatments) > 1:
        raise InputError(
            f"A policy needs one treatment column; combine {listing(treatments)} into one that holds each "
            "row's arm."
        )
    column = frame[treatments[0]]
    coded = code_treatment(column, base, quiet=True)
    if coded.arms is None:
        raise InputError(
            f"A policy chooses among arms, but {column.name!r} is a dose. Cut it into a few levels or, if "
            "its values are arms, name the model's `base`."
        )
    return column.iloc[np.unique(coded.arms, return_index=True)[1]], coded.terms


def costs_by_arm(cost: Any, arms: pd.Series) -> Floats:
    """One number is the cost of every arm but the base. An arm that a mapping leaves out is free."""
    levels, costs = [plain(arm) for arm in arms], np.zeros(len(arms))
    if not isinstance(cost, Mapping | pd.Series):
        if np.ndim(cost):
            raise InputError(
                f"cost cannot differ by row. It takes one number, or a dict with one for each of "
                f"{listing(levels[1:])}."
            )
        cost = dict.fromkeys(levels[1:], cost)
    if len(cost) > max(len(levels), MAX_ARMS):
        raise InputError(f"cost cannot differ by row; give one for each of the arms {listing(levels[1:])}.")
    for arm, amount in cost.items():
        # The command line has arms as text.
        found = [at for at, level in enumerate(levels) if level == plain(arm) or str(level) == str(arm)]
        if not found:
            raise InputError(f"cost names the arm {arm!r}, but the arms are {listing(levels)}.")
        check_between("cost", amount, -np.inf, np.inf)
        costs[found[0]] = amount
    return costs
