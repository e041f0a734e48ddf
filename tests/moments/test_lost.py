"""Lost outcomes and censored times, against sums by hand and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from command_line import command
from scipy.special import expit
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, LogisticRegression

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
PLAIN = {"outcome": LinearRegression(), "treatment": LogisticRegression()}


def trial(n=600, seed=0):
    """Simulated: the treated are seen more often, and times are censored faster among them."""
    rng = np.random.default_rng(seed)
    w, x = np.arange(n) % 2, rng.normal(size=n)
    event, censoring = rng.exponential(1 + w), rng.exponential(3 - w)
    return pd.DataFrame(
        {
            "w": w,
            "x": x,
            "y": np.where(rng.random(n) < 0.7 + 0.2 * w, w + x + rng.normal(size=n), np.nan),
            "time": np.minimum(event, censoring),
            "event": 1 * (event <= censoring),
            "count": rng.integers(1, 4, n),
        }
    )


def kinds(result):
    return [each.kind for each in result.cautions]


def near(result, truth):
    table = result.tidy()
    return bool((np.abs(table["estimate"] - truth) < 3 * table["se"]).all())


def lee_by_hand(y, w, weights):
    """Walk up the sorted outcomes of each arm, taking weight until the smaller share seen is used up."""
    kept = min(np.average(~np.isnan(y[w == arm]), weights=weights[w == arm]) for arm in (0, 1))

    def lowest(values, arm):
        total, left = 0.0, kept
        own = (w == arm) & ~np.isnan(y)
        for value, weight in sorted(zip(values[own], weights[own] / weights[w == arm].sum(), strict=True)):
            total, left = total + value * min(weight, left), left - min(weight, left)
        return total / kept

    return [lowest(y, 1) + lowest(-y, 0), -lowest(-y, 1) - lowest(y, 0)]


def kaplan_meier(time, event, weights, horizon):
    """The area under the curve, its last value, and Greenwood's variance of that."""
    area, survival, before, greenwood = 0.0, 1.0, 0.0, 0.0
    for at in np.unique(time[(event == 1) & (time <= horizon)]):
        died, at_risk = weights[(time == at) & (event == 1)].sum(), weights[time >= at].sum()
        area, before = area + survival * (at - before), at
        survival, greenwood = survival * (1 - died / at_risk), greenwood + died / at_risk / (at_risk - died)
    return np.array([area + survival * (horizon - before), survival, survival**2 * greenwood])


def test_every_kind_of_fit_gives_the_shares_lost_and_a_caution():
    data = trial()
    shares = data["y"].isna().groupby(data["w"]).mean()
    forest = mf.MomentForest(mf.Treatment("y", "w"), ["x"], n_trees=8, n_jobs=1).fit(data)
    for fit in (mf.Treatment("y", "w").fit(data), mf.DML(mf.IRM("y", "w"), n_jobs=1).fit(data), forest):
        line = fit.attrition().tidy().iloc[0]
        assert [line.lost_base, line.lost, line.estimate] == pytest.approx([*shares, shares[1] - shares[0]])
        assert line.se == pytest.approx(np.sqrt((shares * (1 - shares)).sum() / 300))
        assert "attrition" in kinds(fit)
    assert "attrition" in kinds(forest.average())
    assert forest.pooled._follow_up is None  # or `without_data` would keep rows


def test_loss_that_follows_a_confounder_alone_gets_no_caution():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=2000)
    data = pd.DataFrame({"x": x, "w": 1 * (rng.random(2000) < 0.2 + 0.6 * x)})
    data["y"] = np.where(rng.random(2000) < 0.9 - 0.4 * x, rng.normal(size=2000), np.nan)
    assert "attrition" in kinds(mf.Treatment("y", "w").fit(data))
    fit = mf.Treatment("y", "w", ["x"]).fit(data)
    assert not fit.cautions
    assert near(fit.attrition(), 0)
    assert kinds(fit.attrition()) == ["unsteady"]


@pytest.mark.parametrize("coding", [lambda y: y, np.round, lambda y: np.where(np.isnan(y), y, y > 0)])
@pytest.mark.parametrize("base", [0, 1])
def test_bounds_equal_lees_by_hand(coding, base):
    data = trial().assign(y=lambda d: coding(d["y"]))
    bounds = mf.Treatment("y", "w", base=base).fit(data, weights="count").attrition().bounds()
    assert list(bounds) == ["term", "least", "greatest", "lower", "upper"]
    by_hand = lee_by_hand(data["y"].to_numpy(), data["w"].to_numpy() ^ base, data["count"].to_numpy())
    assert bounds[["least", "greatest"]].iloc[0].tolist() == pytest.approx(by_hand)


