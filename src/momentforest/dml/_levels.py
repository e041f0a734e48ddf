"""Absorbing the controls whose levels no learner can learn. QTE and users' own scores cannot, and warn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.errors import as_names
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import Factor, level_codes, unlearnable
from momentforest.data.columns import MAX_ARMS
from momentforest.data.design import ENOUGH_BLOCKS, Design, nested
from momentforest.data.sample import Sample
from momentforest.dml._sensitivity import less
from momentforest.dml.fitting import BaseScore
from momentforest.dml.scores._partialling import PartiallyLinear
from momentforest.learners.adapter import is_classifier, selects_by_name
from momentforest.learners.features import Features
from momentforest.moments.equations import Controls

ROWS_PER_BALANCED = 20  # for each control that inverse-propensity weights are made to balance within levels


class Adjusted(NamedTuple):
    """What to fit in place of what was given, and what to tell the user."""

    score: BaseScore
    learner: Any
    sample: Sample
    absorbed: Controls | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def adjust_for_levels(
    score: BaseScore, learner: Any, sample: Sample, n_folds: int, splits: Sequence[Ints] | None
) -> Adjusted:
    """Absorb or warn of unlearnable controls, and keep rows that fixed effects tie in one unit."""
    additive = isinstance(score, PartiallyLinear)
    factors = [level_codes(sample.frame[name]) for name in getattr(score, "fixed_effects", ())]
    notes, warnings, absorbed = list[str](), list[str](), list[Factor]()
    frame = sample.frame
    assigned = [each for name in _assigned(score) for each in _as_regressors(frame[name])]
    outcomes = [
        each
        for name in as_names("outcome", getattr(score, "outcome", None))
        for each in _as_regressors(frame[name])
    ]
    sample = replace(sample, design=sample.design.along(assigned) if splits is None else sample.design)
    for found in unlearnable(
        frame, score.controls, score.categorical, sample.design, n_folds, splits, assigned, outcomes
    ):
        finding = found.finding("control")
        if any(nested(codes, found.codes) for codes in factors):
            absorbed.append(found)  # a declared effect already covers it
        elif (constant := _constant_within(score, sample.frame, found.codes)) is not None:
            doubt = (
                f"{finding} Nor can it be absorbed, as {constant!r} never varies within a level. "
                "The estimate compares different levels; leave this control out."
            )
            warnings += [Caution("confounding", doubt)] * (not found.is_number)
        elif not score._absorbs:
            doubt = (
                f"{finding} Differences between its levels are not adjusted for, and bias the estimate if "
                "they confound. Replace it by columns that describe its levels."
            )
            warnings.append(Caution("confounding", doubt))
        else:
            if additive:
                if len(found.columns) > 1:
                    sample = replace(sample, frame=sample.frame.assign(**{found.name: found.codes}))
                score = replace(score, fixed_effects=(*score.fixed_effects, found.name))  # type: ignore[type-var, attr-defined]
            absorbed.append(found)
            factors.append(found.codes)
            (warnings if found.is_number else notes).append(f"{finding} It was absorbed as a fixed effect.")
    if not factors:
        return Adjusted(score, learner, sample, None, (), tuple(warnings))
    if not selects_by_name(learner):
        # Levels that are mostly seen may still interact with other controls, and a number may be a trend.
        useless = {
            name for each in absorbed if each.unseen > 0.5 and not each.is_number for name in each.columns
        }
        score = less(score, tuple(useless))
    regressors = _without_classifiers(learner) if additive else learner
    if regressors is not learner and score.controls:
        warnings.append(
            "A classifier cannot learn a column from which fixed effects were removed, so DefaultLearner "
            "took its place. Give a regressor instead."
        )
    sample = replace(sample, design=_tied(sample.design, factors, splits))
    values = np.empty((len(sample), 0))
    if score.controls and not additive:
        values = Features(sample.frame, score.controls, score.categorical).complete
        values = values if ROWS_PER_BALANCED * values.shape[1] <= len(values) else values[:, :0]
    return Adjusted(
        score, regressors, sample, Controls(values, (), tuple(factors)), tuple(notes), tuple(warnings)
    )


def _constant_within(score: BaseScore, frame: pd.DataFrame, codes: Ints) -> str | None:
    """A treatment or instrument that these levels determine."""
    return next((name for name in _assigned(score) if nested(codes, level_codes(frame[name]))), None)


def _assigned(score: BaseScore) -> list[str]:
    return [
        name for role in ("treatment", "instrument") for name in as_names(role, getattr(score, role, None))
    ]


def _as_regressors(column: pd.Series) -> list[Floats]:
    if column.dtype.kind in "biuf":
        return [np.nan_to_num(column.to_numpy(np.float64), posinf=0.0, neginf=0.0)]
    codes = level_codes(column)
    return [1.0 * (codes == code) for code in range(min(codes.max(), MAX_ARMS))]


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
