"""Averages and predictions under applied designs, against known truths and plain regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from forest_data import MODEL, forest, trial
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
XZ = ["x", "z"]


def normals(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(n, 2)), columns=XZ)


def assert_near(result, truth):
    table = result.tidy()
    assert (np.abs(table["estimate"] - truth) < 3 * table["se"]).all(), table
    return table


def panel(adoption, n_units=200):
    rng, traits = normals(n_units)
    unit, year = np.repeat(np.arange(n_units), 6), np.tile(np.arange(6), n_units)
    df = traits.iloc[unit].reset_index(drop=True).assign(unit=unit, year=year)
    df["w"] = 1 * (year >= rng.choice(adoption, n_units)[unit])
    return df.assign(y=df["w"] + rng.normal(size=n_units)[unit] + 0.3 * year + rng.normal(size=len(df)))


def pairs(n_pairs, noise=1.0):
    rng, df = normals(2 * n_pairs)
    first, pair = rng.integers(2, size=n_pairs), np.repeat(np.arange(n_pairs), 2)
    df = df.assign(pair=pair, w=np.c_[first, 1 - first].ravel(), g=rng.integers(2, size=len(df)))
    return df.assign(
        y=df["w"] * (1 + df["g"]) + 3 * rng.normal(size=n_pairs)[pair] + noise * rng.normal(size=len(df))
    )


TWO_WAY, PAIRED = (mf.Treatment("y", "w", fixed_effects=names) for names in (["unit", "year"], ["pair"]))


def test_a_panel_s_average_is_close_to_two_way_fixed_effects():
    df = panel([4, 9])
    plain = smf.ols("y ~ w + C(unit) + C(year)", df).fit()
    fit = forest(TWO_WAY, XZ).fit(df, cluster="unit")
    for target in ("all", "treated", "overlap"):
        row = fit.average(target=target).tidy().iloc[0]
        assert row["estimate"] == pytest.approx(plain.params["w"], abs=0.5 * plain.bse["w"])
        assert row["se"] == pytest.approx(plain.bse["w"], rel=0.2)


def test_staggered_adoption_shows_the_mean_on_the_treated_and_says_so_of_any_other():
    df = panel([1, 3, 5, 9], 600)
    effect = df.groupby("unit")["w"].cumsum()
    df["y"] += effect - df["w"]
    fit = forest(TWO_WAY, XZ).fit(df, cluster="unit")
    with pytest.warns(mf.DataWarning, match="weighted mean.*target='treated'"):
        assert [each.kind for each in fit.average().cautions] == ["estimand"]
    treated = fit.average(target="treated")
    assert_near(treated, effect[df["w"] == 1].mean())
    assert not treated.cautions
    early = df.groupby("unit")["w"].transform("sum") > 3
    assert_near(fit.average(early, "treated"), effect[df["w"] == 1].groupby(early).mean().to_numpy())


def test_pairs_stay_together_in_every_tree():
    units = forest(PAIRED, XZ).fit(pairs(100))._engine.sampling.unit_of_row
    assert (units[::2] == units[1::2]).all() and len(set(units)) == 100


@pytest.mark.parametrize("center", [True, False])
def test_groups_that_cut_across_pairs_keep_their_whole_difference(center):
    fit = forest(PAIRED, XZ, center=center).fit(pairs(600, noise=0.2))
    assert (assert_near(fit.average("g"), [1, 2])["se"] < 0.05).all()
    assert_near(fit.projection("g"), [1, 1])


@pytest.mark.parametrize("target", ["treated", "untreated", "overlap"])
def test_groups_that_cut_across_pairs_keep_their_difference_in_any_population(target):
    fit = forest(PAIRED, XZ).fit(pairs(600, noise=0.2))
    assert (assert_near(fit.average("g", target=target), [1, 2])["se"] < 0.05).all()


@pytest.mark.parametrize("size", [8, 200])
def test_a_population_follows_the_blocks_treated_shares_where_no_column_shows_them(size):
    rng, df = normals(2400)
    block, place = np.divmod(np.arange(2400), size)
    chance = np.where(block % 2, 1 / 2, 1 / 8)
    df = df.assign(block=block, g=rng.integers(2, size=2400), w=1 * (place < chance * size))
    effect = df["g"] + 2 * (block % 2)
    df["y"] = effect * df["w"] + rng.normal(size=2400)[block] + 0.2 * rng.normal(size=2400)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["block"]), XZ).fit(df)
    densities = {"all": None, "treated": chance, "untreated": 1 - chance, "overlap": chance * (1 - chance)}
    for target, density in densities.items():
        truth = np.average(2 * (block % 2), weights=density)
        assert fit.average(target=target).estimate == pytest.approx([truth + 0.5], abs=0.12), target
        assert fit.average("g", target).estimate == pytest.approx([truth, truth + 1], abs=0.15), target


def test_a_projection_across_pairs_is_not_pulled_by_the_rows_with_gaps():
    df = pairs(600, noise=0.2)
    gaps = np.random.default_rng(1).random(len(df)) < 0.3
    fit = forest(PAIRED, XZ).fit(df.assign(gappy=df["g"].mask(gaps), y=df["y"] + 2 * gaps * df["w"]))
    assert (assert_near(fit.projection("gappy"), [1, 1])["se"] < 0.08).all()


def test_three_arms_in_blocks_keep_their_groups_apart_among_the_treated():
    rng, df = normals(1500)
    arm = rng.permuted(np.tile([0, 1, 2], (500, 1)), axis=1).ravel()
    df = df.assign(block=np.arange(1500) // 3, g=rng.integers(2, size=1500), w=np.array([*"abc"])[arm])
    df["y"] = arm * (1 + df["g"]) + rng.normal(size=500)[df["block"]] + 0.2 * rng.normal(size=1500)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["block"]), XZ).fit(df)
    assert (assert_near(fit.average("g", target="treated"), [1, 2, 2, 4])["se"] < 0.1).all()


@pytest.mark.parametrize("target", ["all", "treated"])
def test_groups_that_every_pair_has_one_of_are_left_blank(target):
    fit = forest(PAIRED, XZ).fit(pairs(200).assign(elder=np.arange(400) % 2))
    with pytest.warns(mf.DataWarning, match="cannot be told apart"):
        assert fit.average("elder", target=target).tidy()[["estimate", "se"]].isna().all(axis=None)


def test_each_of_two_doses_gets_its_own_local_information():
    rng, df = normals(3000)
    df["east"] = df["x"] > 0
    df["a"], df["b"] = rng.normal(size=(2, len(df))) * np.where([df["east"], ~df["east"]], 2, 0.7)
    df["y"] = df["a"] * (1 + 0.3 * df["east"]) + df["b"] + 2 * rng.normal(size=len(df))
    table = assert_near(forest(mf.Treatment("y", ["a", "b"]), XZ).fit(df).average("east"), [1, 1, 1.3, 1])
    plain = [smf.ols("y ~ a + b", rows).fit().bse[["a", "b"]] for _, rows in df.groupby("east")]
    np.testing.assert_allclose(table["se"], np.ravel(plain), rtol=0.25)


def test_a_group_whose_dose_never_varies_is_left_blank():
    rng, df = normals(600)
    df["g"] = rng.random(600) < 0.2
    df["d"] = np.where(df["g"], 1.0, rng.normal(size=600))
    df["y"] = df["d"] + rng.normal(size=600)
    with pytest.warns(mf.DataWarning, match="left blank"):
        table = forest(mf.Treatment("y", "d"), XZ).fit(df).average("g").tidy()
    assert table["se"].isna().tolist() == table["estimate"].isna().tolist() == [False, True]


def logit_moments(theta, data):
    error = data["y"].to_numpy() - expit(theta[0] + theta[1] * data["p"].to_numpy())
    return np.column_stack([error, error * data["p"].to_numpy()])


@pytest.mark.parametrize(
    "model",
    [mf.Logit("y", ["p"]), mf.GMM(logit_moments, {"a": 0, "p": 0}, targets=["p"], columns=["y", "p"])],
    ids=["logit", "gmm"],
)
def test_a_moving_baseline_does_not_flatten_a_logit_s_slope(model):
    rng = np.random.default_rng(0)
    df = pd.DataFrame(rng.random((8000, 4)), columns=list("abcd")).assign(p=rng.normal(size=8000))
    df["y"] = 1 * (rng.random(8000) < expit(3 * (df[list("abcd")].sum(axis=1) - 2) + df["p"]))
    oracle = smf.logit("y ~ p + a + b + c + d", df).fit(disp=False).params["p"]
    assert forest(model, list("abcd")).fit(df).average().estimate[0] == pytest.approx(oracle, abs=0.04)


def test_a_moment_function_s_average_is_adjusted_for_confounding():
    def moments(theta, data):
        error = data["y"].to_numpy() - theta[0] - theta[1] * data["w"].to_numpy()
        return np.column_stack([error, error * data["w"].to_numpy()])

    rng, df = normals(3000)
    df["w"] = 1 * (rng.random(3000) < expit(df["x"]))
    df["y"] = df["w"] + 2 * df["x"] + rng.normal(size=3000)
    fit = forest(mf.GMM(moments, {"a": 0, "w": 0}, targets=["w"], columns=["y", "w"]), XZ).fit(df)
    general, by_propensity = fit.average(), forest(by=XZ).fit(df).average()
    assert fit.pooled.estimates[0] > 2
    assert general.estimate[0] == pytest.approx(by_propensity.estimate[0], abs=by_propensity.se[0])
    assert general.se[0] == pytest.approx(by_propensity.se[0], rel=0.25)


@pytest.mark.parametrize("kind", ["rare", "skewed", "signed"])
def test_the_mean_prediction_agrees_with_the_average_when_effects_follow_the_noise(kind):
    rng, df = normals(8000)
    df["w"], size = rng.integers(2, size=8000), np.exp(0.8 * df["x"])
    df["y"] = {
        "rare": 1 * (rng.random(8000) < 0.02 * size * (1 + df["w"])),
        "skewed": size * (1 + 0.3 * df["w"]) * rng.lognormal(size=8000),
        "signed": size * (0.2 * df["w"] + rng.normal(size=8000)),
    }[kind]
    fit = forest(by=XZ).fit(df)
    average = fit.average()
    assert fit.predict(df)["w"].mean() == pytest.approx(average.estimate[0], abs=average.se[0])


def test_sampling_weights_count_in_full_in_small_leaves():
    rng, df = normals(4000)
    heavy = rng.random(4000) < 0.2
    df = df.assign(w=rng.integers(2, size=4000), s=np.where(heavy, 8.0, 1.0))
    df["y"] = 3 * df["w"] * heavy + rng.normal(size=4000)
    for center in (True, False):
        fit = forest(by=XZ, tune=False, center=center, n_trees=100).fit(df, weights="s")
        assert fit.predict(df)["w"].mean() == pytest.approx(fit.pooled.estimates[0], abs=0.1)
    with pytest.warns(mf.DataWarning, match="weights are too unequal"):
        forest(by=XZ, tune=False, aggregate="mean").fit(df, weights="s")


def test_each_target_averages_over_its_own_population():
    rng, df = normals(6000)
    chance, effect = expit(df["x"]), 1 + df["x"]
    df["w"] = 1 * (rng.random(6000) < chance)
    fit = forest(by=XZ).fit(df.assign(y=effect * df["w"] + df["x"] + rng.normal(size=6000)))
    populations = {"treated": df["w"], "untreated": 1 - df["w"], "overlap": chance * (1 - chance)}
    for target, weights in populations.items():
        assert assert_near(fit.average(target=target), np.average(effect, weights=weights))["se"][0] < 0.06
    assert np.abs(fit.propensities()[1] - chance).mean() < 0.04
    with pytest.raises(mf.InputError, match="needs a Treatment with arms"):
        forest(mf.Treatment("y", "z"), ["x"]).fit(df.assign(y=effect)).average(target="treated")


@pytest.mark.parametrize("center", [True, False])
def test_known_propensities_adjust_for_what_the_forest_cannot_see(center):
    rng, df = normals(4000)
    hidden = rng.random(4000) < 0.5
    df["e"] = np.where(hidden, 0.85, 0.4)
    df["w"] = 1 * (rng.random(4000) < df["e"])
    df["y"] = df["w"] * (1 + hidden) + 2 * hidden + rng.normal(size=4000)
    fit = forest(mf.Treatment("y", "w", propensity="e"), XZ, center=center).fit(df)
    assert assert_near(fit.average(), 1.5)["se"][0] < 0.1
    np.testing.assert_allclose(fit.propensities()[1], df["e"])


def test_counts_give_the_forest_of_the_expanded_rows():
    df = trial(200).assign(count=np.arange(200) % 3)
    counted, expanded = (
        forest().fit(df, frequency="count"),
        forest().fit(df.loc[df.index.repeat(df["count"])]),
    )
    pd.testing.assert_frame_equal(counted.predict(df), expanded.predict(df))
    pd.testing.assert_frame_equal(counted.average().tidy(), expanded.average().tidy())
    assert counted.predict_oob().index.equals(df.index[df["count"] > 0])


def test_curvature_does_not_pass_for_a_group_s_jump():
    rng, df = normals(6000)
    df = df.assign(r=rng.uniform(-1, 1, 6000), g=df["x"] > 0)
    df["y"] = (df["r"] > 0) * (1 + 6 * df["g"] * df["r"] ** 2) + 0.2 * rng.normal(size=6000)
    robust, conventional = (
        forest(mf.RDD("y", "r", bandwidth=0.6, inference=how), XZ).fit(df).average("g")
        for how in ("robust", "conventional")
    )
    assert_near(robust, 1)
    assert abs(conventional.estimate[1] - 1) > 5 * conventional.se[1]


def test_rows_get_no_interval_from_one_treated_cluster():
    df = trial(400).assign(site=np.arange(400) % 20)
    fit = forest().fit(df.assign(w=1 * (df["site"] == 0)), cluster="site")
    with pytest.warns(mf.DataWarning, match="no row can have a standard error"):
        assert fit.bootstrap(n_draws=5).tidy(df.head())["se"].isna().all()


def test_a_classifier_centres_the_treatment():
    df = trial(600, confounded=True)
    fit = forest(MODEL, ["a", "b"], center=LogisticRegression()).fit(df)
    logit = smf.logit("w ~ a + b", df).fit(disp=False).predict()
    assert np.abs(fit.propensities()[1] - logit).mean() < 0.03