def test_the_interval_matches_a_bootstrap_of_the_bounds_and_counts_clusters():
    data, rng = trial(), np.random.default_rng(1)
    y, w = data["y"].to_numpy(), data["w"].to_numpy()
    spread = np.std([lee_by_hand(y, w, rng.exponential(size=len(y))) for _ in range(300)], axis=0)
    line = mf.Treatment("y", "w").fit(data).attrition().bounds().iloc[0]
    reach = np.array([line.least - line.lower, line.upper - line.greatest])
    assert reach == pytest.approx(norm.ppf(0.95) * spread, rel=0.12)  # three errors of 300 draws
    copied = mf.Treatment("y", "w").fit(pd.concat([data] * 3).reset_index(), cluster="index")
    assert copied.attrition().bounds().iloc[0, 1:].tolist() == pytest.approx(line[1:].tolist(), abs=0.005)


def test_bounds_weigh_by_the_chances_of_assignment():
    data = trial().assign(block=np.arange(600) // 300)
    data["w"] = 1 * (np.arange(600) % 5 < 1 + 3 * data["block"])
    data = data.assign(chance=0.2 + 0.6 * data["block"], y=data["y"] + 5 * data["block"])
    inverse = 1 / np.where(data["w"], data["chance"], 1 - data["chance"])
    by_hand = lee_by_hand(data["y"].to_numpy(), data["w"].to_numpy(), inverse)
    for options in ({"fixed_effects": ["block"]}, {"propensity": "chance"}):
        bounds = mf.Treatment("y", "w", **options).fit(data).attrition().bounds()
        assert bounds[["least", "greatest"]].iloc[0].tolist() == pytest.approx(by_hand)
    dml, gappy = mf.DML(mf.IRM("y", "w"), n_jobs=1), data["chance"].where(data["y"].notna())
    bounds = dml.fit(data, predictions={"treatment": "chance"}).attrition().bounds()
    assert bounds[["least", "greatest"]].iloc[0].tolist() == pytest.approx(by_hand)
    assert kinds(dml.fit(data, predictions={"treatment": gappy}).attrition()) == ["confounding"]


def test_complete_data_have_no_attrition_and_bounds_that_meet():
    data = trial().dropna()
    fit = mf.Treatment("y", "w", lost="adjust").fit(data)
    assert fit.estimates == mf.Treatment("y", "w").fit(data).estimates
    assert fit.attrition().estimate == 0
    assert fit.attrition().bounds().iloc[0, 1:3].tolist() == pytest.approx([fit.estimates[0]] * 2)


def test_without_columns_adjusting_gives_the_seen_rows_estimate_and_error():
    data = trial().assign(arm=np.arange(600) % 3, z=lambda d: d["y"].shift(7))
    both = mf.Treatment(["y", "z"], "arm", base=0, lost="adjust").fit(data, frequency="count")
    alone = pd.concat(mf.Treatment(name, "arm", base=0).fit(data, frequency="count").tidy() for name in "yz")
    assert both.tidy()[["estimate", "se"]].to_numpy() == pytest.approx(alone[["estimate", "se"]].to_numpy())
    assert both.attrition().terms == both.terms


def test_adjusting_recovers_the_effect_under_confounding_and_informative_loss():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2500)
    w = 1 * (rng.random(2500) < expit(0.6 * x))
    y = x + w * (1 + 2 * x) + rng.normal(size=2500)
    data = pd.DataFrame({"x": x, "w": w, "y": np.where(rng.random(2500) < expit(1 - x * w), y, np.nan)})
    dropped, kept = (
        mf.DML(mf.IRM("y", "w", ["x"], lost=lost), PLAIN).fit(data) for lost in ("drop", "adjust")
    )
    assert near(kept, 1) and not near(dropped, 1) and kept.n_used == 2500
    forest = mf.MomentForest(mf.Treatment("y", "w", lost="adjust"), ["x"], n_trees=20, n_jobs=1).fit(data)
    assert near(forest.average(), 1)
    assert forest.training["y"].isna().sum() == data["y"].isna().sum()


def test_small_blocks_may_drive_both_loss_and_outcomes():
    rng = np.random.default_rng(0)
    block, w = np.divmod(np.arange(4000), 2)
    level = rng.normal(size=2000)[block]
    y = np.where(rng.random(4000) < expit(1 + level * w), 2 * level + w + rng.normal(size=4000), np.nan)
    data = pd.DataFrame({"block": block, "w": w, "y": y})
    assert near(mf.Treatment("y", "w", fixed_effects=["block"], lost="adjust").fit(data), 1)
    assert not near(mf.Treatment("y", "w", lost="adjust").fit(data), 1)


@pytest.mark.parametrize(("decimals", "tolerance"), [(1, 1e-9), (8, 1e-3)])
def test_without_columns_survival_is_kaplan_and_meiers(decimals, tolerance):
    data = trial().round(decimals)
    base, arm = (
        kaplan_meier(*rows[["time", "event", "count"]].to_numpy().T, 1.5) for _, rows in data.groupby("w")
    )
    for at, scale in enumerate(("time", "probability")):
        fit = mf.Survival("time", "event", "w", horizon=1.5, scale=scale).fit(data, frequency="count")
        assert fit.estimates[0] == pytest.approx(arm[at] - base[at], abs=tolerance)
    assert fit.covariance[0, 0] == pytest.approx(arm[2] + base[2], rel=0.02)
    curves = fit.survival_curves([1.5])
    assert curves.estimate == pytest.approx([base[1], arm[1]], abs=tolerance)
    assert curves.se**2 == pytest.approx([base[2], arm[2]], rel=0.02)


