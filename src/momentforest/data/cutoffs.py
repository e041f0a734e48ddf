"""How far a running variable lies from its cutoff, whether they are numbers or times."""

from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, warn
from momentforest.core.types import Floats
from momentforest.data.columns import quantity
from momentforest.data.times import Clock, holds_times, is_time


def names_column(cutoff: Any) -> bool:
    """Whether a cutoff is a column's name, rather than a number or a time such as "2021-03-01"."""
    return isinstance(cutoff, str) and not is_time(cutoff)


def distance_from(frame: pd.DataFrame, running: str, cutoff: Any) -> Floats:
    """Each row's running variable less its cutoff. Times differ in the unit of their `Clock`."""
    column = frame[running]
    edge = frame[cutoff] if names_column(cutoff) else pd.Series([cutoff], name="cutoff")
    if holds_times(column):
        clock = Clock.of(column)
        if holds_times(edge):
            if clock.frequency and not names_column(cutoff):
                _check_start(running, clock, edge)
            return clock.numbers(column) - clock.numbers(edge)
        if not (clock.shares_stata_numbers or clock.kind in ("duration", "time")):
            example = clock.text(float(np.median(clock.numbers(column))))
            raise InputError(
                f"Column {running!r} holds {clock.noun}, so `cutoff` must be one too, such as {example!r}."
            )
        return clock.numbers(column) - quantity(edge)
    if holds_times(edge):
        raise InputError(f"`cutoff` is a time, but column {running!r} holds none; give both in one way.")
    values, edges = quantity(column), quantity(edge)
    with np.errstate(over="ignore"):
        # Stata stores 0.7 as 0.69999999 by default, which would fall on the wrong side of a cutoff of 0.7.
        single = (values.astype(np.float32) == values).all() and (values != values.round()).any()
        return np.where(single & (values == edges.astype(np.float32)), 0.0, values - edges)


def _check_start(running: str, clock: Clock, cutoff: pd.Series) -> None:
    """A period lies wholly on one side, even if the cutoff falls within it."""
    period, days = clock.value(clock.numbers(cutoff)[0]), Clock("datetime")
    if days.numbers(cutoff)[0] > days.numbers(pd.Series([period]))[0]:
        warn(
            f"Column {running!r} holds {clock.noun} and the cutoff falls within {period}, so it was moved to "
            f"that {clock.unit}'s start. Give the first whole {clock.unit} beyond it if that is meant."
        )
