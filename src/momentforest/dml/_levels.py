"""Controls whose levels a learner cannot learn, because a held-out fold takes a level's rows with it.

A unit's indicator is the usual case, when the fit is clustered by unit. PLR and PLIV absorb such a control
as a fixed effect. The other scores cannot, and warn.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import as_names, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, is_categorical, refuse_stray_words
from momentforest.data.design import ENOUGH_BLOCKS, TINY_BLOCK, Design, nested
from momentforest.data.sample import Sample
from momentforest.dml.fitting import BaseScore
from momentforest.dml.scores._partialling import PartiallyLinear
from momentforest.dml.scores._within import level_codes
from momentforest.learners.adapter import is_classifier, selects_by_name

#: The share of rows with an unseen level from which a control is absorbed. The bias is about this share of
#: the confounding, so 2% is under a standard error up to a few thousand rows. One such level alone widens
#: the standard error as much as it moves the estimate, so it counts only from the second share on.
UNSEEN, UNSEEN_IN_ONE_LEVEL = 0.02, 0.15
CONFINED = 0.8  # a fold with more than this share of a level's rows leaves too few to learn it from
GLANCE = 500  # rows that rule out most numeric columns, which spares coding them


class Adjusted(NamedTuple):
    """What to fit in place of what was given, and what to tell the user."""

    score: BaseScore
    learner: Any
    sample: Sample
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _Factor(NamedTuple):
    columns: tuple[str, ...]  # one control, or the indicators of several levels
    codes: Ints
    unseen: float  # the expected share of rows whose level their training folds cannot teach
    is_number: bool = False


def adjust_for_levels(
    score: BaseScore, learner: Any, sample: Sample, n_folds: int, splits: Sequence[Ints] | None
) -> Adjusted:
    """Absorb or warn of unlearnable controls, and keep rows that fixed effects tie in one unit."""
    declared = tuple(score.fixed_effects) if isinstance(score, PartiallyLinear) else ()
    factors = [level_codes(sample.frame[name]) for name in declared]
    notes, warnings, absorbed = list[str](), list[str](), list[_Factor]()
    for found in _unlearnable(score, sample, n_folds, splits):
        if any(nested(codes, found.codes) for codes in factors):
            absorbed.append(found)  # a declared effect already covers it
        elif (constant := _constant_within(score, sample.frame, found.codes)) is not None:
            if not found.is_number:
                warnings.append(
                    f"{_finding(found)} Nor can it be absorbed, as {constant!r} never varies within a level. "
                    "The estimate compares different levels; leave this control out."
                )
        elif not isinstance(score, PartiallyLinear):
            warnings.append(
                f"{_finding(found)} Differences between its levels are not adjusted for, and bias the "
                "estimate if they confound. Use PLR or PLIV with `fixed_effects`, or replace it by columns "
                "that describe its levels."
            )
        else:
            name = found.columns[0] if len(found.columns) == 1 else listing(found.columns, 2)
            if len(found.columns) > 1:
                sample = replace(sample, frame=sample.frame.assign(**{name: found.codes}))
            score = replace(score, fixed_effects=(*score.fixed_effects, name))  # type: ignore[type-var]
            absorbed.append(found)
            factors.append(found.codes)
            said = f"{_finding(found)} It was absorbed as a fixed effect."
            (warnings if found.is_number else notes).append(said)
    if not factors:
        return Adjusted(score, learner, sample, (), tuple(warnings))
    if not selects_by_name(learner):
        # Levels that are mostly seen may still interact with other controls, and a number may be a trend.
        useless = {
            name for each in absorbed if each.unseen > 0.5 and not each.is_number for name in each.columns
        }
        kept = {
            role: [name for name in getattr(score, role) if name not in useless]
            for role in ("controls", "categorical")
        }
        score = replace(score, **kept)  # type: ignore[type-var]
    if (regressors := _without_classifiers(learner)) is not learner and score.controls:
        warnings.append(
            "A classifier cannot learn a column from which fixed effects were removed, so DefaultLearner "
            "took its place. Give a regressor instead."
        )
    sample = replace(sample, design=_tied(sample.design, factors, splits))
    return Adjusted(score, regressors, sample, tuple(notes), tuple(warnings))


def _finding(found: _Factor) -> str:
    if found.is_number:
        return f"Control {found.columns[0]!r} identifies the clusters, which a number cannot adjust for."
    subject = f"Control {found.columns[0]!r}"
    if len(found.columns) > 1:
        subject = f"The factor coded by the controls {listing(found.columns, 2)}"
    return f"{subject} has levels with too few rows outside their own cluster or fold to be learned."


def _unlearnable(
    score: BaseScore, sample: Sample, n_folds: int, splits: Sequence[Ints] | None
) -> list[_Factor]:
    """The finest first, as it may cover the others."""
    design, found, indicators = sample.design, [], {}
    grouped = design.groups is not None or splits is not None
    for name in score.controls:
        column = sample.frame[name]
        is_label = name in score.categorical or is_categorical(column)
        if not is_label and not (grouped and _may_be_labels(column, design)):
            continue
        codes = level_codes(column)
        sizes, chances = np.bincount(codes), _chance_unseen(codes, design.units, n_folds, splits)
        unseen = float(sizes @ chances / len(codes))
        if len(sizes) == 2 and unseen < 0.5:
            if chances[sizes.argmin()] > 0.5:
                indicators[name] = codes == sizes.argmin()
        elif not is_label:
            if _identifies_clusters(column, codes, design):
                found.append(_Factor((name,), codes, unseen, is_number=True))
        elif _matters(unseen, chances.sum()) or _mostly_tiny(sizes):
            if name not in score.categorical:
                refuse_stray_words(name, factorize(column)[1], "categorical")
            if np.mean(sizes[codes] == 1) < 0.5:  # else an identifier of rows, which encoding refuses
                found.append(_Factor((name,), codes, 1.0 if _mostly_tiny(sizes) else unseen))
    if indicators:
        flags = np.column_stack(list(indicators.values()))
        if _matters(float(flags.any(axis=1).mean()), len(indicators)):
            codes = np.unique(np.packbits(flags, axis=1), axis=0, return_inverse=True)[1].ravel()
            found.append(_Factor(tuple(indicators), codes, 1.0))
    return sorted(found, key=lambda each: -int(each.codes.max()))


def _matters(unseen: float, n_levels: float) -> bool:
    return unseen > (UNSEEN if n_levels >= 2 else UNSEEN_IN_ONE_LEVEL)


def _mostly_tiny(sizes: Ints) -> bool:
    """Many levels that are seen, but in so few rows that any learner would shrink their effects away."""
    tiny = sizes[sizes <= TINY_BLOCK]
    return bool(len(tiny) >= ENOUGH_BLOCKS and 2 * tiny.sum() > sizes.sum())


def _chance_unseen(codes: Ints, units: Ints, n_folds: int, splits: Sequence[Ints] | None) -> Floats:
    """For each level, the chance that a row's fold holds nearly all of the level."""
    sizes = np.bincount(codes)
    levels, counts = _cells(codes, units)
    # m equal units fall in one fold with chance K^(1 − m). Unequal ones count as their effective number.
    chances = float(n_folds) ** (1 - sizes**2 / np.bincount(levels, counts**2))
    for folds in splits or ():
        levels, counts = _cells(codes, folds)
        chances = np.maximum(
            chances, np.bincount(levels, counts * (counts > CONFINED * sizes[levels])) / sizes
        )
    return chances


