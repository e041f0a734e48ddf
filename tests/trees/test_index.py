"""The columns' index must equal a plain stable sort."""

import numpy as np
import pytest
from scipy.stats import rankdata

from momentforest.trees.arrays import MISSING_RANK
from momentforest.trees.index import index_columns

#: Each kind of column: its number of levels, and how to draw it.
KINDS = {
    "distinct": (0, lambda rng, n: rng.standard_normal(n)),
    "tied": (0, lambda rng, n: rng.choice([-1.5, -0.0, 0.0, 2.0], n)),
    "empty": (0, lambda rng, n: np.full(n, np.nan)),
    "category": (9, lambda rng, n: rng.choice([0.0, 3.0, 8.0], n)),
}


@pytest.mark.parametrize("gaps", [0.0, 0.3])
@pytest.mark.parametrize("n_rows", [1, 2, 300])
@pytest.mark.parametrize(
    "kinds", [*([kind] for kind in KINDS), ["tied", "category"], list(KINDS)], ids="+".join
)
def test_keys_are_the_cells_in_order_of_value_then_number(kinds, n_rows, gaps):
    rng = np.random.default_rng(n_rows)
    n_levels = np.array([KINDS[kind][0] for kind in kinds])
    values = np.column_stack([KINDS[kind][1](rng, n_rows) for kind in kinds])
    values[rng.random(values.shape) < gaps] = np.nan

    columns = index_columns(values, n_levels, map)
    np.testing.assert_array_equal(columns.values.T[columns.cell_of_row], values)
    for column, keys, levels in zip(columns.values, columns.keys, n_levels, strict=True):
        known, ranks = ~np.isnan(column), np.full(len(column), MISSING_RANK)
        ranks[known] = column[known] if levels else rankdata(column[known], "dense") - 1
        assert keys.tolist() == sorted(int(rank) << 32 | cell for cell, rank in enumerate(ranks))
