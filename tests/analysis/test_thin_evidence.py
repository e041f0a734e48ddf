"""Averages that rest on few events, one unit or few running values. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")


def few_events(result):
    return [each for each in result.cautions if each.kind == "few_units" and each.startswith("Few events")]


def forest(model, data, by=("x",), **fitting):
    return mf.MomentForest(model, list(by), n_trees=10, n_jobs=1).fit(data, **fitting)


def purchases(seed, n, chance):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame({"x": rng.normal(size=n), "w": np.arange(n) % 2, "block": rng.integers(5, size=n)})
    return df.assign(y=(rng.random(n) < chance * (1 + df["w"])) * np.exp(rng.normal(size=n) - 0.5))


@pytest.mark.parametrize("kind", ["forest", "fixed effects", "dml"])
def test_only_the_group_with_few_events_is_named_also_once_saved(kind, tmp_path):
    df = purchases(0, 2000, 0.04).assign(size=np.where(np.arange(2000) < 100, "small", "large"))
    if kind == "dml":
        fit = mf.DML(mf.IRM("y", "w", []), n_jobs=1).fit(df)
    else:
        fit = forest(mf.Treatment("y", "w", fixed_effects=["block"] * (kind != "forest")), df)
    fit.save(tmp_path / "fit.mf")
    for each in (fit, mf.load(tmp_path / "fit.mf")):
        assert not few_events(each) and not few_events(each.average())
        with pytest.warns(mf.DataWarning, match="Few events for 'small, w':"):
            assert len(few_events(each.average(by=df["size"]))) == 1


def test_no_interval_on_two_events_misses_in_silence():
    fits = [mf.Treatment("y", "w").fit(purchases(seed, 200, 0.02)) for seed in range(100)]
    assert all(few_events(fit) for fit in fits)


def test_an_arm_that_can_have_no_event_is_no_reason_for_doubt():
    df = pd.DataFrame({"w": np.arange(1000) % 2}).assign(y=lambda df: df["w"] * (df.index < 100))
    assert not few_events(mf.Treatment("y", "w").fit(df))


@pytest.mark.parametrize(("events", "doubted"), [(4, True), (5, False)])
def test_counted_rows_are_events_in_their_number_whichever_label_is_rare(events, doubted):
    df = pd.DataFrame({"w": [0, 0, 1, 1], "y": ["yes", "no"] * 2, "k": [256 - events, events] * 2})
    assert bool(few_events(mf.Treatment("y", "w").fit(df, frequency="k"))) == doubted


def test_events_that_crowd_into_a_few_clusters_are_few():
    village = np.arange(2000) // 50
    df = pd.DataFrame({"village": village, "w": village % 2, "y": 1 * (village < 4) * (np.arange(2000) % 2)})
    assert not few_events(mf.Treatment("y", "w").fit(df))
    assert few_events(mf.Treatment("y", "w").fit(df, cluster="village"))


@pytest.mark.parametrize("target", ["all", "treated"])
def test_a_lone_treated_unit_s_average_is_blank_also_beside_groups_without_one(target):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=300), "g": np.arange(300) % 3, "w": 1 * (np.arange(300) == 0)})
    average = forest(mf.Treatment("y", "w"), df.assign(y=df["w"] + rng.normal(size=300))).average("g", target)
    assert np.isnan(average.estimate).all()
    assert any("do not identify 2" in each for each in average.cautions) == (target == "treated")


def test_few_running_values_are_a_caution_that_a_forest_s_average_inherits():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"r": rng.integers(-8, 9, 1500), "x": rng.normal(size=1500)})
    fit = forest(mf.RDD("y", "r", 0, bandwidth=5), df.assign(y=(df["r"] >= 0) + rng.normal(size=1500)))
    assert any("only 4 distinct values" in each for each in fit.average().cautions)


def test_a_panel_forest_s_average_says_that_its_controls_move():
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"id": np.arange(400) // 4, "t": np.arange(400) % 4, "price": rng.normal(size=400)})
    df = df.assign(w=1 * ((df["id"] < 40) & (df["t"] > 1)), x=df["id"] % 7, y=rng.normal(size=400))
    fit = forest(mf.DiD("y", "w", "id", "t", ["price"]), df)
    assert any("'price' changes within units" in each for each in fit.average().notes)
