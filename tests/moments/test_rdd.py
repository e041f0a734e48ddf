"""Robust intervals at a discontinuity, and the checks that go with one."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import momentforest as mf
from momentforest.storage.saving import save

ROBUST = {"bandwidth": 0.3, "bias_bandwidth": 0.5, "inference": "robust"}


def draw(seed=0, n=1500):
    rng = np.random.default_rng(seed)
    r, x, taste = 2 * rng.beta(2, 4, n) - 1, rng.normal(size=n), rng.normal(size=n)
    took = 1 * (taste + 2 * (r >= 0) + r > 1)
    y = np.sin(3 * r) + 2 * r**2 * (r >= 0) + took + x + 0.3 * taste + 0.3 * rng.normal(size=n)
    columns = {
        "weight": rng.uniform(0.3, 3, n),
        "site": rng.integers(12, size=n),
        "count": rng.integers(4, size=n),
    }
    return pd.DataFrame({"r": r, "grid": r.round(2), "x": x, "took": took, "y": y, **columns})


@pytest.fixture(scope="module")
def data():
    return draw()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"running": "grid"}, {}),
        ({"kernel": "uniform", "order": 0}, {"kernel": "uniform", "p": 0}),
        ({"kernel": "epanechnikov", "order": 2}, {"kernel": "epanechnikov", "p": 2}),
        ({"bias_bandwidth": None}, {"b": None}),
        ({"treatment": "took"}, {"fuzzy": "took"}),
        ({"treatment": "took", "controls": ["x"]}, {"fuzzy": "took", "covs": "x"}),
    ],
)
@pytest.mark.parametrize("weights", [None, "weight"])
def test_robust_interval_equals_rdrobusts(data, ours, theirs, weights):
    from rdrobust import rdrobust

    model = mf.RDD("y", **{"running": "r"} | ROBUST | ours)
    theirs = {key: data.get(value, value) for key, value in (theirs | {"weights": weights}).items()}
    peer = rdrobust(data.y, data[model.running], **{"h": 0.3, "b": 0.5} | theirs)
    fit = model.fit(data, weights)
    row = fit.tidy().iloc[0]
    assert row.estimate == pytest.approx(peer.coef.iloc[2, 0], rel=1e-8)
    assert fit.details["conventional_estimate"] == pytest.approx(peer.coef.iloc[0, 0], rel=1e-8)
    if model.controls:  # rdrobust takes their coefficients as known
        assert row.se == pytest.approx(peer.se.iloc[2, 0], rel=0.03)
    else:
        assert_allclose([row.lower, row.upper], peer.ci.iloc[2], rtol=1e-8)


@pytest.mark.parametrize("controls", [[], ["x"]])
def test_default_is_close_to_rdrobusts(data, controls):
    from rdrobust import rdrobust

    fit = mf.RDD("y", "r", controls=controls).fit(data)
    peer = rdrobust(data.y, data.r, covs=data[controls] if controls else None)
    assert_allclose([fit.details["bandwidth"], fit.details["bias_bandwidth"]], peer.bws["left"], rtol=0.1)
    assert_allclose(fit.tidy()[["lower", "upper"]].iloc[0], peer.ci.iloc[2], atol=0.25 * peer.se.iloc[2, 0])


def test_robust_is_the_default_only_at_a_chosen_bandwidth(data):
    robust = mf.RDD("y", "r").fit(data)
    given = mf.RDD("y", "r", bandwidth=robust.details["bandwidth"]).fit(data)
    asked = mf.RDD("y", "r", inference="conventional").fit(data)
    assert [fit.details["inference"] for fit in (robust, given, asked)] == ["robust", *["conventional"] * 2]
    pd.testing.assert_frame_equal(given.tidy(), asked.tidy())
    assert robust.details["conventional_se"] == given.tidy().se[0] < robust.tidy().se[0]
    assert f"conventional estimate is {given.estimates[0]:.4g}" in " ".join(robust.summary().split())


def test_one_window_and_fixed_effects_give_the_next_order(data):
    model = mf.RDD("y", "r", bandwidth=0.4, fixed_effects=["site"])
    robust, higher = replace(model, inference="robust"), replace(model, order=2)
    assert_allclose(robust.fit(data).estimates, higher.fit(data).estimates)
    equations = robust._bind(data)
    assert_allclose(np.c_[equations.nuisances, equations.bias_terms], higher._bind(data).nuisances)
    assert model._bind(data).bias_terms is None


@pytest.mark.parametrize(
    "options", [{}, {"treatment": "took", "controls": ["x"]}, {"fixed_effects": ["site"]}]
)
@pytest.mark.parametrize("cluster", [None, "site"])
def test_counts_equal_the_expanded_rows(data, options, cluster):
    model, expanded = mf.RDD("y", "grid", **options), data.loc[data.index.repeat(data["count"])]
    counted = mf.RDDChecks(model, data, cluster=cluster, frequency="count")
    plain = mf.RDDChecks(model, expanded, cluster=cluster)
    assert counted.fit.details == pytest.approx(plain.fit.details)
    for table in ("bins", "bandwidths", "density_test"):
        pd.testing.assert_frame_equal(getattr(counted, table)(), getattr(plain, table)())


def test_clusters_on_one_side_give_rdrobusts_cr2(data):
    from rdrobust import rdrobust

    cluster = 2 * data.site + (data.r >= 0)
    peer = rdrobust(data.y, data.r, h=0.4, cluster=cluster, vce="cr2", kernel="uniform")
    fit = mf.RDD("y", "r", bandwidth=0.4, kernel="uniform", inference="robust").fit(data, cluster=cluster)
    assert fit.tidy().se[0] == pytest.approx(peer.se.iloc[2, 0], rel=1e-6)
    assert fit.freedom[0] < 22


def test_units_and_direction_do_not_matter(data):
    model = mf.RDD("y", "r", treatment="took", controls=["x"])
    moved = data.assign(r=5e4 - 1e3 * data.r, y=1e6 + data.y, x=1e7 + 1e3 * data.x)
    assert_allclose(
        replace(model, cutoff=5e4, treated="below").fit(moved).tidy()[["estimate", "se"]],
        model.fit(data).tidy()[["estimate", "se"]],
        rtol=1e-5,
    )


@pytest.mark.parametrize("cutoff", ["2021-03-01", pd.Timestamp("2021-03-01"), dt.date(2021, 3, 1)])
def test_a_cutoff_in_time(data, cutoff, tmp_path):
    days = (300 * data.r).round()
    dated = data.assign(days=days, day=pd.Timestamp("2021-03-01") + pd.to_timedelta(days, "D"))
    model = mf.RDD("y", "day", cutoff, bandwidth=dt.timedelta(weeks=10))
    save(model, tmp_path / "model.mf")
    fit = mf.load(tmp_path / "model.mf").fit(dated)
    assert_allclose(fit.estimates, mf.RDD("y", "days", bandwidth=70).fit(dated).estimates)
    assert ">= 2021-03-01" in fit.description
    assert "70 days" in fit.notes[0]
    with pytest.raises(mf.InputError, match="duration"):
        replace(model, running="days", cutoff=0).fit(dated)


def test_a_wild_running_value_does_not_open_the_window(data):
    model, wild = mf.RDD("y", "r"), data.assign(r=np.r_[1234.5, data.r[1:]])
    assert_allclose(model.fit(wild).estimates, model.fit(data[1:]).estimates)


def test_copies_as_neighbours_do_not_give_a_zero_standard_error(data):
    model = mf.RDD("y", "r", **ROBUST)
    copied = model.fit(data.assign(count=4), frequency="count")
    assert copied.tidy().se[0] == pytest.approx(model.fit(data).tidy().se[0] / 2, rel=0.2)


def test_a_coarse_running_variable_is_warned_of(data):
    with pytest.warns(mf.DataWarning, match=r"only \d distinct values"):
        assert mf.RDD("y", "r").fit(data.assign(r=data.r.round(1))).details["inference"] == "robust"


@pytest.mark.parametrize("options", [{}, {"inference": "robust"}, {"order": 0}, {"kernel": "epanechnikov"}])
def test_so_is_a_given_window_with_few_values(data, options):
    with pytest.warns(mf.DataWarning, match="only 4 distinct values") as caught:
        fit = mf.RDD("y", "r", bandwidth=5, **options).fit(data.assign(r=(10 * data.r).round()))
    assert len(caught) == 1 and str(caught[0].message) in fit.notes
    assert fit.summary().isascii()


def test_too_few_values_for_a_correction(data):
    coarse = data.assign(r=np.floor(2 * data.r) + 0.5)
    with pytest.warns(mf.DataWarning, match="ignores smoothing bias"):
        assert mf.RDD("y", "r").fit(coarse).details["inference"] == "conventional"
    with pytest.raises(mf.InputError, match="No robust interval"):
        mf.RDD("y", "r", inference="robust").fit(coarse)


@pytest.mark.parametrize(
    "options",
    [
        {"inference": "robst"},
        {"bias_bandwidth": 1},
        ROBUST | {"bias_bandwidth": 0.1},
        ROBUST | {"inference": None},
    ],
)
def test_bad_options(options):
    with pytest.raises(mf.InputError, match=r"inference|bias_bandwidth"):
        mf.RDD("y", "r", **options)


@pytest.mark.parametrize("bandwidth", [None, math.inf])
def test_tables_agree_with_the_fit(data, bandwidth):
    checks = mf.RDDChecks(mf.RDD("y", "r", treatment="took", bandwidth=bandwidth), data, weights="weight")
    ends = checks.curves().query("distance == 0").pivot(index="variable", columns="side", values="fitted")
    jumps = ends.above - ends.below
    assert jumps.y / jumps.took == pytest.approx(checks.fit.details["conventional_estimate"])
    same = checks.bandwidths().set_index("multiple").loc[1.0]
    assert_allclose(same[["estimate", "se"]], checks.fit.tidy()[["estimate", "se"]].iloc[0].astype(float))
    shown = data[data.r.between(0, 2 * checks.fit.details["bandwidth"])]
    one = checks.bins(1).set_index(["variable", "side"]).loc["y", "above"]
    assert (one["mean"], one["n"]) == (pytest.approx(np.average(shown.y, weights=shown.weight)), len(shown))


def rejections(running, replications=100, **options):
    tests = [
        mf.RDDChecks(
            mf.RDD("y", "r", **options), pd.DataFrame({"r": running(np.random.default_rng(seed)), "y": 0.0})
        )
        for seed in range(replications)
    ]
    p_values = np.array([each.density_test().p_value[0] for each in tests])
    assert np.isfinite(p_values).all()
    return np.mean(p_values < 0.05)


@pytest.mark.parametrize("treated", ["above", "strictly_above"])
def test_a_grid_is_not_taken_for_manipulation(treated):
    assert rejections(lambda rng: rng.normal(0.3, 1, 3000).round(1), treated=treated) <= 0.11


def test_density_test_finds_sorting_and_nothing_else():
    def running(rng, share):
        r = rng.normal(size=3000)
        return np.where((r > -0.3) & (rng.random(len(r)) < share), np.abs(r), r)

    assert rejections(lambda rng: running(rng, 0)) <= 0.11
    assert rejections(lambda rng: running(rng, 0.3), 20) >= 0.9


def test_density_test_says_why_there_is_none(data):
    line = mf.RDDChecks(mf.RDD("y", "r"), data.assign(r=np.floor(3 * data.r))).density_test().iloc[0]
    assert np.isnan(line.p_value)
    assert "too few values" in line.note


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_density_test_says_when_heaping_decided_it():
    def line(running):
        return mf.RDDChecks(mf.RDD("y", "r"), pd.DataFrame({"r": running, "y": 0.0})).density_test().iloc[0]

    values = np.arange(-40, 41)
    heaped = line(values.repeat(np.where(values % 5, 100, 400)))
    assert heaped.p_value > 0.05 and "otherwise p < 0.001" in heaped.note
    assert line(values.repeat(100)).note == ""
