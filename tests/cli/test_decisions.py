"""Policies, sensitivity, panels and common terms from the command line, against the library's own results."""

import numpy as np
import pandas as pd
import pytest
from command_line import SMALL_FOREST, Page, command, skip_pages, trial
from panels import staggered

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
TRIAL = {"outcome": "y", "treatment": "w"}
FOREST = TRIAL | {"by": "age,region"} | SMALL_FOREST
IRM = TRIAL | {"score": "irm", "controls": "x,region", "learner": "linear"}
PANEL = TRIAL | {"unit": "id", "time": "year"}


@pytest.fixture
def run(tmp_path):
    def run(data, kind="fit", **options):
        data.to_csv(tmp_path / "data.csv", index=False)
        return command(kind, tmp_path / "data.csv", out=tmp_path / "out", figures="none", **options)

    return run


def words(done):
    assert done.status == 0, done.stderr
    return " ".join(done.stdout.split())


def test_a_policy_is_reported_written_and_applied_to_new_rows_with_its_labels_as_text(run, tmp_path):
    north, arm = "=<b>north</b>$x$", "@<i>cash</i>"
    data = trial().replace({"north": north}).assign(id=lambda rows: rows.index + 100)
    data["w"] = data["w"].map({0: "control", 1: arm})
    done = run(data, **FOREST, cost=f"{arm}=2", depth=1, keep="id", scores=True, where="id != 103")
    assert "gain over the best single arm" in words(done) and "worth following" not in words(done)
    page, used = Page(done.out / "report.html"), data.drop(3)
    assert "Whom to treat" in page.text["h2"] and not {"b", "i"} & set(page.tags)
    assert "Each row's arm" not in page.text["h2"]
    arms = done.table("tables/policy_arms.csv")
    assert list(arms["id"]) == list(used["id"]) == list(arms["row"] + 99)
    assert list(arms["arm"]) == list(np.where(used["region"] == north, f"'{arm}", "control"))
    scores = done.table("tables/scores.csv")
    assert list(scores["id"]) == list(used["id"])
    assert scores["score"].mean() == pytest.approx(done.table("summary.csv")["estimate"][1])

    pd.DataFrame({"age": 30, "region": ["west", north]}).to_csv(tmp_path / "new.csv", index=False)
    new = command("predict", done.out, tmp_path / "new.csv", out=tmp_path / "arms.csv")
    assert list(new.table()["arm"]) == ["control", f"'{arm}"]


def test_a_rule_in_noise_is_not_recommended_and_keeps_its_budget(run, monkeypatch):
    skip_pages(monkeypatch)
    done = run(trial(), "dml", **IRM, policy_by="age", budget=0.3)
    assert "not been shown to be worth following" in words(done)
    assert 0 < mf.load(done.out / "result.mf")["policy"].predict(trial()).mean() <= 0.3


def test_the_bounds_and_benchmarks_are_the_librarys(run):
    done = run(trial(), "dml", **IRM, outcome_share=0.1, treatment_share=0.2, benchmark="x")
    assert "explains 10% of what is left of the outcome and 20% of the treatment" in words(done)
    expected = mf.load(done.out / "result.mf")["fit"].sensitivity(0.1, 0.2).tidy()
    columns = ["least", "greatest", "robustness_value"]
    np.testing.assert_allclose(done.table("tables/sensitivity.csv")[columns], expected[columns])
    assert list(done.table("tables/benchmarks.csv")["benchmark"]) == ["x"]


@pytest.mark.parametrize(("kind", "choice"), [("dml", {"score": "did"}), ("fit", {"model": "did"})])
def test_a_panel_gets_its_event_study(run, kind, choice):
    data = staggered(0, n=60, periods=6)
    done = run(data, kind, **PANEL, **choice)
    fit = mf.DML(mf.DiD("y", "w", "id", "year")).fit(data)
    line = done.table("summary.csv").iloc[0]
    assert list(line[["estimate", "se", "n", "clusters"]]) == pytest.approx([*fit.estimate, *fit.se, 360, 60])
    events = done.table("tables/event_study.csv")
    np.testing.assert_allclose(events["estimate"], fit.event_study().estimate)
    assert (events["band_lower"] < events["lower"]).all()
    assert len(done.table("tables/group_time.csv")) == len(fit.group_time().tidy())
    assert "Trends before adoption do not clearly differ" in words(done)


def test_diverging_trends_enter_the_finding(run, monkeypatch):
    skip_pages(monkeypatch)
    data = staggered(0, n=60, periods=6)
    data["y"] += data["year"] * (data["cohort"] > 0)
    assert "already drifting apart" in words(run(data, "dml", **PANEL, score="did"))


def test_a_panels_groups_go_by_traits_before_adoption(run, monkeypatch):
    skip_pages(monkeypatch)
    data = staggered(0, n=60, periods=6).assign(large=lambda rows: rows["id"] % 2)
    options = PANEL | SMALL_FOREST | {"model": "did", "by": "large", "average_by": "large"}
    steady = run(data, **options).table("summary.csv")
    changed = run(data.assign(large=data["large"] | data["w"]), **options).table("summary.csv")
    assert list(steady["n"]) == [360, 360, 180, 180]
    pd.testing.assert_frame_equal(changed, steady)


