"""The mean of row scores, overall or in groups."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.comparisons import Comparison, contrasts, equality_test
from momentforest.analysis.effects import Effects, with_notes
from momentforest.core.blas import one_blas_thread
from momentforest.core.errors import InputError, listing
from momentforest.core.types import Ints
from momentforest.data.columns import factorize
from momentforest.data.synopsis import Synopsis
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution

_TIDY_COLUMNS = ("term", "estimate", "se", "lower", "upper", "p_value", "n")


@dataclass(frozen=True, eq=False)
class Averages(Solution):
    """Average effects, group by group, which can be compared with one another."""

    _row_scores: RowScores
    _groups: Ints | None  # each row's; None if the scores have a column for each line of `tidy`
    _synopsis: Synopsis | None = field(default=None, kw_only=True)

    @one_blas_thread
    def equality_test(self) -> pd.DataFrame:
        """For each term, a test that all groups have one average: `term`, `statistic` and `p_value`.

        The statistic is Wald's. Its p-value allows for the variances being estimated, which matters with
        small groups or few clusters. A group without a standard error is left out.
        """
        return equality_test(self._comparisons)

    @one_blas_thread
    def contrasts(
        self, reference: Any = None, level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Each `group`'s average less that of the group `versus`, with Holm's `p_adjusted` over the table.

        Parameters
        ----------
        reference : optional
            Compare every group with this one only: its value, or a tuple of them for several columns.
        level : float
        simultaneous : bool
            Widen the intervals so that they all hold at once, by Bonferroni's bound.
        """
        return contrasts(self._comparisons, reference, level, simultaneous)

    @cached_property
    def _comparisons(self) -> list[Comparison]:
        assert self.labels is not None
        labels, terms = self.labels.drop(columns=["term", "n"]), list(dict.fromkeys(self.labels["term"]))
        if len(labels) == len(terms):
            raise InputError("A comparison needs two groups or more; name their column in average(by=...).")
        freedom = np.full(len(labels), np.inf) if self.freedom is None else self.freedom
        found = []
        for position, term in enumerate(terms):
            lines = np.arange(position, len(labels), len(terms))
            scores = self._row_scores.of_terms(lines if self._groups is None else [position])
            parts = self.estimate[lines], self.se[lines], freedom[lines]
            found.append(Comparison.of(term, labels.iloc[lines], *parts, scores, self._groups))
        return found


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


def average(effects: Effects, groups: pd.DataFrame) -> Averages:
    """The mean effect in each combination of the `groups` columns, of which there may be none."""
    numbers, terms = group_codes(groups), effects.terms
    _, first, counts = np.unique(numbers, return_index=True, return_counts=True)
    labels = groups.iloc[first.repeat(len(terms))].reset_index(drop=True)
    labels = labels.rename(columns={name: f"{name}_group" for name in _TIDY_COLUMNS})
    labels = labels.assign(term=list(terms) * len(first), n=counts.repeat(len(terms)))
    answer = effects.means(numbers)
    solution = answer._replace(groups=answer.groups if groups.shape[1] else None).solution(labels)
    solution = with_notes(solution, effects.few_events(numbers, solution))
    solution = replace(solution, notes=(*solution.notes, *effects.meaning))
    return Averages(**vars(solution), _row_scores=answer.scores, _groups=answer.groups)
