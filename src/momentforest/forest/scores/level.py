"""Keeping the mean prediction near the doubly robust average.

A forest shrinks toward the pooled estimate, which counts rows by their overlap and their noise. Where the
effect varies with either, all predictions are off by a common amount that the average can measure.
"""

import numpy as np

from momentforest.core.types import Floats
from momentforest.inference.row_scores import RowScores

#: In standard errors of the average. Within this the forest's own level, which is less noisy, is kept: the
#: limited translation of Efron and Morris (1971). A quarter is left for predictions made in bag.
LEEWAY = 0.75


def level_shift(scores: RowScores, predicted: Floats) -> Floats:
    """(terms,): the least shift that brings the mean out-of-bag prediction within reach of the average."""
    gap = np.average(scores.values - predicted, axis=0, weights=scores.design.weights)
    reach = LEEWAY * np.nan_to_num(scores.variance().se, nan=np.inf)
    return gap - np.clip(gap, -reach, reach)
