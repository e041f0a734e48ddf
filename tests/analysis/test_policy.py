"""A fit's policy: its arms, its costs, and the honesty of its value."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import momentforest as mf
from momentforest.analysis.effects import Effects
from momentforest.analysis.policy._growing import Settings
from momentforest.analysis.policy._value import Aim, held_out_value
from momentforest.data.design import Design
from momentforest.inference.row_scores import RowScores

JOB_CORPS = Path(__file__).parents[3] / "shared/data/job_corps.csv.xz"


def trial(n=2000, seed=0):
    """A call helps the old, a letter helps the young in the north, and otherwise both do harm."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(
        {
            "age": rng.integers(20, 70, n),
            "region": rng.choice(["north", "south", "west"], n),
            "noise": rng.normal(size=n),
            "w": pd.Categorical(rng.choice(["none", "call", "letter"], n), ["none", "call", "letter"]),
        },
        index=np.arange(n)[::-1] * 3,
    )
    df["best"] = np.select([df["age"] > 45, df["region"] == "north"], ["call", "letter"], "none")
    effect = np.where(df["w"] == "none", 0, np.where(df["w"].astype(str) == df["best"], 2, -1))
    return df.assign(y=df["noise"] + effect + rng.normal(size=n), loss=lambda df: -df["y"])


def forest(model, df, **sampling):
    return mf.MomentForest(model, ["age", "region", "noise"], n_trees=30, n_jobs=1).fit(df, **sampling)


@pytest.fixture(scope="module")
def fit():
    return forest(mf.Treatment("y", "w", base="none"), trial())


def test_a_planted_rule_and_its_value_are_recovered(fit):
    policy, new = fit.policy(), trial(seed=1)
    arms, gains = policy.predict(new), policy.value.tidy()
    assert arms.dtype == new["w"].dtype and arms.name == "w" and arms.index.equals(new.index)
    assert (arms == new["best"]).mean() > 0.97
    old, young_north = 24 / 50, 26 / 50 / 3
    truth = 2 * (old + young_north) - np.array([3 * old - 1, 0, 3 * old - 1, 3 * young_north - 1])
    assert (abs(gains["estimate"] - truth) < 3 * gains["se"]).all()
    assert gains["lower"][0] > 0 and "noise." not in str(policy)


def test_costs_change_the_arms(fit):
    new = trial(seed=1)
    assert (fit.policy(cost={"call": 9}).predict(new) == "call").sum() == 0
    nobody = fit.policy(cost=50)
    assert nobody.rules()["arm"].tolist() == ["none"]
    assert nobody.value.tidy().loc[0, ["estimate", "se", "p_value"]].tolist() == [0, 0, 1]
    assert nobody.value.estimate[2] == pytest.approx(50 - (3 * 24 / 50 - 1), abs=0.3)


def test_a_budget_is_respected(fit):
    policy = fit.policy(budget=0.2)
    assert 0.18 < (policy.predict(trial()) != "none").mean() <= 0.2
    assert "lottery" in policy.value.terms[0]


def test_one_of_several_outcomes_can_be_lowered():
    both = forest(mf.Treatment(["y", "loss"], "w", base="none"), trial(800))
    raised, lowered = both.policy(outcome="y", cost=0.5), both.policy(outcome="loss", cost=0.5, minimize=True)
    assert (raised.predict(trial()) == lowered.predict(trial())).mean() > 0.97
    with pytest.raises(mf.InputError, match="name one of 'y', 'loss'"):
        both.policy()


def test_a_saved_policy_is_whole_and_a_saved_fit_gives_it_again(fit, tmp_path):
    policy = fit.policy(cost=0.1, budget=0.5)
    mf.save([policy, fit], tmp_path / "both.mf")
    loaded, loaded_fit = mf.load(tmp_path / "both.mf")
    for again in (loaded, loaded_fit.policy(cost=0.1, budget=0.5)):
        pd.testing.assert_series_equal(again.predict(trial()), policy.predict(trial()))
        assert str(again) == str(policy)


