"""Public scores and comparisons of groups, against statsmodels, Welch's test and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from forest_data import forest, trial
from scipy import stats
from statsmodels.stats.multitest import multipletests

import momentforest as mf
from momentforest.analysis.averages import average
from momentforest.analysis.effects import Effects
from momentforest.data.design import Design
from momentforest.inference.row_scores import RowScores

KNOWN = {"treatment": 0.5, "outcome_0": 0.0, "outcome_1": 1.0}


def irm(df, **design):
    return mf.DML(mf.IRM("y", "w", ["a", "g"])).fit(df, predictions=KNOWN, **design)


def means(values, groups, clusters=None):
    scores = RowScores(("w",), values[:, None], Design(np.ones(len(values)), clusters))
    return average(Effects(scores), pd.DataFrame({"g": groups}))


def test_scores_are_the_doubly_robust_ones_on_the_training_index():
    df = trial(200).set_axis([f"r{i}" for i in range(200)]).assign(k=np.arange(200) % 3)
    plain = 1 + np.where(df["w"], 2 * (df["y"] - 1), -2 * df["y"])
    pd.testing.assert_frame_equal(irm(df).scores(), pd.DataFrame({"w": plain}, df.index))
    pd.testing.assert_frame_equal(irm(df, frequency="k").scores(), irm(df).scores()[df["k"] > 0])
    fit = forest().fit(df)
    np.testing.assert_allclose(fit.scores().groupby(df["g"]).mean()["w"], fit.average("g").estimate)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_statistic_and_the_contrasts_are_those_of_a_regression_of_the_scores(clustered):
    df = trial(3000, size=0.2).assign(c=np.arange(3000) // 5, k=np.arange(3000) % 4 + 1.0)
    df["y"] += df["w"] * np.random.default_rng(0).normal(size=600)[df["c"]]
    fit = irm(df, weights="k", cluster="c" if clustered else None)
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": df["c"]}} if clustered else {"cov_type": "HC0"}
    peer = smf.wls("s ~ g", df.assign(s=fit.scores()["w"]), weights=df["k"]).fit(**robust)
    wald, tolerance = peer.wald_test(np.eye(3)[1:], scalar=True), 0.005 if clustered else 1e-8
    test, pairs = fit.average("g").equality_test(), fit.average("g").contrasts()
    assert list(test) == ["term", "statistic", "p_value"]
    assert test["statistic"][0] == pytest.approx(wald.statistic, rel=tolerance)
    assert test["p_value"][0] == pytest.approx(wald.pvalue, abs=0.005)
    wanted = peer.t_test([[0, 1, 0], [0, 0, 1], [0, -1, 1]])
    assert list(pairs["group"] + pairs["versus"]) == ["qp", "rp", "rq"]
    np.testing.assert_allclose(pairs[["estimate", "se"]], np.c_[wanted.effect, wanted.sd], tolerance)
    np.testing.assert_allclose(pairs["p_adjusted"], multipletests(pairs["p_value"], method="holm")[1])


def test_two_groups_get_welch_s_test_in_separate_clusters_and_the_paired_test_in_shared_ones():
    values = np.random.default_rng(0).normal(size=16) * np.repeat([1, 3], [10, 6])
    apart = means(values.repeat(3), np.repeat([0, 1], [30, 18]), np.arange(16).repeat(3))
    shared = means(values, np.repeat([0, 1], 8), np.tile(np.arange(8), 2))
    for result, peer in (
        (apart, stats.ttest_ind(values[:10], values[10:], equal_var=False)),
        (shared, stats.ttest_rel(values[:8], values[8:])),
    ):
        assert result.equality_test()["p_value"][0] == pytest.approx(peer.pvalue)
        assert result.contrasts()["p_value"][0] == pytest.approx(peer.pvalue)


def test_a_reference_and_simultaneous_intervals():
    result = irm(trial(600)).average("g")
    against = result.contrasts(reference="q")
    assert list(against["group"]) == ["p", "r"] and (against["upper"] < 0).all()
    np.testing.assert_allclose(
        result.contrasts("q", simultaneous=True)["lower"], result.contrasts("q", 0.975)["lower"]
    )
    with pytest.raises(mf.InputError, match="one of the groups"):
        result.contrasts("s")
    with pytest.raises(mf.InputError, match="two groups or more"):
        irm(trial(100)).average().equality_test()


@pytest.mark.filterwarnings("ignore:One row or cluster")
def test_a_group_without_a_standard_error_is_left_out():
    df = trial(300)
    df.loc[df.index[df["w"] == 1][:3], "g"] = None
    with pytest.warns(mf.DataWarning, match="leaves out.*'missing'"):
        test = irm(df).average("g").equality_test()
    pd.testing.assert_frame_equal(test, irm(df.dropna()).average("g").equality_test())


def test_more_groups_than_clusters_get_no_p_value():
    result = means(np.random.default_rng(0).normal(size=480), np.arange(480) % 8, np.arange(480) // 80)
    with pytest.warns(mf.DataWarning, match="cannot be tested together"):
        assert result.equality_test()["p_value"].isna().all()


def test_a_small_group_in_which_a_rare_outcome_never_occurs_does_not_stand_out():
    w, y = np.arange(630) % 2, np.r_[np.zeros(30), np.arange(600) % 20 == 1]
    df = pd.DataFrame({"w": w, "y": y, "g": np.arange(630) < 30})
    result = (
        mf.DML(mf.IRM("y", "w"))
        .fit(df, predictions=dict.fromkeys(KNOWN, 0.01) | {"treatment": 0.5})
        .average("g")
    )
    assert result.equality_test()["p_value"][0] > 0.05


def test_groups_that_cut_across_pairs_are_compared_at_their_whole_difference():
    rng, df = np.random.default_rng(0), trial(800)
    df = df.assign(pair=df.index // 2, w=rng.permuted(np.tile([0, 1], (400, 1)), axis=1).ravel())
    df["y"] = df["w"] * (1 + (df["g"] == "q")) + rng.normal(size=400)[df["pair"]] + 0.2 * rng.normal(size=800)
    pairs = forest(mf.Treatment("y", "w", fixed_effects=["pair"]), ["a"]).fit(df).average("g").contrasts()
    assert (np.abs(pairs["estimate"] - [1, 0, -1]) < 3 * pairs["se"]).all() and (pairs["se"] < 0.1).all()
    fit = mf.DML(mf.PLR("y", "w", fixed_effects=["pair"])).fit(df)
    pairs = fit.average("g").contrasts()
    assert (np.abs(pairs["estimate"] - [1, 0, -1]) < 3 * pairs["se"]).all() and (pairs["se"] < 0.1).all()
    assert len(fit.average(df["pair"] < 200).contrasts()) == 1


def test_a_partially_linear_fit_is_solved_in_each_group():
    df = trial(600)
    fit = mf.DML(mf.PLR("y", "w", ["a"]), solve="pooled").fit(
        df, predictions={"outcome": 1.0, "treatment": 0.5}
    )
    peer = smf.ols("I(y - 1) ~ 0 + g:I(w - 0.5)", df).fit(cov_type="HC0")
    np.testing.assert_allclose(fit.average("g").tidy()[["estimate", "se"]], np.c_[peer.params, peer.bse])
    with pytest.warns(mf.DataWarning, match="counts rows unequally"):
        assert fit.scores()["w"].mean() == pytest.approx(fit.estimate[0])
    with pytest.raises(mf.InputError, match="plain mean"):
        fit.targeting("a")


def test_saved_averages_and_fits_compare_alike(tmp_path):
    df = trial(300)
    fit = irm(df)
    fit.save(tmp_path / "fit.mf")
    fit.average("g").save(tmp_path / "groups.mf")
    for result in (mf.load(tmp_path / "groups.mf"), mf.load(tmp_path / "fit.mf").average(df["g"])):
        pd.testing.assert_frame_equal(result.contrasts(), fit.average("g").contrasts())
    with pytest.raises(mf.InputError, match="pass the Series"):
        mf.load(tmp_path / "fit.mf").average("g")
