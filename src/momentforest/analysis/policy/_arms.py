"""Which arms a fit's scores compare."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Effects
from momentforest.core.errors import InputError, check_choice, listing
from momentforest.data.coding import code_treatment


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
