"""Dose-response curves. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
DOSES = np.linspace(-1.5, 1.5, 7)


def study(n=4000, seed=0, curve=lambda dose: np.sin(1.5 * dose)):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.7, 1.7, n)
    dose = 0.5 * x + rng.normal(size=n)
    return pd.DataFrame(
        {"x": x, "dose": dose, "y": curve(dose) + x * (1.5 + 0.3 * dose) + rng.normal(size=n)}
    )


def plr(controls=("x",), learner=None, **options):
    return mf.DML(
        mf.PLR("y", "dose", controls, **options), learner or LinearRegression(), n_folds=3, n_jobs=1
    )


def assert_near(curve, truth, most=0.25):
    assert (np.abs(curve.estimate - truth) < 3.5 * curve.se).all(), (curve.tidy(), truth)
    assert (curve.se < most).all()


@pytest.mark.parametrize("wrong", ["outcome", "treatment"])
def test_either_nuisance_may_be_wrong(wrong):
    df = study(8000)
    df["y"] -= 0.3 * df.x * df.dose  # so that a regression on x and the dose's spline is right
    learners = {"outcome": LinearRegression(), "treatment": LinearRegression(), wrong: DummyRegressor()}
    assert_near(plr(learner=learners).fit(df).dose_response(DOSES), np.sin(1.5 * DOSES))
    unadjusted = plr(()).fit(df).dose_response(DOSES)
    assert np.abs(unadjusted.estimate - np.sin(1.5 * DOSES)).max() > 0.7


def test_a_forest_finds_the_curve_of_each_outcome_also_once_saved(tmp_path):
    df = study(1200).assign(z=lambda df: 5 - df.y)
    forest = mf.MomentForest(mf.Treatment(["y", "z"], "dose"), ["x"], n_trees=5, n_jobs=1, products=False)
    forest.fit(df).save(tmp_path / "fit.mf")
    curve = mf.load(tmp_path / "fit.mf").dose_response(DOSES)
    truth = np.sin(1.5 * DOSES)
    assert_near(curve, np.r_[truth, 5 - truth])
    assert (curve.linearity_test()["p_value"] < 0.01).all()
    curve.save(tmp_path / "curve.mf")
    band, each = mf.load(tmp_path / "curve.mf").tidy(simultaneous=True), curve.tidy()
    assert (band["lower"] < each["lower"]).all() and (band["upper"] > each["upper"]).all()
    assert len(mf.plot.dose_response(curve).axes) == 2


def test_few_doses_without_controls_give_their_weighted_means():
    df = study(1000).assign(dose=lambda df: np.digitize(df.dose, [-1, 0, 1]) / 10, weight=lambda df: 2 + df.x)
    fit = plr(()).fit(df, weights="weight")
    curve = fit.dose_response()
    shares = df.weight / df.groupby("dose").weight.transform("sum")
    means = (shares * df.y).groupby(df.dose).sum()
    errors = ((shares * (df.y - df.dose.map(means))) ** 2).groupby(df.dose).sum() ** 0.5
    np.testing.assert_allclose(curve.estimate, means)
    np.testing.assert_allclose(curve.se, errors, rtol=0.02)
    assert list(np.isnan(fit.dose_response([0.1, 0.15]).estimate)) == [False, True]


def test_a_heap_has_a_level_of_its_own():
    df = study(curve=lambda dose: 0 * dose)
    df["dose"] = np.where(df.dose < -0.7, 0, df.dose + 0.7)
    df["y"] = 2 * (df.dose > 0) + df.x + np.random.default_rng(1).normal(size=len(df))
    assert_near(plr().fit(df).dose_response([0, 0.2, 1, 2]), [0, 2, 2, 2])


def test_weights_clusters_and_blocks_that_confound():
    df, rng = study(), np.random.default_rng(2)
    block, member = np.arange(len(df)) // 4, rng.integers(2, size=len(df))
    level = rng.normal(size=len(df))[block]
    dose = df.dose + 0.4 * level
    y = np.sin(1.5 * dose) + df.x + 2 * level + member * (1 + dose) + rng.normal(size=len(df))
    df = df.assign(dose=dose, y=y, block=block, town=block // 5, weight=1 + 2 * member)
    curve = plr(fixed_effects=["block"]).fit(df, "weight", "town").dose_response(DOSES)
    assert_near(curve, np.sin(1.5 * DOSES) + 0.75 * (1 + DOSES), most=0.3)
    assert "estimand" in [each.kind for each in curve.cautions]


def test_no_claim_where_similar_rows_never_got_the_dose():
    rng, n = np.random.default_rng(3), 3000
    x = rng.integers(2, size=n)
    dose = 2 * x + rng.uniform(0, 4, n)  # both kinds of row only between 2 and 4
    fit = plr().fit(pd.DataFrame({"x": x, "dose": dose, "y": dose + x + rng.normal(size=n)}))
    curve = fit.dose_response([-1, 0.5, 1, 2.5, 3.5, 5, 5.5, 9])
    for table in (curve.tidy(), curve.bootstrap(n_draws=99).tidy(simultaneous=True)):
        assert list(table["dose"][table[["estimate", "lower"]].notna().any(axis=1)]) == [2.5, 3.5]
    assert "unidentified" in [each.kind for each in curve.cautions]


def test_a_dose_that_one_cluster_got_is_blank():
    rng, town = np.random.default_rng(4), np.arange(520) // 40
    y = rng.normal(size=13)[town] + rng.normal(size=520)
    curve = plr(()).fit(pd.DataFrame({"dose": town // 4, "y": y}), cluster=town).dose_response()
    by_town = pd.Series(y).groupby(town).mean()[:12].to_numpy().reshape(3, 4)
    np.testing.assert_allclose(curve.se, [*by_town.std(axis=1, ddof=1) / 2, np.nan])


def test_refusals_name_their_cause(tmp_path):
    df = study(300).assign(w=lambda df: 1 * (df.dose > 0))
    fit = plr().fit(df)
    fit.save(tmp_path / "fit.mf")
    for ask, message in [
        (lambda: fit.dose_response(["high"]), "finite numbers"),
        (lambda: fit.dose_response([]), "finite numbers"),
        (mf.load(tmp_path / "fit.mf").dose_response, "does not keep the controls"),
        (mf.DML(mf.PLR("y", "w")).fit(df).dose_response, "has arms"),
        (mf.DML(mf.PLR("y", ["dose", "x"])).fit(df).dose_response, "one treatment"),
        (mf.DML(mf.IRM("y", "w")).fit(df).dose_response, "needs PLR"),
    ]:
        with pytest.raises(mf.InputError, match=message):
            ask()


@pytest.mark.parametrize("curved", [True, False])
def test_a_report_shows_a_clear_curve_unasked(curved, tmp_path):
    from command_line import command

    study(800, curve=np.square if curved else np.negative).to_csv(tmp_path / "data.csv", index=False)
    run = command(
        "dml", tmp_path / "data.csv", out=tmp_path / "out", outcome="y", treatment="dose", controls="x",
        learner="linear", sensitivity=False,
    )  # fmt: skip
    assert ("one slope hides" in (run.out / "report.html").read_text(encoding="utf-8")) == curved
    assert (run.out / "tables" / "dose_response.csv").exists() == curved
