"""An average is the mean over its rows, however the columns arrive. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from forest_data import forest
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import momentforest as mf
from momentforest.core.cautions import quietly

pytestmark = pytest.mark.filterwarnings("error::momentforest.DataWarning")


def draw(n, seed):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame({"x": rng.uniform(-1, 1, n), "g": rng.integers(2, size=n)})


def assert_near(result, truth, most):
    table = result.tidy()
    assert (np.abs(table["estimate"] - truth) < 3 * table["se"]).all() and (table["se"] < most).all(), table


def test_two_labels_are_the_same_control_as_zero_and_one():
    rng, df = draw(1500, 0)
    confounder = df["x"] * (2 * df["g"] - 1)
    df["w"] = 1 * (rng.random(1500) < 0.5 + 0.3 * confounder)
    df = df.assign(y=2 * confounder + rng.normal(size=1500), sex=np.where(df["g"], "m", "f"))
    text, number = (forest(mf.Treatment("y", "w", [name]), ["x"]).fit(df).average() for name in ("sex", "g"))
    assert text.estimate == pytest.approx(number.estimate)
    assert_near(text, 0, 0.08)


@pytest.mark.parametrize("argument", ["by", "controls", "fixed_effects", "dml"])
def test_schools_that_are_the_clusters_are_adjusted_for_under_any_argument(argument):
    (rng, df), school = draw(2400, 1), np.arange(2400) // 40
    keen = school % 2
    df = df.assign(school=school.astype(str), w=1 * (np.arange(2400) % 40 < np.where(keen, 20, 6)))
    df["y"] = 3 * keen + 2 * keen * df["w"] + df["x"] + rng.normal(size=2400)
    if argument == "dml":
        fit = mf.DML(mf.IRM("y", "w", ["x", "school"]), LinearRegression(), n_jobs=1)
    elif argument == "by":
        fit = forest(mf.Treatment("y", "w"), ["x", "school"])
    else:
        fit = forest(mf.Treatment("y", "w", **{argument: ["school"]}), ["x"])
    assert_near(fit.fit(df, cluster="school").average(df["school"].astype(int) % 2), [0, 2], 0.11)


def test_weights_that_differ_within_pairs_count_in_full():
    (rng, df), pair = draw(2000, 2), np.arange(2000) // 2
    df = df.assign(
        pair=pair, w=rng.permuted(np.tile([0, 1], (1000, 1)), axis=1).ravel(), weight=1 + 3 * df["g"]
    )
    df["y"] = 2 * df["g"] * df["w"] + 3 * rng.normal(size=1000)[pair] + 0.3 * rng.normal(size=2000)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["pair"]), ["x"]).fit(df, weights="weight")
    assert_near(fit.average(), 1.6, 0.04)


@pytest.mark.parametrize(("size", "estimator"), [(2, "forest"), (2, "dml"), (4, "dml")])
def test_groups_that_blockmates_tend_to_share_get_their_own_rows_effects(size, estimator):
    (rng, df), block = draw(6000, 20), np.arange(6000) // size
    keen = rng.integers(2, size=6000)[block]
    df["w"] = rng.permuted(np.tile([0, 1], (6000 // size, size // 2)), axis=1).ravel()
    df = df.assign(block=block.astype(str), g=1 * (rng.random(6000) < 0.2 + 0.6 * keen))
    df["y"] = 4 * keen * df["w"] + df["g"] + rng.normal(size=6000)[block] + 0.3 * rng.normal(size=6000)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["block"]), ["x"])
    if estimator == "dml":
        fit = mf.DML(mf.IRM("y", "w", ["x", "block"]), LinearRegression(), n_jobs=1)
    assert_near(fit.fit(df).average("g"), [0.8, 3.2], 0.06)


def test_many_short_exposures_count_in_full():
    rng, df = draw(5000, 21)
    short = rng.random(5000) < 0.2
    df = df.assign(w=rng.integers(2, size=5000), days=np.where(short, 4.0, 100.0))
    df["y"] = rng.poisson(df["days"] * np.exp(0.5 * short * df["w"]))
    assert_near(forest(mf.Poisson("y", ["w"], exposure="days"), ["x"]).fit(df).average(), 0.1, 0.015)


def test_a_summary_tree_and_calibration_keep_whole_differences_in_pairs():
    (rng, df), pair = draw(1600, 3), np.arange(1600) // 2
    df = df.assign(pair=pair, w=rng.permuted(np.tile([0, 1], (800, 1)), axis=1).ravel())
    df["y"] = (4 * df["g"] - 1) * df["w"] + 3 * rng.normal(size=800)[pair] + 0.5 * rng.normal(size=1600)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["pair"]), ["g", "x"]).fit(df)
    assert fit.summary_tree(1).leaves()["estimate"].tolist() == pytest.approx([-1, 3], abs=0.2)
    assert fit.calibration(4)["estimate"][[0, 3]].tolist() == pytest.approx([-1, 3], abs=0.25)


def test_compliers_count_by_their_number_and_all_rows_alike():
    rng, df = draw(4000, 4)
    df["z"] = rng.integers(2, size=4000)
    df["w"] = df["z"] * (rng.random(4000) < np.where(df["g"], 0.3, 0.9))
    df["y"] = 4 * df["g"] * df["w"] + 0.5 * rng.normal(size=4000)
    fit = forest(mf.IV("y", "w", ["z"]), ["g"]).fit(df)
    assert_near(fit.average(target="compliers"), 1, 0.08)
    assert_near(fit.average(), 2, 0.08)
    with pytest.raises(mf.InputError, match="needs an IV"):
        forest(mf.Treatment("y", "z"), ["g"]).fit(df).average(target="compliers")


def test_a_logit_s_groups_outside_by_agree_with_their_own_fits():
    rng, df = draw(3000, 5)
    df["price"] = rng.normal(size=3000)
    df["y"] = 1 * (rng.random(3000) < expit(0.5 * df["x"] + (0.5 + 2 * df["g"]) * df["price"]))
    found = forest(mf.Logit("y", ["price"]), ["x"]).fit(df).average("g")
    own = pd.concat(mf.Logit("y", ["price", "x"]).fit(rows).tidy()[:1] for _, rows in df.groupby("g"))
    assert (np.abs(found.estimate - own["estimate"]) < 0.5 * own["se"]).all()
    np.testing.assert_allclose(found.se, own["se"], rtol=0.1)


def test_an_exposure_is_no_weight():
    rng, df = draw(3000, 6)
    df = df.assign(w=rng.integers(2, size=3000), people=np.where(df["g"], 12.0, 3.0))
    df["y"] = rng.poisson(df["people"] * np.exp(0.6 * (1 - df["g"]) * df["w"]))
    assert_near(forest(mf.Poisson("y", ["w"], exposure="people"), ["x"]).fit(df).average(), 0.3, 0.02)


@pytest.mark.parametrize("kind", ["forest", "dml"])
def test_cautions_reach_what_is_derived_and_survive_a_file(kind, tmp_path):
    (rng, df), block = draw(1200, 7), np.arange(1200) // 6
    df = df.assign(block=block.astype(str), w=np.arange(1200) % 2 * (block < 150), y=rng.normal(size=1200))
    specification = forest(mf.Treatment("y", "w", ["block"]), ["x"])
    if kind == "dml":
        specification = mf.DML(mf.IRM("y", "w", ["x", "block"]), LinearRegression(), n_jobs=1)
    with pytest.warns(mf.DataWarning, match="weighted mean"):
        specification.fit(df).save(tmp_path / "fit.mf")
        fit, x = mf.load(tmp_path / "fit.mf"), df["x"]
        derived = [fit.average(df["g"]), fit.projection(x), fit.targeting(x), fit.policy(df[["x"]], depth=1)]
    mf.save(derived, tmp_path / "derived.mf")
    for result in mf.load(tmp_path / "derived.mf"):
        assert [each.kind for each in result.cautions] == ["estimand"]


def blocked(n, size, seed):
    (rng, df), block = draw(n, seed), np.arange(n) // size
    return rng, df.assign(block=block, u=rng.choice([-1, 1], n // size)[block])


def test_a_group_that_some_blocks_favour_does_not_take_their_effect():
    rng, df = blocked(8000, 16, 20)
    df["w"] = 1 * (rng.random(8000) < np.array([0.1, 0.5, 0.9])[df["g"] + (df["u"] > 0)])
    df["y"] = df["w"] * (2 + df["u"]) + rng.normal(size=8000)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["block"]), ["x", "g"]).fit(df)
    assert_near(fit.average("g"), 2, 0.08)


@pytest.mark.parametrize("target", ["all", "treated", "untreated"])
def test_small_blocks_with_known_chances_count_though_many_lack_an_arm(target):
    rng, df = blocked(6000, 4, 21)
    df["p"] = rng.choice([0.1, 0.5, 0.9], 1500)[df["block"]]
    df["w"], effect = 1 * (rng.random(6000) < df["p"]), np.where(df["p"] == 0.5, 3, 1)
    df["y"] = df["u"] + df["w"] * effect + rng.normal(size=6000)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["block"], propensity="p"), ["x"]).fit(df)
    members = {"all": None, "treated": df["p"], "untreated": 1 - df["p"]}[target]
    assert_near(fit.average(target=target), np.average(effect, weights=members), 0.1)


@pytest.mark.parametrize("dml", [False, True])
def test_middling_sites_that_confound_are_absorbed(dml):
    rng, df = blocked(4000, 20, 22)
    df = df.assign(site=df["block"].astype(str), w=1 * (rng.random(4000) < 0.5 + 0.2 * df["u"]))
    df["y"] = 3 * df["u"] + df["w"] + rng.normal(size=4000)
    fit = forest(mf.Treatment("y", "w"), ["x", "site"])
    if dml:
        fit = mf.DML(mf.IRM("y", "w", ["x", "site"]), LinearRegression(), n_jobs=1)
    fit = fit.fit(df)
    assert any("absorbed" in note for note in fit.notes)
    assert_near(fit.average(), 1, 0.05)


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_a_dose_whose_spread_follows_the_block_and_a_column():
    rng, df = blocked(8000, 20, 23)
    df["d"] = df["u"] + df["x"] + np.exp(0.5 * df["u"] + 0.5 * df["x"]) * rng.normal(size=8000)
    df["y"] = df["d"] * (1 + df["u"] + df["x"]) + rng.normal(size=8000)
    fit = forest(mf.Treatment("y", "d", fixed_effects=["block"]), ["x"]).fit(df)
    assert_near(fit.projection("x"), [1, 1], 0.1)


def test_the_treated_by_event_time_are_the_imputation_estimator():
    (rng, df), unit, period = draw(3000, 24), np.arange(3000) // 6, np.arange(3000) % 6
    since = period - rng.choice([2, 4, 99], 500)[unit]
    df = df.assign(unit=unit, period=period, w=1 * (since >= 0), since=np.maximum(since, 0))
    df["y"] = rng.normal(size=500)[unit] + 0.3 * period + df["w"] * (1 + since) + rng.normal(size=3000)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["unit", "period"]), ["g"]).fit(df, cluster="unit")
    found, effects = (
        fit.average("since", target="treated"),
        pd.get_dummies(df[["unit", "period"]].astype(str)),
    )
    untreated = LinearRegression().fit(effects[since < 0], df["y"][since < 0]).predict(effects)
    assert_near(found, [1, 2, 3, 4], 0.15)
    assert found.estimate == pytest.approx(
        (df["y"] - untreated)[since >= 0].groupby(df["since"]).mean(), abs=0.06
    )


@pytest.mark.parametrize("dml", [False, True])
def test_compliers_in_small_blocks_count_by_their_own_weights(dml):
    rng, df = blocked(8000, 8, 25)
    df = df.assign(weight=np.exp(0.6 * rng.normal(size=8000)), site=df["block"].astype(str))
    effect, complies = 1 + 3 * np.log(df["weight"]), rng.random(8000) < 0.6
    df["z"] = 1 * (np.arange(8000) % 8 < np.where(df["u"] > 0, 4, 1))
    df = df.assign(
        d=df["z"] * complies, y=df["u"] + df["z"] * complies * effect + 0.3 * rng.normal(size=8000)
    )
    fit = forest(mf.IV("y", "d", ["z"], ["site"]), ["x"])
    if dml:
        fit = mf.DML(mf.IIVM("y", "d", ["x", "site"], "z"), LinearRegression(), n_jobs=1)
    assert_near(fit.fit(df, weights="weight").average(target="compliers"), 1 + 3 * 0.36, 0.2)


def test_supplied_propensities_adjust_for_what_no_control_shows_within_blocks():
    rng, df = blocked(4000, 8, 26)
    chance = 0.2 + 0.5 * df["g"].to_numpy()
    df = df.assign(site=df["block"].astype(str), w=1 * (rng.random(4000) < chance))
    df["y"] = 3 * df["g"] + df["w"] * (1 + df["u"]) + rng.normal(size=4000)
    dml = mf.DML(mf.IRM("y", "w", ["x", "site"]), LinearRegression(), n_jobs=1)
    with quietly():
        assert_near(dml.fit(df, predictions={"treatment": chance}), 1, 0.08)


def fixed_shares(n, size, seed):
    """Blocks treat fixed shares that differ less than independent draws would, and their outcomes follow."""
    (rng, df), block = draw(n, seed), np.arange(n) // size
    keen = block % 2
    treated = np.arange(n) % size < size // 2 + np.where(keen, 1, -1) * max(size // 10, 1)
    return rng, df.assign(block=block.astype(str), w=1 * treated), keen


@pytest.mark.parametrize("model", [mf.Logit, mf.Poisson])
def test_small_blocks_of_fixed_shares_do_not_confound_a_nonlinear_model(model):
    rng, df, keen = fixed_shares(4000, 8, 21)
    index = 1.6 * (keen - 0.5) + 0.5 * df["w"]
    df["y"] = rng.poisson(np.exp(index)) if model is mf.Poisson else 1 * (rng.random(4000) < expit(index))
    assert_near(forest(model("y", ["w"], targets=["w"]), ["x", "block"]).fit(df).average(), 0.5, 0.09)


def test_a_logit_says_when_unseen_levels_flatten_it():
    (rng, df), block = draw(2400, 22), np.arange(2400) // 6
    df = df.assign(block=block.astype(str), w=rng.integers(2, size=2400))
    df["y"] = 1 * (rng.random(2400) < expit(2 * rng.normal(size=400)[block] + df["w"]))
    with quietly():
        average = forest(mf.Logit("y", ["w"], targets=["w"]), ["x", "block"]).fit(df).average()
    assert [each.kind for each in average.cautions if "nearer zero" in each] == ["estimand"]


@pytest.mark.parametrize("dml", [False, True])
def test_middling_blocks_of_fixed_shares_are_absorbed(dml):
    rng, df, keen = fixed_shares(3000, 20, 23)
    df["y"] = keen + rng.normal(size=3000)
    by = ["x", "block"]
    fit = (
        mf.DML(mf.PLR("y", "w", by), LinearRegression()) if dml else forest(mf.Treatment("y", "w"), by)
    ).fit(df)
    assert any("absorbed" in note for note in fit.notes)
    assert_near(fit.average(), 0, 0.05)


def test_folds_keep_whole_the_clusters_by_which_a_dose_was_assigned():
    rng, villages = draw(300, 24)
    villages["z"] = rng.uniform(-1, 1, 300)
    villages["w"] = villages["x"] + rng.normal(size=300)
    df = villages.loc[villages.index.repeat(8)].reset_index(names="village")
    df = df.assign(market=rng.integers(40, size=2400), keen=rng.integers(2, size=2400))
    df["y"] = 2 * df["keen"] * df["w"] + df["x"] + rng.normal(size=2400)
    fit = forest(mf.Treatment("y", "w"), ["x", "z"]).fit(df, cluster=["village", "market"])
    assert_near(fit.average(by="keen"), [0, 2], 0.07)
    folds = mf.DML(mf.PLR("y", "w", ["x"]), LinearRegression()).fit(df, cluster=["market", "village"]).folds
    assert (pd.Series(np.ravel(folds)).groupby(df["village"]).nunique() == 1).all()


def test_over_a_thousand_pairs_in_by_are_absorbed():
    (rng, df), pair = draw(2400, 25), np.arange(2400) // 2
    df = df.assign(pair=pair.astype(str), w=(np.arange(2400) + rng.integers(2, size=1200)[pair]) % 2)
    df["y"] = df["w"] + 3 * rng.normal(size=1200)[pair] + rng.normal(size=2400)
    fit = forest(mf.Treatment("y", "w"), ["x", "pair"]).fit(df)
    assert_near(fit.average(), 1, 0.05)
    assert fit.predict(df.assign(pair="new")).equals(fit.predict(df))
    assert fit.importance()["pair"] == 0 and "no tree splits on it" in str(fit)


def test_a_logit_counts_rows_alike_where_its_slope_follows_another_regressor():
    rng, df = draw(4000, 26)
    df["w"] = rng.normal(size=4000)
    df["y"] = 1 * (rng.random(4000) < expit(0.5 * df["x"] + (0.2 + 1.6 * df["g"]) * df["w"]))
    assert_near(forest(mf.Logit("y", ["w", "g"], targets=["w"]), ["x"]).fit(df).average(), 1, 0.07)


@pytest.mark.parametrize("size", [2, 10, 20])
@pytest.mark.parametrize("dml", [False, True])
def test_weights_that_the_arm_and_the_stratum_decide(size, dml):
    (rng, df), block = draw(2000, 27), np.arange(2000) // size
    df, rich = df.assign(block=block.astype(str), w=np.arange(2000) % 2), block % 2
    df = df.assign(y=3 * rich + 0.3 * df["w"] + rng.normal(size=2000), weight=np.where(df["w"] == rich, 3, 1))
    by = ["x", "block"]
    estimator = forest(mf.Treatment("y", "w", ["block"] * (size < 20)), by[: 1 + (size == 20)])
    if dml:
        estimator = mf.DML(mf.IRM("y", "w", by), n_folds=3)
    with quietly():
        assert_near(estimator.fit(df, weights="weight").average(), 0.3, 0.08)


def test_a_poisson_forest_says_when_small_blocks_confound_another_regressor():
    (rng, df), block = draw(1200, 28), np.arange(1200) // 8
    level, own = rng.normal(size=150)[block], rng.normal(size=1200)
    df = df.assign(block=block.astype(str), c=level + own, w=1 * (rng.random(1200) < expit(own)))
    df["y"] = rng.poisson(np.exp(1 + 0.5 * level + 0.3 * df["w"]))
    with quietly():
        fit = forest(mf.Poisson("y", ["w", "c"], targets=["w"]), ["x", "block"]).fit(df)
    assert "confounding" in [each.kind for each in fit.cautions]


def test_a_projection_that_rests_on_one_treated_row_is_blank():
    rng, df = draw(300, 29)
    df = df.assign(w=1 * (np.arange(300) == 7), y=3 * df["x"] + rng.normal(size=300))
    with quietly():
        assert forest(mf.Treatment("y", "w"), ["x"]).fit(df).projection("x").tidy()["estimate"].isna().all()
