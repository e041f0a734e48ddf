"""Targeting and profiles, against grf's formulas, the jackknife and known truths."""

import numpy as np
import pandas as pd
import pytest
from forest_data import forest, trial

import momentforest as mf
from momentforest.analysis.effects import Effects
from momentforest.analysis.ranking import given_ranking
from momentforest.analysis.targeting import targeting
from momentforest.data.design import Design
from momentforest.inference.row_scores import RowScores

WEIGHTINGS = pytest.mark.parametrize("weighting", ["autoc", "qini"])


def gain(values, priority, weighting="autoc", weights=None, clusters=None):
    weights = np.ones(len(values)) if weights is None else weights / weights.mean()
    scores = RowScores(("w",), values[:, None], Design(weights, clusters))
    return targeting(Effects(scores), given_ranking(pd.DataFrame({"s": priority}), ("w",), {}), weighting)


def by_definition(values, priority, weighting):
    """The mean over ranks of the curve, with tied rows' scores averaged."""
    ordered = pd.Series(values).groupby(priority).transform("mean").to_numpy()[np.argsort(-priority)]
    ranks = np.arange(1, len(values) + 1)
    curve = np.cumsum(ordered) / ranks - values.mean()
    return np.mean(curve * (ranks / len(values) if weighting == "qini" else 1))


def irm(df, **design):
    known = {"treatment": 0.5, "outcome_0": 0.0, "outcome_1": 2.0}
    return mf.DML(mf.IRM("y", "w", ["a", "g"])).fit(df, predictions=known, **design)


@pytest.fixture(scope="module")
def fitted():
    df = trial(1000)
    return df, forest().fit(df)


@WEIGHTINGS
@pytest.mark.parametrize("n_values", [2, 7, 10**9])
def test_the_area_is_the_mean_of_the_curve_over_the_ranks(weighting, n_values):
    rng = np.random.default_rng(0)
    priority = rng.integers(n_values, size=200)
    values = priority / n_values + rng.normal(size=200)
    result = gain(values, priority, weighting)
    assert result.estimate[0] == pytest.approx(by_definition(values, priority, weighting))


def test_the_curve_compares_the_top_share_with_all():
    priority, values = np.random.default_rng(0).normal(size=(2, 200))
    top = np.cumsum(values[np.argsort(-priority)])[19::20] / np.arange(20, 201, 20) - values.mean()
    np.testing.assert_allclose(gain(values, priority).curve()["estimate"], top, atol=1e-12)
    qini = gain(values, priority, "qini").curve()
    np.testing.assert_allclose(qini["estimate"], top * qini["share"], atol=1e-12)


@WEIGHTINGS
@pytest.mark.parametrize("digits", [0, 9])
def test_the_standard_error_counts_the_noise_of_the_ranks_as_the_jackknife_does(weighting, digits):
    rng = np.random.default_rng(1)
    priority = rng.normal(size=400).round(digits)
    values = 3 * priority + rng.normal(size=400)
    left_out = [by_definition(np.delete(values, i), np.delete(priority, i), weighting) for i in range(400)]
    assert gain(values, priority, weighting).se[0] == pytest.approx(np.std(left_out) * 399**0.5, rel=0.06)


def test_weights_and_counts_act_as_repeated_rows():
    df = trial(300).assign(k=np.arange(300) % 3 + 1)
    repeated = irm(df.loc[df.index.repeat(df["k"])]).targeting("a", "qini").tidy()
    pd.testing.assert_frame_equal(irm(df, frequency="k").targeting(df["a"], "qini").tidy(), repeated)
    assert irm(df, weights="k").targeting("a", "qini").estimate[0] == pytest.approx(repeated["estimate"][0])


def test_copies_within_clusters_add_no_information():
    priority, values = np.random.default_rng(2).normal(size=(2, 300))
    copied = gain(values.repeat(5), priority.repeat(5), "qini", clusters=np.arange(300).repeat(5))
    assert copied.se[0] == pytest.approx(gain(values, priority, "qini").se[0], rel=0.03)


def test_a_priority_may_be_named_or_given_and_only_its_order_counts():
    df = trial(300).set_axis(np.arange(300)[::-1])
    df.loc[5, "y"] = np.nan
    with pytest.warns(mf.DataWarning):
        fit = irm(df)
    named = fit.targeting("a").tidy()
    for given in (np.exp(df["a"]), df["a"].to_numpy(), list(df["a"]), df["a"].drop(5), df[["a"]]):
        pd.testing.assert_frame_equal(fit.targeting(given).tidy(), named)


def test_rows_without_a_priority_are_left_out():
    df = trial(400)
    with pytest.warns(mf.DataWarning, match="200 rows have no priority"):
        half = irm(df).targeting(df["a"].where(df.index < 200))
    pd.testing.assert_frame_equal(half.tidy(), irm(df[:200]).targeting("a").tidy())


