"""What the report says, on simulated files whose right reading is known."""

import numpy as np
import pandas as pd
import pytest
from command_line import SMALL_FOREST, Page, command, skip_pages, trial

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
TRIAL = {"outcome": "y", "treatment": "w"}
DESCRIPTIONS = {"Which columns matter", "Summary tree", "The gain from targeting"}


@pytest.fixture
def run(tmp_path):
    def run(data, kind="fit", **options):
        data.to_csv(tmp_path / "data.csv", index=False)
        done = command(kind, tmp_path / "data.csv", out=tmp_path / "out", **{"figures": "svg"} | options)
        assert done.status == 0, done.stderr
        return done, Page(done.out / "report.html")

    return run


def finding(page):
    return " ".join(text for text in page.text["p"] if "interval" in text or "counterpart" in text)


def test_it_opens_with_what_was_analysed_in_the_files_own_words(tmp_path):
    data = trial().assign(village=np.arange(400) // 8, job=lambda frame: np.where(frame["y"] > 1, 1, 2))
    data.loc[:7, "job"] = np.nan
    labels = {"job": {1: "Yes", 2: "No"}, "w": {0: "waiting", 1: "<b>cash</b>"}}
    data.to_stata(tmp_path / "d.dta", value_labels=labels, variable_labels={"job": "Has a job", "w": "Arm"})
    options = {"outcome": "job", "treatment": "w", "controls": "age", "cluster": "village", "export": "tex"}
    done = command("fit", tmp_path / "d.dta", out=tmp_path, **options)
    page, used = Page(tmp_path / "report.html"), data[8:]
    assert page.text["h2"][:2] == ["What was analysed", "Finding"] and "b" not in page.tags
    assert page.facts["Rows"] == "392 used, of 400 in the file"
    assert page.facts["Left out: missing 'job'"] == "8"
    assert page.facts["Clusters of “village”"] == "49, of 8 rows each"
    assert (
        "the chance that “Has a job” is “Yes” of “Arm” being “<b>cash</b>” rather than “waiting” is 0."
        in finding(page)
    )
    arms = done.table("tables/arms.csv")
    assert list(arms["n"]) == list(used.groupby("w").size())
    np.testing.assert_allclose(arms.iloc[:, -1], (used["job"] == 1).groupby(used["w"]).mean())
    assert list(done.table("summary.csv").iloc[0][["n", "clusters"]]) == [392, 49]
    assert "N = 392, 49 clusters" in (tmp_path / "tables/covariates.tex").read_text()
    assert (tmp_path / "figures/estimates.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"treatment": "x"}, "effect on “y” of one more unit of “x” is"),
        ({"treatment": "region", "base": "west"}, "“region” being “south” rather than “west” is"),
        (
            {"model": "linear", "regressors": "region"},
            "coefficient of “region” being “west” rather than “north”",
        ),
        ({"model": "linear", "regressors": "x"}, "coefficient of “x” in the regression of “y” is"),
        (
            {"model": "rdd", "running": "age", "cutoff": 40, "treated": "below"},
            "being below 40 rather than at or above it",
        ),
    ],
)
def test_the_headline_names_both_sides(options, phrase, run):
    assert phrase in finding(run(trial(), outcome="y", **options)[1])


def test_noise_is_not_described_and_an_earlier_runs_figures_go(run):
    done, page = run(trial(), **TRIAL, by="age,region", **SMALL_FOREST)
    assert set(page.text["h2"]) > DESCRIPTIONS
    (done.out / "figures/mine.svg").write_text("the user's own")
    done, page = run(
        trial().assign(y=lambda frame: frame["w"] + frame["x"]), **TRIAL, by="age,region", **SMALL_FOREST
    )
    assert "no clear sign that it differs" in finding(page) and not DESCRIPTIONS & set(page.text["h2"])
    assert {path.name for path in (done.out / "figures").iterdir()} == {"effects.svg", "mine.svg"}


