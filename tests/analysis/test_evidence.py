"""No result claims more than its data show. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from forest_data import forest
from sklearn.linear_model import LinearRegression

import momentforest as mf


def trial(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.normal(size=n), "v": rng.normal(size=n), "w": rng.integers(2, size=n)})
    return df.assign(y=df["w"] * df["x"] + rng.normal(size=n))


def irm(df, **given):
    return mf.DML(mf.IRM("y", "w", ["x", "v"]), LinearRegression(), n_jobs=1).fit(df, **given)


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_the_gain_over_the_best_arm_is_the_least_gain_and_its_interval_reaches_lowest():
    df = trial().assign(w=np.resize(["control", "a", "b", "c"], 1500))
    fit = forest(mf.Treatment("y", "w"), ["x", "v"]).fit(df)
    for seed in range(4):
        table = fit.policy(depth=1, seed=seed).value.tidy()[["estimate", "lower"]]
        assert table.iloc[0].tolist() == pytest.approx(table.iloc[1:].min().tolist())


def test_a_value_moves_little_with_its_seed():
    fit = irm(trial())
    values = [fit.policy(depth=1, seed=seed).value for seed in range(12)]
    assert np.std([each.estimate[1] for each in values]) < 0.4 * values[0].se[1]


def test_a_rule_that_parts_clusters_treated_whole_has_a_caution():
    df = trial().assign(school=np.arange(1500) // 10, w=np.arange(1500) // 10 % 2)
    fit = irm(df.assign(y=df["w"] * df["x"] + df["v"] ** 2), cluster="school")
    with pytest.warns(mf.DataWarning, match="treated whole"):
        assert [each.kind for each in fit.policy("x", depth=1).cautions] == ["estimand"]
    assert not any("treated whole" in each for each in fit.policy("school", depth=1).cautions)


def test_an_outcome_is_no_priority_under_any_name_or_scale():
    df = trial()
    for fit in (irm(df), forest(mf.Treatment("y", "w"), ["x"]).fit(df)):
        for priority in ("y", "w", -np.exp(df["y"].to_numpy()), df["y"].clip(-1, 1).round(1)):
            with pytest.raises(mf.InputError, match="not known before treatment"):
                fit.targeting(priority)
        with pytest.raises(mf.InputError, match="not known before treatment"):
            fit.policy(pd.DataFrame({"x": df["x"], "pay": np.exp(df["y"])}))
        assert fit.targeting("x").tidy()["lower"][0] > 0


def test_the_two_targeting_curves_agree():
    fit = forest(mf.Treatment("y", "w"), ["x", "v"]).fit(trial())
    fine, coarse = fit.targeting_curve(), fit.targeting().curve()
    pd.testing.assert_frame_equal(fine.iloc[::2].reset_index(drop=True), coarse[fine.columns])


def test_a_benchmark_needs_the_fitted_controls_also_after_saving(tmp_path):
    df = trial()
    irm(df).save(tmp_path / "fit.mf")
    fit = mf.load(tmp_path / "fit.mf", learner=LinearRegression())
    assert len(fit.sensitivity(benchmark="x", data=df.astype({"v": "float32"})).benchmarks()) == 1
    with pytest.raises(mf.InputError, match=r"other values.* of 'v'"):
        fit.sensitivity(benchmark="x", data=df.assign(v=np.exp(df["v"])))


def test_infinite_bounds_are_explained():
    df = trial().assign(w=lambda df: df["w"] + 2 * df["x"], y=lambda df: df["y"] + 5 * df["x"])
    fit = mf.DML(mf.PLR("y", "w", ["x", "v"]), LinearRegression(), n_jobs=1).fit(df)
    assert "weaker benchmark" in " ".join(fit.sensitivity(benchmark="x", data=df).summary().split())


def test_folds_by_position_are_used_with_a_warning():
    df, score = trial().assign(count=np.arange(1500) % 3 + 1), mf.PLR("y", "w", ["x"])
    with pytest.warns(mf.DataWarning, match="fourth argument"):
        fit = mf.DML(score, LinearRegression()).fit(df, None, None, "count")
    assert (fit.folds == df["count"] - 1).all()


@pytest.mark.parametrize(("n_treated", "size"), [(15, 1), (285, 1), (60, 4)])
def test_a_rare_event_on_a_small_side_of_a_panel_is_no_effect(n_treated, size):
    unit, period, false = np.arange(1200) // 4, np.arange(1200) % 4, []
    for seed in range(50):
        event = np.random.default_rng(seed).geometric(0.03, 300)[unit // size] <= period
        df = pd.DataFrame(
            {"i": unit, "t": period, "w": 1 * ((unit < n_treated) & (period > 1)), "y": 1 * event}
        )
        false.append(
            mf.DML(mf.DiD("y", "w", "i", "t"), n_jobs=1).fit(df, cluster=unit // size).tidy()["p_value"][0]
            < 0.05
        )
    assert np.mean(false) <= 0.08


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
@pytest.mark.parametrize("target", ["all", "treated"])
def test_a_forest_leaves_the_average_of_one_treated_unit_blank(target):
    df = trial(600).assign(i=np.arange(600) // 10, t=np.arange(600) % 10)
    df["w"] = 1 * ((df["i"] == 0) & (df["t"] > 4))
    for model in (mf.DiD("y", "w", "i", "t"), mf.Treatment("y", "w")):
        found = forest(model, ["x"]).fit(df, cluster="i").average(target=target)
        assert np.isnan(found.estimate).all() and "unidentified" in [each.kind for each in found.cautions]