def test_the_figure_shows_every_leaf(fit):
    policy = fit.policy()
    texts = [text.get_text() for text in policy.plot().axes[0].texts]
    assert sorted(text for text in texts if text.startswith("w = ")) == sorted(
        f"w = {arm!r}" for arm in policy.rules()["arm"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": ["age", "y"]}, "known before treatment"),
        ({"cost": {"mail": 1}}, "the arms are 'none', 'call', 'letter'"),
        ({"cost": [1, 2]}, "or a dict"),
        ({"cost": np.nan}, "cost must be a number"),
        ({"depth": 0}, "depth must be"),
    ],
)
def test_bad_arguments_are_named(fit, arguments, message):
    with pytest.raises(mf.InputError, match=message):
        fit.policy(**arguments)


def test_a_dose_is_refused():
    df = trial(200).assign(dose=np.linspace(0, 1, 200))
    with pytest.raises(mf.InputError, match="'dose' is a dose"):
        forest(mf.Treatment("y", "dose"), df).policy()


def test_a_discontinuity_is_refused():
    df = trial(600).assign(r=np.linspace(-1, 1, 600))
    with pytest.raises(mf.InputError, match="only at the cutoff"):
        forest(mf.RDD("y", running="r", bandwidth=1), df).policy()


def test_a_rule_that_parts_a_pair_is_valued_at_its_whole_gain():
    rng, df = np.random.default_rng(1), trial(2000).assign(pair=np.arange(2000) // 2, w=np.arange(2000) % 2)
    df["old"] = rng.integers(2, size=2000)
    df["y"] = 2 * df["old"] * df["w"] + 3 * rng.normal(size=1000)[df["pair"]] + 0.3 * rng.normal(size=2000)
    fit = forest(mf.Treatment("y", "w", fixed_effects=["pair"]), df, cluster="pair")
    policy = fit.policy("old", depth=1, cost=1)
    assert abs(policy.value.estimate[1] - 0.5) < 3 * policy.value.se[1] < 0.1
    assert any("may miss" in note for note in policy.notes)
    assert not any("may miss" in note for note in fit.policy("pair", depth=1).notes)


def test_dml_finds_the_best_tree_for_its_scores_also_after_saving(tmp_path):
    df = trial().query("w != 'letter'").assign(w=lambda df: df["w"] == "call")
    df.loc[df.index[:5], "y"] = np.nan
    controls = ["age", "noise"]
    with pytest.warns(mf.DataWarning, match="Dropped 5"):
        fit = mf.DML(mf.IRM("y", "w", controls), learner=LinearRegression()).fit(df)
    arms = fit.policy(cost=0.5).predict(df)
    rewards = pd.DataFrame({False: 0.5, True: fit.scores()["w"]})
    assert arms.dtype == bool and (arms == (df["age"] > 45)).mean() > 0.95
    assert (arms == mf.policy_tree(rewards, df[controls].iloc[5:]).predict(df)).all()
    fit.save(tmp_path / "fit.mf")
    assert mf.load(tmp_path / "fit.mf").policy(df[controls], cost=0.5).predict(df).equals(arms)


@pytest.mark.parametrize("score", [mf.PLR("y", "w", ["age"]), mf.IRM("y", "w", ["age"], effect="treated")])
def test_scores_that_count_rows_unequally_are_refused(score):
    df = trial(300).assign(w=lambda df: df["w"] == "call")
    with pytest.raises(mf.InputError, match="A policy needs"):
        mf.DML(score, learner=LinearRegression()).fit(df).policy()


def first_gain(effects, values, design, seed, budget=None):
    """From scores made by hand, with one column for each arm but the base."""
    k, n_levels = effects.shape[1], np.zeros(values.shape[1], np.int64)
    aim = Aim(Effects(RowScores(("w",) * k, effects, design)), list(range(k)), 1.0, np.zeros((1, k + 1)))
    value = held_out_value(aim, values, n_levels, pd.Series(range(k + 1)), Settings(1, budget, 1, 1), seed)
    return value.tidy().iloc[0]


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
@pytest.mark.parametrize(("effect", "size", "budget"), [(0, 1, None), (0, 10, None), (5, 1, 0.3)])
def test_no_gain_is_claimed_where_the_effect_is_constant(effect, size, budget):
    """In clusters, rows share their columns and most of their noise, which a split by rows would learn."""
    claims = []
    for seed in range(100):
        rng, clusters = np.random.default_rng(seed), np.arange(400) // size
        effects = effect + rng.normal(size=(400, 1))[clusters] + 0.3 * rng.normal(size=(400, 1))
        design = Design(np.ones(400), clusters if size > 1 else None)
        claims.append(
            first_gain(effects, rng.normal(size=(400, 3))[clusters], design, seed, budget)["lower"] > 0
        )
    assert np.mean(claims) <= 0.07


def test_the_value_follows_the_weights():
    x = np.arange(4000) % 2 * 1.0
    effects, weights = (2 * x - 1 + np.random.default_rng(0).normal(size=4000))[:, None], 1.6 - 1.2 * x
    gain = first_gain(effects, x[:, None], Design(weights), 0)
    assert gain["estimate"] == pytest.approx(0.2, abs=3 * gain["se"]) and gain["se"] < 0.01


@pytest.mark.skipif(not JOB_CORPS.exists(), reason="needs the Job Corps file")
def test_job_corps_is_worth_its_cost_for_older_applicants():
    df = pd.read_csv(JOB_CORPS)
    fit = mf.MomentForest(mf.Treatment("earny4", "assignment"), ["age", "educ"], n_trees=30).fit(df)
    offered = fit.policy("age", depth=1, cost=16).predict(df)
    assert offered[df["age"] >= 20].all() and not offered[df["age"] <= 17].any()


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_costs_by_row_are_lined_up_with_the_rows_used(tmp_path):
    df = trial(500).assign(count=np.arange(500) % 3)
    df["price"] = np.where(df["age"] > 58, 9.0, 0.1)
    df.loc[df.index[:30], ["y", "price"]] = np.nan
    model = mf.Treatment("y", "w", base="none")
    fit = forest(model, df, frequency="count")
    policy = fit.policy("age", cost={"call": "price", "letter": 9}, min_leaf=40)
    assert list(policy.predict(pd.DataFrame({"age": [30, 52, 65]}))) == ["none", "call", "none"]
    assert policy.rules()["n"].min() >= 40 and "differs by row" in str(policy)
    used = df.dropna().query("count > 0")
    assert policy.costs == pytest.approx((0, np.average(used["price"], weights=used["count"]), 9))
    mf.save([fit, policy], tmp_path / "both.mf")
    loaded, saved = mf.load(tmp_path / "both.mf")
    assert str(saved) == str(policy)
    for price in (df["price"], used["price"], df["price"].to_numpy()):
        assert str(loaded.policy("age", cost={"call": price, "letter": 9}, min_leaf=40)) == str(policy)


def test_a_constant_column_costs_as_its_number_does(fit):
    by_row, plain = (fit.policy(depth=1, cost=cost).value for cost in (np.full(2000, 0.4), 0.4))
    np.testing.assert_allclose([by_row.estimate, by_row.se], [plain.estimate, plain.se])


def test_unusable_costs_and_leaves_are_refused(fit):
    df = trial()
    for options, message in (
        ({"cost": df["age"].sort_index()}, "index differs"),
        ({"cost": df["age"].where(df["age"] > 20)}, "cost has a gap"),
        ({"cost": "region"}, "'region'"),
        ({"cost": {"call": 3.0 * (df["w"] == "call")}}, "what was spent"),
        ({"min_leaf": 0}, "min_leaf"),
        ({"min_leaf": 2001}, "only 2,000"),
    ):
        with pytest.raises(mf.InputError, match=message):
            fit.policy(**options)


def test_the_value_counts_costs_that_differ_within_pairs():
    rng, n = np.random.default_rng(0), 4000
    df = pd.DataFrame({"pair": np.arange(n) // 2, "far": rng.integers(0, 2, n)})
    df["w"] = (np.arange(n) + rng.integers(0, 2, n // 2)[df["pair"]]) % 2
    df["y"] = (2 + df["far"]) * df["w"] + 3 * rng.normal(size=n // 2)[df["pair"]] + rng.normal(size=n)
    price = (0.5 + 5 * df["far"]) * rng.uniform(0.5, 1.5, n)
    model = mf.Treatment("y", "w", fixed_effects=["pair"])
    policy = mf.MomentForest(model, ["far"], n_trees=10, n_jobs=1).fit(df).policy(depth=1, cost=price)
    assert (policy.predict(df) == 1 - df["far"]).all()
    gains = policy.value.tidy()[1:]
    assert (abs(gains["estimate"] - [0.5 * 1.5, 0.5 * 2.5]) < 3 * gains["se"]).all()
    assert (gains["se"] < 0.08).all()
