"""Difference-in-differences by `DML`: every cohort and period is adjusted apart, then they are averaged."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, check_choice, warn
from momentforest.core.types import Floats, PerRow
from momentforest.data.synopsis import Synopsis
from momentforest.dml._did_fit import DiDFit
from momentforest.dml._supplied import supplied_folds, supplied_predictions
from momentforest.learners.adapter import Learner
from momentforest.learners.cross_fit import unweighted_note
from momentforest.learners.features import Features
from momentforest.moments.did.adjustment import NUISANCES
from momentforest.moments.did.contrasts import mean_effects
from momentforest.moments.did.model import DiD
from momentforest.moments.did.panel import Panel


def fit_did(
    dml: Any,  # a DML, whose module imports this one
    data: pd.DataFrame,
    weights: PerRow,
    cluster: PerRow,
    frequency: PerRow,
    folds: Any,
    predictions: Mapping[str, Any] | None,
) -> DiDFit:
    model: DiD = dml.score
    panel, cells, warnings = model._compare(data, weights, cluster, frequency, leads=True)
    sample, kind = panel.sample, model._adjustment
    if folds is not None:
        splits = supplied_folds(data, folds, sample)
        if dml.n_repeats not in (1, len(splits)):
            raise InputError(
                f"n_repeats is {dml.n_repeats}, so folds needs that many columns; got {len(splits)}."
            )
    else:
        splits = [kind.deal(panel, dml.n_folds, dml.seed, repeat) for repeat in range(dml.n_repeats)]
    widths = dict.fromkeys(kind.predictions, len({cell.cohort for cell in cells}))
    supplied = supplied_predictions(data, predictions, widths, sample, len(splits), gaps=True)
    _check_probabilities(supplied)
    learners = _learners(dml.learner, model, panel)
    adjust = partial(kind, panel, model.controls, model.categorical, model.clip)
    adjustments = [
        adjust(split, (dml.seed, repeat), dml.n_jobs, learners, supplied[repeat])
        for repeat, split in enumerate(splits)
    ]
    repeats = tuple(each.contrasts(cells) for each in adjustments)
    warnings += adjustments[0].cautions(repeats[0])
    if np.ptp(sample.weights) > 0 and (note := unweighted_note(list(learners.values()))):
        warnings.append(note)
    for message in warnings:
        warn(message)
    design = adjustments[0].design
    after = [[[each for each in contrasts if each.period >= each.cohort]] for contrasts in repeats]
    overall = mean_effects(after, design, [model.treatment])
    by_row = np.full((sample.n_given, len(splits)), -1)
    by_row[sample.rows] = np.column_stack(splits)
    return DiDFit(
        **vars(replace(overall, notes=(*panel.notes, *warnings, *overall.notes))),
        dml=dml,
        n_given=sample.n_given,
        n_used=len(sample),
        n_clusters=design.n_units,
        weighted=bool(np.ptp(sample.weights) > 0),
        dropped=sample.dropped,
        folds=by_row if len(splits) > 1 else by_row[:, 0],
        predictions={},
        overlap=None,
        first_stage_f=None,
        n_instruments=0,
        quality=(),
        n_crossing=None if design.crossing is None else int(design.crossing.max()) + 1,
        periods=panel.periods,
        _contrasts=repeats,
        _design=design,
        _synopsis=Synopsis.of(model, sample),
        _owners=adjustments[0].owners,
        _methods={name: adjustments[0].describe(name) for name in NUISANCES},
    )


def _learners(given: Any, model: DiD, panel: Panel) -> dict[str, Learner]:
    """The user's learners. A nuisance without one gets the default adjustment."""
    by_name = given if isinstance(given, dict) else dict.fromkeys(NUISANCES, given)
    for name in by_name:
        check_choice("Each key of learner", name, NUISANCES)
    by_name = {name: each for name, each in by_name.items() if each is not None}
    if not (by_name and model.controls):
        return {}
    controls = Features(panel.sample.frame, model.controls, model.categorical)
    return {name: Learner(each, controls) for name, each in by_name.items()}


def _check_probabilities(supplied: list[dict[str, Floats]]) -> None:
    for values in (each["treatment"] for each in supplied if "treatment" in each):
        if ((values <= -1) | (values >= 2)).any():  # a linear model may stray a little
            raise InputError(
                f"predictions['treatment'] must be probabilities; they run from {np.nanmin(values):g} to "
                f"{np.nanmax(values):g}."
            )
