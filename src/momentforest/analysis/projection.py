"""The best linear projection of the effect on some columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Answer, Effects, with_notes
from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Floats
from momentforest.data.columns import MAX_ARMS, factorize, is_factor, numeric
from momentforest.inference.linear import require_independent
from momentforest.inference.solution import Solution, solve_projection


def regressors_of(columns: pd.DataFrame, categorical: Sequence[str]) -> tuple[list[str], Floats]:
    """An intercept, then the numbers and the indicators of complete columns, with their names."""
    names, regressors = ["intercept"], [np.ones(len(columns))]
    for name, column in columns.items():
        if name in categorical or is_factor(column, MAX_ARMS):
            codes, levels = factorize(column)
            names += [f"{name}[{level}]" for level in levels[1:]]
            regressors += [1.0 * (codes == code) for code in range(1, len(levels))]
        else:
            names.append(str(name))
            regressors.append(numeric(column))
    return names, np.column_stack(regressors)


def project(effects: Effects, columns: pd.DataFrame, categorical: Sequence[str]) -> Solution:
    """Least squares of the effect on an intercept and the columns; a category's first level is its base."""
    if not effects.of_all_rows:
        raise InputError(
            "A projection needs scores whose plain mean is the effect; use group averages instead."
        )
    terms, complete = effects.terms, columns.notna().all(axis=1).to_numpy()
    if not complete.all():
        warn(
            f"The projection leaves out {(~complete).sum():,} rows with a gap in "
            f"{listing(columns.columns[columns.isna().any()])}."
        )
    if not complete.any():
        raise InputError(f"No row has all of {listing(columns.columns)}; project on fewer columns.")
    names, regressors = regressors_of(columns[complete], categorical)
    labels = pd.DataFrame(
        {"column": names * len(terms), "term": np.repeat(np.array(terms, dtype=object), len(names))}
    )
    if effects.row_by_row:
        scores = effects.means(np.zeros(len(complete), np.int64)).scores
        return with_notes(solve_projection(scores.take(complete), regressors, names, labels), scores.notes)
    require_independent(regressors, names)
    basis = np.zeros((len(complete), len(names)))
    basis[complete] = regressors
    scores, _, known = effects.regression(basis)
    by_term = np.arange(known.size).reshape(known.shape).T.ravel()
    return Answer(scores.of_terms(by_term), None, known.T).solution(labels)
