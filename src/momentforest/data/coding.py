"""Treatments and outcomes as numbers, with a record of which side is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, as_names, listing, warn
from momentforest.core.types import Floats, Ints
from momentforest.data._missing_codes import warn_if_unchecked
from momentforest.data.columns import (
    MAX_ARMS,
    factorize,
    is_categorical,
    is_ordered,
    numeric,
    plain,
    two_sides,
)
from momentforest.data.labels import Base, find_base, warn_of_twins
from momentforest.data.times import Clock, holds_times


@dataclass(frozen=True)
class CodedTreatment:
    """A treatment or instrument as regressors: one indicator per arm beside the base, or a dose."""

    values: Floats  # (rows, terms)
    terms: tuple[str, ...]
    arms: Ints | None  # each row's arm, 0 being the base; None for a dose
    levels: tuple[Any, ...]  # base first; empty for a dose
    guessed: bool = False  # nothing in the data says which level is the base
    doses: tuple[Any, ...] = ()  # a dose's values, if they are few enough to be arms
    unit: str | None = None  # of a dose that is a time

    @property
    def note(self) -> str | None:
        """How the column was coded, unless that is evident: 0 and 1, or a dose of many values."""
        if self.unit:
            return f"{self.terms[0]!r} is counted in {self.unit}s, so its effect is per {self.unit}."
        if self.doses:
            return (
                f"{self.terms[0]!r} is read as a dose, so its effect is per unit. If its values "
                f"({listing(self.doses)}) are codes of arms, name the `base` arm."
            )
        if not self.levels or (self.levels == (0, 1) and not isinstance(self.levels[0], bool)):
            return None
        base, *arms = self.levels
        if len(arms) == 1:
            return f"{self.terms[0]!r}: {arms[0]!r} against the base level {base!r}."
        name = self.terms[0].removesuffix(f"[{arms[0]}]")
        return f"Each of the {len(arms)} other arms of {name!r} is compared with the base level {base!r}."


def code_treatment(column: pd.Series, base: Any = None, quiet: bool = False) -> CodedTreatment:
    """Code a complete column. Labels are arms, and so are two numbers one apart; other numbers are doses.

    Naming a `base` makes any column's values arms. Doubts are warned of unless `quiet`, which suits a
    column whose coding changes no estimate, such as an instrument.
    """
    coded = _numbers(column) if base is None and not is_categorical(column) else None
    coded = coded or _arms(column, base)
    if not quiet:
        _warn_of_doubts(str(column.name), coded)
        if coded.arms is None and not coded.unit:
            warn_if_unchecked(column, coded.values[:, 0])
    return coded


def _numbers(column: pd.Series) -> CodedTreatment | None:
    """None if the values are to be arms after all: one value, or a few dates."""
    name, dose = str(column.name), numeric(column)
    low, high = dose.min(), dose.max()
    if holds_times(column):
        clock = Clock.of(column)
        if low == high or (clock.kind != "duration" and len(np.unique(dose)) <= MAX_ARMS):
            return None
        return CodedTreatment(dose[:, None], (name,), None, (), unit=clock.unit)
    if high - low == 1 and ((dose == low) | (dose == high)).all():
        treated = dose == high
        # Questionnaires write 1 for yes and 2 for no.
        return CodedTreatment(
            treated[:, None] * 1.0, (name,), treated * 1, (plain(low), plain(high)), low == 1
        )
    if low == high:
        return None
    values = np.unique(dose) if len(np.unique(dose[:200])) <= MAX_ARMS else dose
    few = len(values) <= min(MAX_ARMS, len(dose) // 2) and (values == values.round()).all()
    return CodedTreatment(dose[:, None], (name,), None, (), doses=tuple(map(plain, values)) if few else ())


def _arms(column: pd.Series, base: Any) -> CodedTreatment:
    name, (codes, levels) = str(column.name), factorize(column)
    if len(levels) < 2:
        raise InputError(
            f"Column {name!r} is {levels[0]!r} in every row used, so there is nothing to compare; "
            "the data need both treated and untreated rows."
        )
    if len(levels) > MAX_ARMS:
        raise InputError(
            f"Column {name!r} has {len(levels)} different labels ({listing(levels, 3)}), and at most "
            f"{MAX_ARMS} arms are supported; make it numeric if it is a dose, or merge arms."
        )
    if base is None:
        first, guessed = find_base(name, levels, is_ordered(column) or holds_times(column))
    else:
        first, guessed = _named_base(name, levels, base)
    order = [first, *(index for index in range(len(levels)) if index != first)]
    arms, levels = np.argsort(order)[codes], tuple(levels[index] for index in order)
    terms = (name,) if len(levels) == 2 else tuple(f"{name}[{level}]" for level in levels[1:])
    return CodedTreatment((arms[:, None] == np.arange(1, len(levels))) * 1.0, terms, arms, levels, guessed)


def _named_base(name: str, levels: tuple[Any, ...], base: Any) -> Base:
    for position, level in enumerate(levels):
        if level == base or str(level) in (str(base), str(base).removesuffix(" 00:00:00")):
            return Base(position, False)
    raise InputError(
        f"Column {name!r} has no level {base!r} to be the base; its levels are {listing(levels)}."
    )


def _warn_of_doubts(name: str, coded: CodedTreatment) -> None:
    warn_of_twins(name, coded.levels)
    if coded.guessed:
        warn(
            f"Nothing in column {name!r} says which level is untreated, so effects are those of "
            f"{listing(coded.levels[1:])} against {coded.levels[0]!r}. Name the `base` to confirm or change "
            "this, or recode the column with 0 for it."
        )
    if len(coded.doses) < 3:
        return
    values, counts = np.unique(coded.values, return_counts=True)
    usual = np.sort(np.argsort(counts)[-2:])
    if (n_others := counts.sum() - counts[usual].sum()) <= max(1, counts.sum() // 20) and (
        np.ptp(values[usual]) == 1 and np.diff(values).max() > 1
    ):
        others = listing(plain(value) for value in np.delete(values, usual))
        warn(
            f"Column {name!r} is {values[usual[0]]:g} or {values[usual[1]]:g} in all but {n_others} rows, "
            f"which hold {others} and make it a dose. If those are totals or mark gaps, drop their rows."
        )
    elif values[0] >= 0 and values[-1] <= 9 and counts.min() >= counts.max() / 4:  # as arms are assigned
        warn(str(coded.note))


@dataclass(frozen=True)
class CodedOutcome:
    """An outcome as numbers."""

    name: str
    values: Floats
    levels: tuple[Any, ...] = ()  # of a two-valued outcome: the lower side, then the one that effects raise
    guessed: bool = False  # nothing in the data says which side is which
    unit: str | None = None  # of a time

    @property
    def note(self) -> str | None:
        """How the column was coded, unless it holds plain numbers."""
        if self.unit:
            return f"{self.name!r} is counted in {self.unit}s."
        if any(isinstance(level, str) for level in self.levels):
            low, high = self.levels
            return f"{self.name!r} counts as 1 where it is {high!r} and as 0 where it is {low!r}."
        return None


def outcome_notes(frame: pd.DataFrame, names: str | Sequence[str]) -> tuple[str, ...]:
    """How those outcomes were coded that are no plain numbers."""
    columns = (frame[name] for name in as_names("outcome", names) if frame[name].dtype.kind not in "biuf")
    return tuple(note for column in columns if (note := code_outcome(column, quiet=True).note))


def code_outcome(column: pd.Series, quiet: bool = False) -> CodedOutcome:
    """Numbers as they are, and two labels as 0 and 1, by the same reading as a treatment's."""
    name = str(column.name)
    if sides := two_sides(column, quiet):
        return CodedOutcome(name, *sides)
    values = numeric(column)
    if holds_times(column):
        return CodedOutcome(name, values, unit=Clock.of(column).unit)
    if not quiet:
        warn_if_unchecked(column, values)
    known = values[~np.isnan(values)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    if high - low != 1 or not ((known == low) | (known == high)).all():
        return CodedOutcome(name, values)
    if low == 1 and not quiet:
        warn(
            f"Column {name!r} holds only 1 and 2, so a positive effect means more of 2. If 1 is yes and 2 is "
            "no, that reverses every sign; recode it as 1 and 0."
        )
    return CodedOutcome(name, values, (plain(low), plain(high)), bool(low == 1))
