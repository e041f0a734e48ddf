"""From named columns to regressors and controls, with the checks that name a faulty column."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, suggestion, warn
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.coding import code_outcome, code_treatment
from momentforest.data.columns import MAX_ARMS, factorize, is_factor, numeric, refuse_stray_words
from momentforest.data.times import trend_note
from momentforest.moments.algebra import absorb, gram, independent, standardize
from momentforest.moments.equations import Controls

INTERCEPT = "intercept"


class Block(NamedTuple):
    """Some regressors. A column of labels gives one for each level beside its base."""

    values: Floats  # (rows, terms)
    terms: tuple[str, ...]
    sources: tuple[str, ...] = ()  # each term's column
    notes: tuple[str, ...] = ()
    arms: Ints | None = None

    def pick(self, chosen: Bools) -> "Block":
        terms, sources = (tuple(np.array(names, object)[chosen]) for names in (self.terms, self.sources))
        return Block(self.values[:, chosen], terms, sources)


def outcome_values(frame: pd.DataFrame, names: Sequence[str]) -> Floats:
    return np.column_stack([code_outcome(frame[name]).values for name in names])


def outcome_terms(outcomes: Sequence[str], terms: tuple[str, ...]) -> tuple[str, ...]:
    return (
        terms if len(outcomes) == 1 else tuple(f"{outcome}:{term}" for outcome in outcomes for term in terms)
    )


def treatments(frame: pd.DataFrame, names: Sequence[str], base: Any = None, quiet: bool = False) -> Block:
    """Treatments or instruments. They have arms if they are indicators that exclude one another."""
    coded = [code_treatment(frame[name], base, quiet) for name in names]
    values, arms = np.hstack([column.values for column in coded]), coded[0].arms
    if len(coded) > 1:
        exclusive = all(column.arms is not None for column in coded) and values.sum(axis=1).max() == 1
        arms = (values @ np.arange(1, values.shape[1] + 1)).astype(np.int64) if exclusive else None
    terms = tuple(term for column in coded for term in column.terms)
    sources = tuple(name for name, column in zip(names, coded, strict=True) for _ in column.terms)
    return Block(values, terms, sources, tuple(note for column in coded if (note := column.note)), arms)


def regressors(frame: pd.DataFrame, names: Sequence[str], intercept: bool, targets: Sequence[str]) -> Block:
    """The intercept if there is one, then numbers as they are and labels as indicators."""
    blocks = [Block(np.ones((len(frame), 1)), (INTERCEPT,), (INTERCEPT,))] if intercept else []
    for name in names:
        column = frame[name]
        if is_factor(column, MAX_ARMS):  # with more than two levels, the terms' names show the coding
            reported = name in (targets or names)
            blocks.append(treatments(frame, [name], quiet=column.nunique() > 2 or not reported))
        else:
            blocks.append(Block(numeric(column)[:, None], (name,), (name,), trend_note(column)))
    return Block(
        np.hstack([block.values for block in blocks]),
        tuple(term for block in blocks for term in block.terms),
        tuple(source for block in blocks for source in block.sources),
        tuple(note for block in blocks for note in block.notes),
    )


def check_targets(targets: Sequence[str], names: Sequence[str], intercept: bool) -> None:
    if intercept and INTERCEPT in names:
        raise InputError(f"A regressor is named {INTERCEPT!r}, like the model's own; pass intercept=False.")
    known = [INTERCEPT, *names] if intercept else list(names)
    if not known:
        raise InputError("The model has neither regressors nor an intercept; name a regressor.")
    for name in targets:
        if name not in known:
            raise InputError(
                f"targets must be among {listing(known)}; got {name!r}.{suggestion(name, known)}"
            )


def split_targets(block: Block, targets: Sequence[str]) -> tuple[Block, Block]:
    """Nuisances and targets. By default all regressors are targets, or the intercept if it is alone."""
    default = [source for source in block.sources if source != INTERCEPT] or [INTERCEPT]
    chosen = np.array([source in (targets or default) for source in block.sources])
    return block.pick(~chosen), block.pick(chosen)


def bind_controls(
    frame: pd.DataFrame,
    names: Sequence[str],
    fixed_effects: Sequence[str],
    weights: Floats,
    quiet: bool = False,
) -> tuple[Controls | None, tuple[str, ...]]:
    """The controls and notes on them. Labels are absorbed; a redundant number is dropped with a warning."""
    if not names and not fixed_effects:
        return None, ()
    labels = [name for name in names if is_factor(frame[name]) and frame[name].dtype.kind != "b"]
    numbers = [name for name in names if name not in labels]
    factors, notes = [], []
    for name in (*labels, *fixed_effects):
        codes, levels = factorize(frame[name])
        if name in labels:
            refuse_stray_words(name, levels, "fixed_effects")
        factors.append(codes)
        notes.append(f"Fixed effects of {name!r} ({len(levels):,} levels) are absorbed.")
    values = np.column_stack([np.empty((len(frame), 0)), *(numeric(frame[name]) for name in numbers)])
    notes += [note for name in numbers for note in trend_note(frame[name], control=True)]
    kept = _new_columns([np.ones((len(frame), 1)), values], factors, weights)
    if not kept.all():
        redundant = listing(name for name, keep in zip(numbers, kept, strict=True) if not keep)
        notes.append(f"Dropped control {redundant}: constant, or a combination of other controls.")
        if not quiet:
            warn(notes[-1])
    numbers = [name for name, keep in zip(numbers, kept, strict=True) if keep]
    if not numbers and not factors:
        return None, tuple(notes)
    return Controls(values[:, kept], tuple(numbers), tuple(factors), (*labels, *fixed_effects)), tuple(notes)


def redundant_terms(block: Block, given: Floats, controls: Controls | None, weights: Floats) -> Bools:
    """Which of the block's terms add nothing to `given`, the controls and the block's earlier terms."""
    if controls is None:
        return ~_new_columns([given, block.values], (), weights)
    return ~_new_columns([given, controls.values, block.values], controls.fixed_effects, weights)


def require_variation(block: Block, given: Floats, controls: Controls | None, weights: Floats) -> None:
    redundant = redundant_terms(block, given, controls, weights)
    if redundant.any():
        others = "other regressors"
        if controls is not None:
            others += " and the controls" + " or fixed effects, which absorb it" * bool(
                controls.fixed_effects
            )
        raise InputError(
            f"Column {listing(block.pick(redundant).terms)} is constant or a combination of {others}, "
            "so it has no coefficient of its own; remove it or the columns that determine it."
        )


def _new_columns(parts: list[Floats], factors: Sequence[Ints], weights: Floats) -> Bools:
    """Which columns of the last part are no combination of the fixed effects and earlier columns."""
    columns = absorb(standardize(np.hstack(parts), weights).columns, factors, weights)
    return independent(gram(columns, columns, weights))[columns.shape[1] - parts[-1].shape[1] :]


def adjusted_for(*names: str) -> str:
    """The end of a model's description."""
    return f", adjusted for {listing(names)}" if names else ""
