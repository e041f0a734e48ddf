"""The mean of row scores, overall or in groups."""

from dataclasses import replace

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Ints
from momentforest.data.columns import factorize
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution, solve_means

_TIDY_COLUMNS = ("term", "estimate", "se", "lower", "upper", "p_value", "n")


def group_codes(groups: pd.DataFrame) -> Ints:
    """Each row's combination of the columns, numbered in their order; a gap is a group too."""
    n_rows, coded = len(groups), [factorize(column) for _, column in groups.items()]
    codes = np.column_stack(
        [np.zeros(n_rows, np.int64), *(np.where(code < 0, len(levels), code) for code, levels in coded)]
    )
    numbers = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    if (n_groups := numbers.max() + 1) > max(n_rows // 2, 1):
        raise InputError(
            f"{listing(groups.columns)} makes {n_groups:,} groups of {n_rows:,} rows; cut it into a few "
            "bins first, for example with pandas.qcut."
        )
    return numbers


def average(scores: RowScores, groups: pd.DataFrame) -> Solution:
    """The scores' mean in each combination of the `groups` columns, of which there may be none."""
    numbers, terms = group_codes(groups), scores.terms
    _, first, counts = np.unique(numbers, return_index=True, return_counts=True)
    labels = groups.iloc[first.repeat(len(terms))].reset_index(drop=True)
    labels = labels.rename(columns={name: f"{name}_group" for name in _TIDY_COLUMNS})
    labels = labels.assign(term=list(terms) * len(first), n=counts.repeat(len(terms)))
    if groups.shape[1] and scores.slopes is not None:
        return with_notes(_among_members(scores, labels, numbers), scores)
    return with_notes(solve_means(scores, labels, numbers if groups.shape[1] else None), scores)


def _among_members(scores: RowScores, labels: pd.DataFrame, numbers: Ints) -> Solution:
    """A group with nobody of the population, such as the treated, has no average. The others keep theirs."""
    slopes = np.broadcast_to(np.asarray(scores.slopes), scores.values.shape)
    empty = np.column_stack([np.bincount(numbers, column != 0) == 0 for column in slopes.T])
    if not empty.any():
        return solve_means(scores, labels, numbers)
    solution = solve_means(replace(scores, slopes=np.where(empty[numbers], 1.0, slopes)), labels, numbers)
    note = "Some groups have no row of the population that is averaged over, and so no estimate."
    warn(note)
    estimate, se = (np.where(empty.ravel(), np.nan, each) for each in (solution.estimate, solution.se))
    return replace(solution, estimate=estimate, se=se, notes=(*solution.notes, note))


def with_notes(solution: Solution, scores: RowScores) -> Solution:
    for note in scores.notes:
        warn(note)
    return replace(solution, notes=(*solution.notes, *scores.notes)) if scores.notes else solution