def _cells(codes: Ints, groups: Ints) -> tuple[Ints, Floats]:
    """The level and the number of rows of each combination of level and group that occurs."""
    width = int(groups.max()) + 1
    cells, counts = np.unique(codes.astype(np.int64) * width + groups, return_counts=True)
    return cells // width, counts.astype(np.float64)


def _dimensions(design: Design) -> list[Ints]:
    return [codes for codes in (design.clusters, design.crossing) if codes is not None]


def _may_be_labels(column: pd.Series, design: Design) -> bool:
    """Whether the first rows allow a numeric column to be an indicator, or constant within clusters."""
    codes = pd.factorize(column.iloc[:GLANCE])[0]
    return codes.max() < 2 or any(nested(clusters[:GLANCE], codes) for clusters in _dimensions(design))


def _identifies_clusters(column: pd.Series, codes: Ints, design: Design) -> bool:
    """A trait may differ in every cluster too, but it neither sorts as their labels do nor counts them."""
    n_levels = int(codes.max()) + 1
    counts_up = (
        column.dtype.kind in "iuf" and (column % 1 == 0).all() and column.max() - column.min() < 2 * n_levels
    )
    return any(
        np.array_equal(codes, clusters) or (counts_up and nested(codes, clusters) and nested(clusters, codes))
        for clusters in _dimensions(design)
    )


def _constant_within(score: BaseScore, frame: pd.DataFrame, codes: Ints) -> str | None:
    """A treatment or instrument that these levels determine."""
    names = (
        name for role in ("treatment", "instrument") for name in as_names(role, getattr(score, role, None))
    )
    return next((name for name in names if nested(codes, level_codes(frame[name]))), None)


def _without_classifiers(learner: Any) -> Any:
    """The same object if it holds none."""
    if not isinstance(learner, Mapping):
        return None if learner is not None and is_classifier(learner) else learner
    kept = {name: _without_classifiers(each) for name, each in learner.items()}
    return learner if all(kept[name] is each for name, each in learner.items()) else kept


def _tied(design: Design, factors: Sequence[Ints], splits: Sequence[Ints] | None) -> Design:
    """Blocks stay whole, unless that leaves few units or the user's folds cut them."""
    tied = design.tied_by(factors)
    whole = all(nested(tied.units, folds) for folds in splits or ())
    return tied if whole and tied.n_units >= ENOUGH_BLOCKS else design
