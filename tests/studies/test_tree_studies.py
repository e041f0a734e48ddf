"""The designs and measures of Tables 5 and 6 and of Theorem 1, against their definitions."""

import numpy as np
import pytest
from scipy import stats

from momentforest.studies.frame import Task
from momentforest.studies.honesty import design as honesty
from momentforest.studies.honesty import measures as honesty_measures
from momentforest.studies.rdd import design as rdd
from momentforest.studies.rdd import measures as rdd_measures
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
