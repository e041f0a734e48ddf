import numpy as np
import pytest
from scipy import stats

from momentforest.resampling.intervals import METHODS, bootstrap_interval, normal_table

ONE = np.ones(1)


def test_normal_table_matches_scipy():
    row = normal_table(["a"], 3 * ONE, 2 * ONE, 0.9).iloc[0]
    assert (row.lower, row.upper) == pytest.approx(stats.norm.interval(0.9, 3, 2))
    assert row.p_value == pytest.approx(2 * stats.norm.sf(1.5))


@pytest.mark.parametrize(
    ("method", "limits"), [("percentile", (-65, 885)), ("basic", (-865, 85)), ("studentized", (-427.5, 47.5))]
)
def test_limits_are_the_25th_and_975th_of_999_draws(method, limits):
    deviations = np.arange(1.0, 1000)[:, None] - 100
    _, lower, upper, _ = bootstrap_interval(10 * ONE, 2 * ONE, deviations, deviations / 4, 0.95, method)
    assert (lower[0], upper[0]) == limits


@pytest.mark.parametrize("simultaneous", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_p_value_is_small_exactly_when_the_interval_excludes_zero(method, simultaneous):
    deviations = np.random.default_rng(0).exponential(size=(999, 200)) - 1
    estimate = np.linspace(-12, 12, 200)
    _, lower, upper, p = bootstrap_interval(
        estimate, np.ones(200), deviations, deviations, 0.95, method, simultaneous
    )
    assert np.array_equal(p <= 0.05, (lower > 0) | (upper < 0))


def test_simultaneous_critical_value_is_sidaks_for_independent_terms():
    deviations = np.random.default_rng(0).normal(size=(40_000, 5)) * np.arange(1, 6)
    sidak = stats.norm.ppf((1 + 0.95 ** (1 / 5)) / 2)
    se, _, upper, _ = bootstrap_interval(
        np.zeros(5), np.ones(5), deviations, deviations, 0.95, "normal", True
    )
    assert upper / se == pytest.approx(sidak, abs=0.03)