def test_survival_recovers_the_truth_under_confounding_and_informative_censoring():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=1600)
    w, rates = 1 * (rng.random(1600) < 0.3 + 0.4 * x), np.array([[0.3, 2.0], [0.15, 1.0]])
    event, censoring = rng.exponential(1 / rates[w, x]), rng.exponential(1 / (0.1 + 1.2 * x * w))
    data = pd.DataFrame({"x": x, "w": w, "time": np.minimum(event, censoring), "event": event <= censoring})
    model, effects = mf.Survival("time", "event", "w", ["x"], horizon=1.5), -np.expm1(-1.5 * rates) / rates
    fit = mf.DML(model, PLAIN, n_jobs=1).fit(data)
    assert near(fit.average("x"), effects[1] - effects[0])
    assert near(fit.survival_curves([1.0]), np.exp(-rates).mean(axis=1))
    assert not near(
        mf.Survival("time", "event", "w", horizon=1.5).fit(data), np.mean(effects[1] - effects[0])
    )


def test_a_classifier_gives_way_where_the_outcome_was_completed():
    data = trial(200).assign(y=lambda d: np.sign(d["y"]).clip(0))
    fit = mf.DML(mf.IRM("y", "w", ["x"], lost="adjust"), LogisticRegression(), n_folds=2).fit(data)
    assert fit.diagnostics()["learner"].tolist() == ["DefaultLearner"] * 2 + ["LogisticRegression"]


@pytest.mark.parametrize(
    ("change", "horizon", "message"),
    [
        ({}, 99, "beyond the follow-up: the longest"),
        ({"time": lambda d: d["time"].clip(upper=9 - 8 * d["w"])}, 2, "beyond the follow-up of the arm 1"),
        ({"event": lambda d: d["event"] + 1}, 1, "must be 1 where"),
        ({"event": lambda d: d["event"].map({0: "alive", 1: "dead"})}, 1, "must be 1 where"),
        ({"event": 0}, 1, "No row has an event"),
        ({"time": lambda d: d["time"] - 1}, 1, "negative times"),
        ({}, 0, "positive number"),
    ],
)
def test_bad_times_are_refused(change, horizon, message):
    with pytest.raises(mf.InputError, match=message):
        mf.Survival("time", "event", "w", horizon=horizon).fit(trial().assign(**change))


def test_thin_follow_up_gets_a_caution():
    data = trial()
    assert not mf.Survival("time", "event", "w", horizon=1.5).fit(data).cautions
    late = data.groupby("w")["time"].max().min()
    assert "Thin follow-up" in mf.Survival("time", "event", "w", horizon=late).fit(data).cautions[0]


def test_results_are_saved_and_bootstrapped(tmp_path):
    data = trial()
    pooled = mf.Treatment("y", "w").fit(data)
    timed = mf.DML(mf.Survival("time", "event", "w", horizon=1), n_jobs=1).fit(data)
    results = {
        "pooled": pooled,
        "timed": timed,
        "lost": pooled.attrition(),
        "curves": timed.survival_curves(),
    }
    mf.save(results, tmp_path / "all.mf")
    loaded = mf.load(tmp_path / "all.mf")
    for again in (loaded["lost"], loaded["pooled"].attrition()):
        pd.testing.assert_frame_equal(again.bounds(), results["lost"].bounds())
    pd.testing.assert_frame_equal(loaded["timed"].survival_curves().tidy(), loaded["curves"].tidy())
    for name in ("lost", "curves"):
        assert loaded[name].bootstrap(n_jobs=1).draws.std().to_numpy() == pytest.approx(
            results[name].se, rel=0.1
        )
    assert len(loaded["curves"].plot().axes[0].lines) == 2


def test_the_command_line_reports_attrition_and_survival(tmp_path):
    data = trial()
    data.to_csv(file := tmp_path / "trial.csv", index=False)
    common = {"treatment": "w", "figures": "none"}
    lost = command("fit", file, out=tmp_path / "a", outcome="y", lost="adjust", **common)
    assert f"Attrition: {data['y'].isna().sum()} of 600 rows" in lost.stdout
    assert lost.table("tables/attrition_bounds.csv")["term"].tolist() == ["w"]
    timed = command(
        "fit", file, out=tmp_path / "b", model="survival", time="time", event="event", horizon=1.5, **common
    )
    expected = mf.Survival("time", "event", "w", horizon=1.5).fit(data)
    assert timed.table()["estimate"].tolist() == pytest.approx(expected.estimates)
    assert len(timed.table("tables/survival_table.csv")) == 40
