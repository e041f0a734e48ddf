"""Choosing a comparison's rows, and giving every one of them an outcome that an ordinary fit can use."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import cautions_among, quietly, raised
from momentforest.core.errors import InputError
from momentforest.core.types import PerRow
from momentforest.data.columns import require_columns
from momentforest.data.follow_up import CompleteFollowUp, FollowUp, Study
from momentforest.data.sample import Sample, select_rows
from momentforest.data.tables import as_frame
from momentforest.moments._propensity import named_columns
from momentforest.moments.lost import _censoring, _loss
from momentforest.moments.lost._learning import Rows
from momentforest.moments.lost.attrition import uneven_loss

LOST = ("drop", "adjust")


class Followed(NamedTuple):
    sample: Sample  # with its columns as they were given
    completed: pd.DataFrame  # its frame, with the outcomes to fit
    record: FollowUp
    notes: tuple[str, ...]


@one_blas_thread
def follow(
    data: pd.DataFrame,
    study: Study,
    needed: Sequence[str],
    sampling: tuple[PerRow, PerRow, PerRow],
    expand: bool,
) -> Followed:
    """A gap in a `needed` column drops its row, unless it is an outcome that the study adjusts for."""
    data, measured = as_frame(data), study.measured
    others = [name for name in needed if name not in measured]
    if study.lost == "adjust":
        require_columns(data, needed)
        sample = assigned = select_rows(data, others, *sampling)
    else:
        sample = assigned = select_rows(data, needed, *sampling, study.outcomes)
        if sample.dropped:
            with quietly():
                assigned = select_rows(data, others, *sampling)
    require_columns(data, study.adjusters)
    frame = assigned.frame[list(dict.fromkeys((*needed, *study.adjusters, *named_columns(study.propensity))))]
    whole = study.censoring is None and not frame[list(measured)].isna().any(axis=None)
    record = (CompleteFollowUp if whole else FollowUp)(study, frame, assigned.design)
    notes, outcomes = list[str](), {}
    if len(sample) < len(assigned):
        with suppress(InputError), quietly():  # rows that the fit does not use must not stop it
            notes += uneven_loss(record)
    if not whole and (study.censoring is not None or study.lost == "adjust"):
        rows = Rows(FollowUp(study, sample.frame, sample.design))
        for name in study.outcomes:
            values, found = (
                _loss.complete(rows, name) if study.censoring is None else _censoring.complete(rows)
            )
            # A counted row's copies fell in different folds.
            outcomes[name] = np.bincount(rows.sample.rows, values) / sample.design.copies
            notes += found
    raised(*cautions_among(notes))
    completed = replace(sample, frame=sample.frame.assign(**outcomes)) if outcomes else sample
    if expand:
        sample, completed = sample.expanded(), completed.expanded()
    return Followed(sample, completed.frame, record, tuple(notes))