def one_sided(n=1500):
    """Nobody with x above 0 is treated. The effect is 1 below, and would be -9 above."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 2, n)
    w = (rng.random(n) < 0.5 * (x < 0)) * 1
    return pd.DataFrame({"x": x, "w": w, "y": 2 * x + w * np.where(x < 0, 1, -9) + rng.normal(size=n)})


@pytest.mark.parametrize(
    ("kind", "options", "quantity"),
    [
        ("fit", {"by": "x", **SMALL_FOREST}, "average on the treated"),
        ("dml", {"score": "irm", "controls": "x", "learner": "forest", "n_folds": 2}, "Wald, on the treated"),
    ],
)
def test_with_poor_overlap_it_leads_with_what_the_data_support(kind, options, quantity, run):
    done, page = run(one_sided(), kind, **TRIAL, **options)
    line = done.table("summary.csv").set_index("quantity").loc[quantity]
    assert abs(line["estimate"] - 1) < 3 * line["se"] < 0.5
    assert finding(page).startswith("Among the treated") and f"is {line['estimate']:.3g}"[:6] in finding(page)
    assert "Overlap" in page.text["h2"] and "extrapolated" in page.text["td"]
    assert (done.out / "report.html").read_text().count("Poor overlap") == 1
    assert (done.stdout + done.stderr).count("Poor overlap") == 1


def test_an_unsupported_target_is_given_when_asked_for_and_called_extrapolated(run):
    page = run(one_sided(), **TRIAL, by="x", target="all", **SMALL_FOREST)[1]
    assert finding(page).startswith("The average") and "(--target treated)" in finding(page)


def test_a_group_without_treated_rows_has_no_average_on_the_treated(run):
    done = run(one_sided(), **TRIAL, by="x", average_by="x", cuts="x=0", **SMALL_FOREST)[0]
    some, none = done.table("tables/average_by_x.csv").itertuples()
    assert abs(some.estimate - 1) < 3 * some.se and np.isnan(none.estimate) and none.n_arm == 0


def test_a_discontinuity_has_its_checks_and_sorting_is_in_the_finding(run):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 4000)
    able = rng.random(4000) < 0.5
    x = np.where(able & (np.abs(x) < 0.3), np.abs(x), x)  # the able who just miss the cutoff get across
    data = pd.DataFrame({"x": x, "able": able * 1, "y": x + (x >= 0) + rng.normal(size=4000)})
    done, page = run(data, model="rdd", outcome="y", running="x", controls="able", inference="conventional")
    assert {"discontinuity.svg", "bandwidths.svg", "density.svg"} < {
        path.name for path in done.out.glob("figures/*")
    }
    text = " ".join(page.text["p"])
    assert "Rows bunch on one side" in text and "differ at the cutoff in “able”" in text
    table = done.table("tables/discontinuity.csv").set_index("quantity")
    assert table["estimate"]["conventional"] == done.table()["estimate"][0]
    assert table["se"]["robust"] > table["se"]["conventional"]


def test_a_quantity_is_averaged_in_bins_with_each_groups_sizes(run):
    data = trial().assign(site=np.arange(400) // 4, x=lambda frame: frame["x"].mask(frame.index < 30))
    options = {"by": "age,x", "average_by": "age,x", "cuts": "age=40", "bins": 2, "cluster": "site"}
    done = run(data, **TRIAL, **options, **SMALL_FOREST)[0]
    ages, old = done.table("tables/average_by_age.csv"), data["age"] >= 40
    expected = mf.load(done.out / "result.mf")["fit"].average(by=old).tidy()
    assert list(ages["group"]) == ["20 to 39", "40 to 59"]
    np.testing.assert_allclose(ages[["estimate", "se", "n"]], expected[["estimate", "se", "n"]])
    assert list(ages["clusters"]) == list(data.groupby(old)["site"].nunique())
    gap = done.table("tables/differences_by_age.csv").iloc[0]
    assert gap["difference"] == "(40 to 59) − (20 to 39)"
    assert gap["estimate"] == pytest.approx(expected["estimate"].diff()[1])
    assert list(done.table("tables/average_by_x.csv")["n"]) == [185, 185, 30]


def test_no_standard_error_means_no_claim(run):
    state, year = np.divmod(np.arange(300), 6)
    noise = np.random.default_rng(0).normal(size=(2, 300))
    data = pd.DataFrame({"state": state, "w": 1 * (state == 0), "x": noise[0], "y": noise[1] + year})
    page = run(data, **TRIAL, cluster="state")[1]
    assert "allow no interval" in finding(page) and "zero" not in finding(page)
    assert "Warnings" in page.text["h2"] and any("is blank" in text for text in page.text["p"])


DESIGNS = {
    "two clusters": ("fit", {"cluster": "site,age"}, mf.Treatment("y", "w"), {"cluster": ["site", "age"]}),
    "frequency": ("fit", {"frequency": "age"}, mf.Treatment("y", "w"), {"frequency": "age"}),
    "propensity": ("fit", {"propensity": "p"}, mf.Treatment("y", "w", propensity="p"), {}),
    "by arm": ("fit", {"propensity": "0=0.5,1=0.5"}, mf.Treatment("y", "w", propensity=0.5), {}),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_gives_the_librarys_numbers(name, tmp_path, monkeypatch):
    skip_pages(monkeypatch)
    kind, options, model, sampling = DESIGNS[name]
    data = trial().assign(site=np.arange(400) // 8, p=np.resize([0.45, 0.55], 400))
    data.to_csv(tmp_path / "d.csv")
    done = command(kind, tmp_path / "d.csv", out=tmp_path, **TRIAL, **options)
    pd.testing.assert_frame_equal(done.table(), model.fit(data, **sampling).tidy())
    assert done.table("summary.csv")["n"][0] == (data["age"].sum() if name == "frequency" else 400)


def test_fixed_effects_in_a_partially_linear_score(run):
    data = trial().assign(site=np.arange(400) // 8)
    data = data.assign(w=data["x"] + data["site"] % 7).eval("y = 2 * w + 3 * (site % 7) + y")
    done, page = run(data, "dml", **TRIAL, controls="age", fixed_effects="site", learner="linear")
    assert abs(done.table()["estimate"][0] - 2.5) < 0.25 and "fixed effect" in page.text["td"]