def test_common_is_auto_or_else_columns_to_adjust_for(run, monkeypatch):
    skip_pages(monkeypatch)
    linear = {"model": "linear", "outcome": "y", "regressors": "w,x", "targets": "w,x"}
    done = run(trial(), **linear, by="region", common="auto", **SMALL_FOREST)
    assert list(done.table().groupby("term")["estimate"].nunique()) == [3, 1]
    data = trial().rename(columns={"x": "auto"})
    done = run(data, model="linear", outcome="y", regressors="w", common="auto")
    expected = mf.Linear("y", ["w"], common=["auto"]).fit(data).estimates
    np.testing.assert_allclose(done.table()["estimate"], expected)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("fit", TRIAL | {"budget": 0.3}, "--budget has no effect without --by"),
        ("fit", FOREST | {"budget": 30}, "--budget must"),
        ("fit", FOREST | {"depth": 4}, "--depth must"),
        ("fit", FOREST | {"cost": "much"}, "'much'"),
        ("fit", FOREST | {"cost": 1, "policy": False}, "--cost has no effect when --policy is off"),
        ("dml", IRM | {"benchmark": "age"}, "--benchmark lists 'age'"),
        ("dml", IRM | {"policy_by": "y"}, "known before treatment"),
        ("dml", TRIAL | {"score": "did", "unit": "age"}, "--time is needed"),
        ("dml", TRIAL | {"unit": "age"}, "--unit does not apply"),
        ("dml", TRIAL | {"score": "qte", "sensitivity": True}, "PLR or IRM"),
    ],
)
def test_what_cannot_be_given_is_an_error(run, kind, options, message):
    done = run(trial(), kind, **options)
    assert done.status == 1 and message in done.stderr


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("fit", {"model": "iv"}),
        ("fit", {"model": "iv", "by": "x"} | SMALL_FOREST),
        ("dml", {"score": "iivm", "controls": "x", "learner": "linear"}),
        ("dml", {"score": "pliv", "controls": "x", "learner": "linear"}),
    ],
)
def test_an_instruments_report_has_the_first_stage_and_the_effect_of_the_offer(run, kind, options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1500), "z": rng.integers(2, size=1500)})
    took = data["z"] * (rng.random(1500) < 0.6)
    data = data.assign(w=took.map({0: "no", 1: "yes"}), y=2 * took + data["x"] + rng.normal(size=1500))
    data.loc[:20, "y"] = np.nan
    done = run(data, kind, **TRIAL, instrument="z", **options)
    assert "(the first stage)" in words(done)
    table = done.table("tables/instrument.csv")
    assert (np.abs(table["estimate"] - [0.6, 1.2]) < 3 * table["se"]).all() and (table["se"] < 0.1).all()


def test_a_projection_is_the_librarys(run):
    done = run(trial(), **FOREST, projection="age,region")
    words(done)
    found, fit = done.table("tables/projection.csv"), mf.load(done.out / "result.mf")
    fit = fit["fit"] if isinstance(fit, dict) else fit
    assert list(found["estimate"]) == pytest.approx(fit.projection(["age", "region"]).estimate)


def test_a_gain_under_a_caution_is_not_claimed(run):
    rng, school = np.random.default_rng(0), np.arange(1500) // 10
    data = pd.DataFrame({"x": rng.normal(size=1500), "school": school, "w": school % 2})
    data["y"] = 2 * data["w"] * data["x"] + rng.normal(size=1500)
    done = run(data, **TRIAL, by="x", cluster="school", depth=1, **SMALL_FOREST)
    assert done.table("tables/policy_value.csv")["lower"][0] > 0
    assert "has not been shown to be worth following" in words(done)


@pytest.mark.parametrize(
    ("kind", "options"),
    [("fit", {"model": "iv"}), ("dml", {"score": "pliv", "controls": "x", "learner": "linear"})],
)
def test_examiners_within_courts_are_an_instrument(run, kind, options):
    rng, examiner = np.random.default_rng(0), np.arange(1500) % 25
    data = pd.DataFrame({"x": rng.normal(size=1500), "examiner": [f"e{each}" for each in examiner]})
    data = data.assign(court=examiner // 6, w=rng.normal(size=25)[examiner] + rng.normal(size=1500))
    data["y"] = data["w"] + data["court"] + rng.normal(size=1500)
    done = run(data, kind, **TRIAL, instrument="examiner", fixed_effects="court", **options)
    words(done)
    assert done.table("tables/estimates.csv")["estimate"][0] == pytest.approx(1, abs=0.1)


def test_a_policy_takes_a_column_of_costs_and_a_least_leaf(run, monkeypatch):
    skip_pages(monkeypatch)
    data = trial().assign(price=lambda rows: np.where(rows["region"] == "north", 9, 0.1))
    done = run(data, "dml", **IRM, cost="price", policy_min_leaf=60)
    assert "net of costs" in words(done)
    policy = mf.load(done.out / "result.mf")["policy"]
    assert policy.min_leaf == 60 and (policy.predict(data) == (data["region"] != "north")).all()
