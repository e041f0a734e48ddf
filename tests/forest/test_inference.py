"""The bootstrap, averages and diagnostics, against formulas and known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from forest_data import BY, MODEL, forest, plain_forest, trial

import momentforest as mf


@pytest.fixture(scope="module")
def df():
    return trial(2000, confounded=True).assign(region=lambda rows: np.where(rows["a"] > 0.5, "east", "west"))


@pytest.fixture(scope="module")
def fit(df):
    return forest(n_trees=60).fit(df)


@pytest.fixture(scope="module")
def boot(fit):
    return fit.bootstrap(n_draws=40, n_trees=6)


@pytest.mark.parametrize(
    "scheme", ["efron", "bayesian", "double", "jackknife", mf.Jackknife(0.2), mf.Gamma(0.5)]
)
def test_without_splits_every_scheme_gives_the_sandwich_error(scheme):
    df = trial(400, size=0)
    boot = plain_forest(max_depth=0, n_trees=120).fit(df).bootstrap(scheme, n_draws=80, n_trees=60)
    assert boot.tidy(df.head(1))["se"][0] == pytest.approx(MODEL.fit(df).tidy()["se"][0], rel=0.3)


@pytest.mark.parametrize("build", [mf.MomentForest, mf.MomentForest.published])
def test_copies_of_a_row_add_no_precision_when_clustered(build):
    df = trial(200, size=0)
    copies = df.loc[df.index.repeat(10)]
    fit = build(MODEL, BY, max_depth=0, n_trees=50).fit(copies, cluster=copies.index.to_numpy())
    se = fit.bootstrap(n_draws=60, n_trees=30).tidy(df.head(1))["se"][0]
    assert se == pytest.approx(MODEL.fit(df).tidy()["se"][0], rel=0.3)


def test_intervals_cover_and_bands_are_wider(boot, fit, df):
    new = df.iloc[300::-1]
    table, band = boot.tidy(new), boot.tidy(new, simultaneous=True)
    assert table["row"].tolist() == new.index.tolist()
    np.testing.assert_array_equal(table["estimate"], fit.predict(new)["w"])
    assert new["tau"].reset_index(drop=True).between(table["lower"], table["upper"]).mean() > 0.85
    assert (table["upper"] - table["lower"]).median() < 1.2
    assert (band["upper"] - band["estimate"] > 1.2 * (table["upper"] - table["estimate"])).all()
    with pytest.raises(mf.InputError, match="n_draws"):
        boot.tidy(new, level=0.99, simultaneous=True)


def test_differences_and_derived_terms_share_the_draws(boot, df):
    high, low = df[df["a"] > 0.5], df[df["a"] <= 0.5]
    gap = boot.difference(high, low).iloc[0]
    assert abs(gap["estimate"] - (high["tau"].mean() - low["tau"].mean())) < 3 * gap["se"] < 0.6
    assert boot.difference(low, low).iloc[0][["estimate", "se"]].tolist() == [0, 0]
    tripled = boot.tidy(df.head(), derive={"triple": lambda theta: 3 * theta["w"]})
    np.testing.assert_allclose(tripled[["estimate", "se"]], 3 * boot.tidy(df.head())[["estimate", "se"]])


def test_averages_are_the_textbook_doubly_robust_ones(fit, df):
    rows, theta, w = fit._data.rows, fit.predict_oob()["w"].to_numpy(), df["w"].to_numpy()
    centred_w, centred_y = (column[:, 0] - column.mean() for column in (rows.targets, rows.outcomes))
    propensity = w - centred_w
    residual = centred_y - theta * centred_w
    scores = theta + (residual - residual.mean()) * (w / propensity - (1 - w) / (1 - propensity))
    groups = pd.Series(scores).groupby(df["region"])
    table = fit.average("region").tidy()
    np.testing.assert_allclose(table["estimate"], groups.mean())
    np.testing.assert_allclose(table["se"], groups.sem(ddof=0))
    assert (abs(table["estimate"] - df.groupby("region")["tau"].mean().to_numpy()) < 3 * table["se"]).all()
    regression = sm.OLS(scores, sm.add_constant(df[["a", "b"]])).fit(cov_type="HC0")
    np.testing.assert_allclose(
        fit.projection(["a", "b"]).tidy()[["estimate", "se"]], np.c_[regression.params, regression.bse]
    )


def test_the_published_forests_average_is_adjusted_for_confounding(df):
    average = mf.MomentForest.published(MODEL, BY, min_leaf=10).fit(df).average().tidy().iloc[0]
    assert abs(average["estimate"] - df["tau"].mean()) < 3 * average["se"] < 0.3
    assert MODEL.fit(df).estimates[0] - df["tau"].mean() > 1


def test_the_average_of_a_dose_is_not_weighted_by_its_variance():
    df, rng = trial(3000), np.random.default_rng(1)
    df["w"] = rng.normal(size=3000) * np.where(df["a"] > 0.5, 2, 1)
    df["y"] = df["tau"] * df["w"] + rng.normal(size=3000)
    average = forest(max_depth=0).fit(df).average().tidy().iloc[0]
    assert abs(average["estimate"] - df["tau"].mean()) < 3 * average["se"] < 0.3
    assert MODEL.fit(df).estimates[0] - df["tau"].mean() > 0.5


def test_a_loaded_fit_groups_by_a_series_it_did_not_keep(fit, df, tmp_path):
    fit.save(tmp_path / "fit.mf")
    loaded = mf.load(tmp_path / "fit.mf")
    with pytest.raises(mf.InputError, match="pass the Series"):
        loaded.average("region")
    pd.testing.assert_frame_equal(loaded.average(df["region"]).tidy(), fit.average("region").tidy())
    with pytest.raises(mf.InputError, match="index"):
        loaded.average(df["region"].iloc[::-1])


def test_the_test_tells_the_varying_term_from_the_constant_one():
    df = trial(1500).assign(flat=lambda rows: rows["w"] + np.random.default_rng(1).normal(size=1500))
    test = forest(mf.Treatment(["y", "flat"], "w")).fit(df).heterogeneity_test().set_index("term")
    assert test.loc["y:w", "p_value"] < 1e-6
    assert abs(test.loc["flat:w", "statistic"]) < 3


def test_calibration_and_targeting_match_the_truth(fit, df):
    groups = fit.calibration(4)
    assert groups["n"].sum() == 1400 and groups["predicted"].is_monotonic_increasing
    assert (abs(groups["estimate"] - groups["predicted"]) < 4 * groups["se"]).all()
    curve = fit.targeting_curve().set_index("share")
    assert curve.loc[0.5, "estimate"] == pytest.approx(1.0, abs=3 * curve.loc[0.5, "se"])
    assert curve.loc[1.0, ["estimate", "se"]].tolist() == [0, 0]


def test_importance_favours_signal_and_not_many_values():
    df, rng = trial(1500, size=0), np.random.default_rng(2)
    df = df.assign(flag=rng.integers(2, size=1500), many=rng.integers(60, size=1500).astype(str))
    importance = (
        forest(by=["a", "many", "flag"]).fit(df.assign(y=df["y"] + df["w"] * df["flag"])).importance()
    )
    assert importance["flag"] > 0.9 and importance.sum() == pytest.approx(1)


def test_partial_dependence_is_the_mean_prediction_with_one_column_set():
    df = trial(400)
    fit = forest().fit(df)
    for column in ("a", "g"):
        table = fit.partial_dependence(column, n_points=3)
        expected = [fit.predict(df.assign(**{column: value}))["w"].mean() for value in table["value"]]
        np.testing.assert_allclose(table["estimate"], expected)


def test_the_summary_tree_finds_the_groups_despite_confounding(fit, df):
    tree = fit.summary_tree()
    leaves, truth = tree.leaves(), df["tau"].groupby(tree.apply(df)).mean().to_numpy()
    assert tree.nodes()["column"][0] == "a" and "b" not in set(tree.nodes()["column"])
    assert (abs(leaves["estimate"] - truth) < 3.5 * leaves["se"]).all()
