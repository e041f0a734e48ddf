"""Romano and Wolf's step-down p-values, in the balanced form that gives each estimate an equal say."""

import numpy as np

from momentforest.core.types import Floats
from momentforest.resampling.intervals import p_value, standardize

#: With fewer degrees of freedom, draws often hold so few distinct units that their t is all but infinite.
ENOUGH_FREEDOM = 20


def own_p_values(estimate: Floats, se: Floats, freedom: Floats | None, t: Floats) -> Floats:
    """From Student's t, or from the (draws, k) studentised draws where skewness makes their tail longer."""
    drawn = (np.abs(t) >= np.abs(standardize(estimate, se))).mean(axis=0)
    enough = True if freedom is None else freedom >= ENOUGH_FREEDOM
    return np.maximum(p_value(estimate, se, freedom), drawn * enough)


def stepdown(
    p_values: Floats, t: Floats, deviations: Floats, floor: Floats | float = 0.0, joint: bool = True
) -> Floats:
    """For each p-value, the chance of one as small among it and the larger ones, if none had an effect.

    A draw's p-value for a term is the rank of its |t| among that term's draws, so the draws say only how
    the terms move together: one term with long tails costs the others nothing. Ties go by |deviation|.
    The chance is interpolated between ranks, so the result lies between the p-value and Holm's. Gaps stay
    gaps, and do not count as tests. No result is below its `floor`. If the draws do not show the
    terms' `joint` law, Bonferroni's bound stands for the chance, which gives Holm's method.
    """
    n_draws, adjusted = len(t), np.full(len(p_values), np.nan)
    order = np.argsort(p_values, kind="stable")[: np.count_nonzero(~np.isnan(p_values))]
    grid, least = np.arange(n_draws + 1), np.full(n_draws, n_draws)
    for n_left, term in enumerate(order[::-1], 1):
        if not joint:
            adjusted[term] = min(n_left * p_values[term], 1)
            continue
        if t[:, term].any():  # a constant outcome is never the most extreme
            descending = np.lexsort((-np.abs(deviations[:, term]), -np.abs(t[:, term])))
            least[descending] = np.minimum(least[descending], grid[1:])
        shares = np.bincount(least, minlength=n_draws + 1).cumsum() / n_draws
        adjusted[term] = max(np.interp(p_values[term] * n_draws, grid, shares), p_values[term])
    adjusted[order] = np.maximum.accumulate(np.maximum(adjusted, floor)[order])
    return adjusted
