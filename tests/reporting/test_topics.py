"""The arithmetic that the report does itself."""

import numpy as np
import pandas as pd
import pytest

from momentforest.reporting.support import Support
from momentforest.reporting.topics.balance import standardised_differences
from momentforest.reporting.topics.differences import holm
from momentforest.reporting.topics.groups import bins


def test_holm_matches_statsmodels_and_keeps_gaps():
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    p_values = np.random.default_rng(0).random(9) ** 3
    np.testing.assert_allclose(holm(p_values), multitest.multipletests(p_values, method="holm")[1])
    np.testing.assert_array_equal(holm(np.array([np.nan, 0.01])), [np.nan, 0.02])


def test_weighted_differences_are_those_of_repeated_rows():
    rng = np.random.default_rng(0)
    arms, counts = rng.integers(3, size=90), rng.integers(1, 4, 90)
    x = rng.normal(arms, 1 + arms)
    groups = pd.Series(x.repeat(counts)).groupby(arms.repeat(counts))
    mean, variance = groups.mean(), groups.var(ddof=0)
    found = standardised_differences(np.column_stack([x, np.full(90, 0.1)]), arms, counts * 1.0)
    np.testing.assert_allclose(found[:, 0], ((mean - mean[0]) / np.sqrt((variance + variance[0]) / 2))[1:])
    assert np.isnan(found[:, 1]).all()


@pytest.mark.parametrize(
    ("values", "cuts", "codes", "names"),
    [
        (range(1, 7), [], [0, 0, 1, 1, 2, 2], ["1 to 2", "3 to 4", "5 to 6"]),
        ([0, 0, 0, 0, 5.5, 9, np.nan], [], [0, 0, 0, 0, 1, 1, -1], ["0", "5.5 to 9"]),
        ([1.00001, 1.00002, 1.00003], [], [0, 1, 2], ["1.00001", "1.00002", "1.00003"]),
        ([16, 19, 20, 24], ["20", "99"], [0, 0, 1, 1], ["16 to 19", "20 to 24"]),
        (
            pd.date_range("2021-01-30", periods=3),
            ["2021-02-01"],
            [0, 0, 1],
            ["2021-01-30 to 2021-01-31", "2021-02-01"],
        ),
    ],
)
def test_bins_keep_ties_together_and_are_named_by_their_ranges(values, cuts, codes, names):
    found = bins(pd.Series(values), 3, np.ones(len(values)), cuts)
    assert (list(found[0]), found[1]) == (codes, names)


@pytest.mark.parametrize(
    ("chances", "widest"),
    [
        ((0.3, 0.6), "all"),
        ((0.001, 0.5), "treated"),
        ((0.5, 0.999), "untreated"),
        ((0.001, 0.5, 0.999), "overlap"),
    ],
)
def test_the_widest_population_with_counterparts(chances, widest):
    chance = np.repeat(chances, 500)
    arms = (np.random.default_rng(0).random(len(chance)) < chance) * 1
    support = Support(np.column_stack([1 - chance, chance]), arms, np.ones(len(arms)), np.full(2, 0.02), True)
    assert support.widest == widest
