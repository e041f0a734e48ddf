"""The designs and measures of Tables 1-6 and of Theorem 1, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from momentforest.studies.frame import Task, compare
from momentforest.studies.honesty import design as honesty
from momentforest.studies.honesty import measures as honesty_measures
from momentforest.studies.rct import design as rct
from momentforest.studies.rct import measures as rct_measures
from momentforest.studies.rct.summary import expected_ols_error
from momentforest.studies.rct_intervals import measures as intervals
from momentforest.studies.rdd import design as rdd
from momentforest.studies.rdd import measures as rdd_measures
from momentforest.studies.rdd.pilot import largest_of_the_best
from momentforest.studies.sine import design as sine
from momentforest.studies.sine import measures as sine_measures


def replicate(design, measures, n, replication=0, options=None, **settings):
    task = Task("test", 0, "test", {"n": n}, replication, "published", options or {}, {}, settings)
    data = design.generate_data(task)
    structure = design.grow_structure(task, data)
    staged = hasattr(design, "estimate_honest")
    leaves = design.estimate_honest(task, data, structure) if staged else structure.estimate(data)
    return measures.aggregate_forest(task, data, leaves)


def test_the_six_effects_are_found():
    row = replicate(
        rdd, rdd_measures, 16_000, 0, {"min_gain": 0.1, "min_share": 0.01}, min_leaf=[20], pilots=1
    )
    assert row["leaves"] == 6 == 1 + row["discrete_splits"] + row["continuous_splits"]
    assert row["threshold"] == pytest.approx(0.67, abs=0.005)
    assert row["rmspe"] < 3 * np.sqrt(6 * 16 / 8000)  # a leaf's jump has variance 16 / its rows


def test_normal_covariate_is_truncated():
    shares = np.linspace(0, 1, 11)
    assert sine.quantile("normal", shares) == pytest.approx(stats.truncnorm(-2, 2, 0.5, 0.25).ppf(shares))


def test_error_without_noise_is_that_of_a_step_function():
    options, rules = {"method": "flat", "noise_sd": 0, "x": "uniform"}, {"min_share": 0.1, "min_gain": 0.0}
    row = replicate(sine, sine_measures, 8000, 0, options, rules=rules, min_leaf=[40, 320], pilots=1)
    assert row["min_leaf"] == 40
    assert row["rmspe"] * row["leaves"] == pytest.approx(4 * np.pi / np.sqrt(24), rel=0.2)


def test_only_honest_intervals_cover():
    def coverage(honest):
        rows = [replicate(honesty, honesty_measures, 2000, draw, {"honest": honest}) for draw in range(10)]
        return np.mean([row["leaf_coverage"] for row in rows])

    assert coverage(True) > 0.89  # three standard errors below 95%, for 160 leaves
    assert coverage(False) < 0.7


def verdicts(ours, mcse, printed, sd):
    table = pd.DataFrame({"n": range(len(ours)), "x": ours, "x_mcse": mcse})
    theirs = pd.DataFrame({"n": range(len(printed)), "x": printed, "x_sd": sd})
    return compare(table, theirs[::-1], ["n"], ["x"])["x_reproduced"].tolist()


def test_a_verdict_is_two_sided_and_counts_both_errors_and_the_rounding():
    # Errors of 0.03 and 0.04 make a joint error of 0.05.
    ours = [1.1504, 0.8496, 1.1506, 0.8494]
    assert verdicts(ours, 0.03, [1.0] * 4, 0.04 * np.sqrt(500)) == [True, True, False, False]
    assert verdicts([0.0014, 0.0016], 0.0, [0.001] * 2, 0.0) == [True, False]


def test_a_verdict_needs_a_printed_value_but_not_ours():
    assert verdicts([np.nan, 1.0, 1.0], [0.1, np.nan, 0.1], [1.0, 1.0], 1.0) == [False, False, pd.NA]


def test_two_runs_of_one_program_agree_and_a_shifted_one_does_not():
    ours, theirs = np.random.default_rng(0).exponential(size=(2, 2000, 500))
    printed = theirs.mean(axis=1).round(3), theirs.std(axis=1).round(3)
    mcse = ours.std(axis=1) / np.sqrt(500)
    assert 0.99 < np.mean(verdicts(ours.mean(axis=1), mcse, *printed)) < 1
    assert np.mean(verdicts(0.7 * ours.mean(axis=1), 0.7 * mcse, *printed)) < 0.05


def trial(design, n, replication=0, **finish):
    task = Task("rct", 1, "rct", {"design": design, "n": n}, replication, "published", {"n_trees": 5}, finish)
    return task, rct.generate_data(task)


def test_subgroup_ols_equals_a_regression_in_each_subgroup():
    task, data = trial("saturated", 400)
    errors = [
        (np.polyfit(rows["w"], rows["y"].astype(float), 1)[0] - (x1 + 8 * (x2 - 1))) ** 2
        for (x1, x2), rows in pd.DataFrame(data).groupby(["x1", "x2"])
        if rows["w"].nunique() == 2
    ]
    expected = {"mspe": np.mean(errors), "covered": len(errors) / 64}
    assert rct_measures.estimate_directly(task, data) == pytest.approx(expected) and len(errors) < 64


def test_the_expected_ols_error_is_the_simulated_one():
    errors = [rct_measures.estimate_directly(*trial("group", 400, draw))["mspe"] for draw in range(1000)]
    assert np.mean(errors) == pytest.approx(expected_ols_error(400), abs=3 * stats.sem(errors))


def test_the_error_is_over_new_rows_even_in_subgroups_that_the_sample_lacks():
    task, data = trial("saturated", 100)
    leaves = rct.estimate_honest(task, data, rct.grow_structure(task, data))

    def error(rows):
        return ((leaves.aggregate().predict(rows)["w"] - (rows["x1"] + 8 * (rows["x2"] - 1))) ** 2).mean()

    own, new = pd.DataFrame(data), pd.DataFrame({"x1": np.arange(64) % 8 + 1, "x2": np.arange(64) // 8 + 1})
    assert own.groupby(["x1", "x2"]).ngroups < 64
    row = rct_measures.aggregate_forest(task, data, leaves)
    assert (row["mspe"], row["sample_mspe"]) == pytest.approx((error(new), error(own)))


def test_the_bootstrap_of_one_leaf_has_the_variance_of_a_difference_in_means():
    row = intervals.estimate_directly(*trial("uniform", 400, n_draws=200))
    # Each of five trees estimates on half a resample, which adds 2/5 to the variance 4/n.
    assert row["variance"] == pytest.approx(1.4 * 4 / 400, rel=0.3)
    assert row["coverage"] == row["affected_coverage"] == (row["mspe"] < 1.96**2 * row["variance"])


def test_the_wide_reading_keeps_the_noise_and_gives_the_printed_splits():
    options = {"min_gain": 0.1, "min_share": 0.01, "x2_from": -1}
    task = Task("test", 0, "test", {"n": 2000}, 0, "wide", options)
    literal = rdd.generate_data(task)
    wide = rdd.reading(task, literal)
    noises = [d["y"] - rdd.true_effect(d["x2"], d["x3"]) * (d["r"] >= 0.5) for d in (literal, wide)]
    np.testing.assert_allclose(*noises, atol=1e-12)
    assert stats.kstest(wide["x2"], stats.uniform(-1, 2).cdf).pvalue > 0.001

    row = replicate(rdd, rdd_measures, 16_000, 0, options, min_leaf=[80], pilots=1)
    assert (row["discrete_splits"], row["continuous_splits"]) == (3, 2)
    assert row["rmspe"] < 3 * np.sqrt(6 * 16 / 8000)


def test_n_rows_in_each_half_adds_new_rows_to_the_literal_sample():
    def sample(method):
        task = Task(
            "test", 0, "test", {"n": 500}, 0, method, {"method": method, "noise_sd": 1, "x": "normal"}
        )
        return sine.tree_sample(task, sine.generate_data(task))

    literal, doubled = sample("tree"), sample("doubled")
    assert len(doubled.drop_duplicates()) == 2 * len(literal) == 1000
    pd.testing.assert_frame_equal(doubled[:500], literal)


@pytest.mark.parametrize("tied", [-0.1234567890125, -1e-14, 3e6])
def test_rounding_does_not_choose_among_leaf_sizes(tied):
    for towards in (-np.inf, np.inf):
        losses = {10: np.nextafter(tied, towards), 20: tied, 40: np.nextafter(tied, -towards)}
        assert largest_of_the_best(pd.Series(losses | {80: tied + 1e-6 * abs(tied)})) == 40