def test_a_constant_priority_gains_nothing():
    with pytest.warns(mf.DataWarning, match="ranks nobody"):
        row = irm(trial(100)).targeting(np.ones(100)).tidy().iloc[0]
    assert (row["estimate"], row["p_value"]) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "ranks no rows"),
        (("g",), "holds the labels"),
        (("a", "area"), "weighting must be"),
        ((np.ones(7),), "has 7 values"),
        ((["a", "b"],), "must be one column"),
        ((pd.Series(1.0, range(1, 101)),), "index differs"),
        ((np.full(100, np.nan),), "fewer than three"),
    ],
)
def test_a_bad_request_names_its_cause(arguments, message):
    with pytest.raises(mf.InputError, match=message):
        irm(trial(100)).targeting(*arguments)


@WEIGHTINGS
def test_the_held_out_ranking_gains_nearly_what_the_true_one_does(fitted, weighting):
    df, fit = fitted
    best = by_definition(df["tau"].to_numpy(), df["tau"].to_numpy(), weighting)
    for result in (fit.targeting(weighting=weighting), fit.targeting("tau", weighting)):
        assert abs(result.estimate[0] - best) < 3 * result.se[0] < best
        assert result.bootstrap(n_draws=500).tidy()["se"][0] == pytest.approx(result.se[0], rel=0.15)


def test_the_forest_s_own_predictions_are_no_priority(fitted):
    df, fit = fitted
    for own in (fit.predict_oob(), fit.predict(df)["w"]):
        with pytest.warns(mf.DataWarning, match="own prediction"):
            fit.targeting(own)


def test_each_term_has_its_own_priority():
    df = trial(500).assign(z=lambda df: 3 * df["w"] * df["b"] + df["y"] - df["w"] * df["tau"])
    fit = forest(mf.Treatment(["y", "z"], "w")).fit(df)
    both = fit.targeting(df[["b", "a"]].set_axis(fit.terms[::-1], axis=1))
    np.testing.assert_allclose(
        both.estimate, [fit.targeting("a").estimate[0], fit.targeting("b").estimate[1]]
    )


def test_a_priority_that_cuts_across_pairs_keeps_its_whole_gain():
    rng, df = np.random.default_rng(0), trial(1200)
    df = df.assign(pair=df.index // 2, w=rng.permuted(np.tile([0, 1], (600, 1)), axis=1).ravel())
    df["y"] = df["w"] * 6 * df["a"] + rng.normal(size=600)[df["pair"]] + 0.2 * rng.normal(size=1200)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["pair"]), ["b"]).fit(df)
    result = fit.targeting("a", "qini")
    assert abs(result.estimate[0] - 0.5) < 3 * result.se[0] < 0.1
    assert result.curve()["estimate"][4] == pytest.approx(0.75, abs=0.12)
    with pytest.warns(mf.DataWarning, match="understate differences"):
        fit.scores()


def test_a_profile_gives_the_means_at_both_ends():
    df = trial(500).assign(k=np.arange(500) % 2 + 1.0, gappy=lambda df: df["b"].where(df["b"] > 0.1))
    table = irm(df).profile(["gappy", "g"], priority="a").set_index("column")
    for end, rows in (("least", df.nsmallest(100, "a")), ("most", df.nlargest(100, "a")), ("overall", df)):
        means = [rows["gappy"].mean(), rows["gappy"].isna().mean(), *((rows["g"] == g).mean() for g in "pqr")]
        np.testing.assert_allclose(table[end], means)
    tied = irm(df, weights="k").profile("b", priority=df["g"] == "q").iloc[0]
    assert tied["most"] == pytest.approx(np.average(df["b"], weights=df["k"] * (df["g"] == "q")))


def test_a_forest_s_profile_finds_who_gains_and_warns_where_nobody_stands_out(fitted):
    table = fitted[1].profile().set_index("column")
    assert table["least"]["a"] < 0.35 < 0.65 < table["most"]["a"] and table["standardized"]["g[q]"] > 0.5
    with pytest.warns(mf.DataWarning, match="may be noise"):
        forest().fit(trial(300, size=0)).profile()


def test_results_are_saved_printed_and_drawn(fitted, tmp_path):
    fit = fitted[1]
    result = fit.targeting(weighting="qini")
    result.save(tmp_path / "gain.mf")
    pd.testing.assert_frame_equal(mf.load(tmp_path / "gain.mf").curve(), result.curve())
    assert "Qini coefficient" in repr(result) and "held-out" in repr(result)
    assert "Qini coefficient" in mf.plot.targeting(result).axes[0].get_title("left")
    assert len(mf.plot.profile(fit.profile()).axes[0].patches) == 5
    assert len(mf.plot.contrasts(fit.average("g").contrasts()).axes[0].get_yticks()) == 3
