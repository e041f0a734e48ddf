"""The way to the bootstrap for an estimate that keeps each unit's influence rather than its score."""

from dataclasses import dataclass

import numpy as np

from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.data.sample import MAX_EXPANDED
from momentforest.inference.linear import RatioScores
from momentforest.inference.scores import Arrangement
from momentforest.inference.solution import Solution


@dataclass(frozen=True, eq=False)
class Influence:
    """The estimate's error is about the sum of these, so a draw is their sum under other weights."""

    values: Floats  # (clusters or rows, terms)
    counts: Ints | None  # of the independent observations that share each line

    @classmethod
    def of(cls, by_row: Floats, design: Design) -> "Influence":
        if design.groups is None:
            return cls(by_row, design.counts)
        return cls(np.column_stack([np.bincount(design.groups, each) for each in by_row.T]), None)

    def solution(
        self,
        terms: tuple[str, ...],
        estimate: Floats,
        se: Floats,
        freedom: Floats | None,
        notes: tuple[str, ...],
    ) -> Solution:
        psi = np.nan_to_num(self.values.T)
        if self.counts is not None:
            if self.counts.sum() > MAX_EXPANDED:
                raise InputError(
                    f"The bootstrap weights each observation, and takes at most {MAX_EXPANDED:,}; the "
                    f"frequencies add up to {self.counts.sum():,}."
                )
            psi = np.repeat(psi / self.counts, self.counts, axis=1)
        psi, n_units = psi - psi.mean(axis=1, keepdims=True), psi.shape[1]
        scores = RatioScores(
            Arrangement(np.array([0, n_units])), np.full(psi.shape, 1 / n_units), psi, estimate
        )
        errors = np.linalg.norm(psi, axis=1)[None]
        return Solution(terms, estimate, se, estimate[None], errors, (scores,), False, None, notes, freedom)
