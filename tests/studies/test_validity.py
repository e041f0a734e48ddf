"""The validity study's truths and verdicts, and the manual's copy of its results."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import momentforest as mf
from momentforest.studies.frame import Task
from momentforest.studies.plan import Study, read_declared, resolve
from momentforest.studies.validity import decisions, panels
from momentforest.studies.validity.design import World, generate_data
from momentforest.studies.validity.manual import with_designs, with_tables
from momentforest.studies.validity.measures import estimate_directly
from momentforest.studies.validity.models import MODELS
from momentforest.studies.validity.sampling import DESIGNS
from momentforest.studies.validity.summary import summarize

ROOT = Path(__file__).parents[2]
PAGE, REFERENCE = ROOT / "docs/validity.md", ROOT / "paper/reference/full/validity.csv"
STUDY = Study("validity", 0, resolve(read_declared(ROOT)["validity"], "full", {}))
CELLS = STUDY.cells
CELL = {"fit": "pooled", "model": "treatment", "design": "independent"}


def test_every_model_and_design_is_in_a_cell():
    assert {cell["model"] for cell in CELLS} == set(MODELS)
    assert {cell["design"] for cell in CELLS} == set(DESIGNS)


def test_every_cell_has_one_estimator():
    estimators = STUDY.job("estimate_directly", 0)["estimators"].values()
    assert sorted(at for each in estimators for at in each["cells"]) == list(range(len(CELLS)))


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_samples_the_population_with_standard_noise(design):
    world, rng = World("treatment", design, True), np.random.default_rng(0)
    rows = pd.concat(DESIGNS[design].draw(rng, 800) for _ in range(100))
    effect, weights = world.effect(rows), rows.get("weight", np.ones(len(rows)))
    assert np.average(effect, weights=weights) == pytest.approx(world.truth("all"), abs=0.02)
    assert np.average(effect, weights=weights * rows.minority) == pytest.approx(
        world.truth("minority"), abs=0.02
    )
    assert np.polyfit(rows.x, effect, 1, w=np.sqrt(weights))[0] == pytest.approx(
        world.truth("slope"), abs=0.02
    )
    assert rows.noise.std() == pytest.approx(1, abs=0.03)
    if DESIGNS[design].chance is not None:
        assert effect[rows.w == 1].mean() == pytest.approx(world.truth("treated"), abs=0.01)
        assert effect[rows.w == 0].mean() == pytest.approx(world.truth("untreated"), abs=0.01)


@pytest.mark.parametrize("model", ["binary", "rare", "skewed"])
def test_an_outcome_has_the_effect_that_is_claimed(model):
    world = World(model, "independent", True)
    arms = world.draw(0, 1_000_000).groupby("w").y.mean()
    assert arms[1] - arms[0] == pytest.approx(world.truth("all"), rel=0.05)


def replicate(replications, **cell):
    tasks = [Task("validity", 0, "validity", CELL | cell, number) for number in range(replications)]
    rows = [task.cell | row for task in tasks for row in estimate_directly(task, generate_data(task))]
    return summarize(pd.DataFrame(rows).assign(failed=False), {})["validity"].iloc[0]


def test_ignoring_the_clusters_fails(monkeypatch):
    assert replicate(40, design="clustered").verdict == "holds"
    monkeypatch.setitem(DESIGNS, "clustered", type(DESIGNS["clustered"])("", DESIGNS["clustered"].draw))
    line = replicate(40, design="clustered")
    assert (line.verdict, line.se_ratio < 0.7) == ("fails", True)


def test_a_missing_interval_is_a_refusal_and_its_reason_is_kept():
    line = replicate(25, design="one_treated")
    assert (line.verdict, line.refused) == ("warned", 1)
    assert "no standard error" in line.warning


def draws(scale, statement="pooled", warning="", n=4000):
    """Standard normal errors, with a standard error of `scale`."""
    miss = np.random.default_rng(0).normal(size=n)
    measures = {"miss": miss, "square": miss**2, "variance": scale**2, "right": np.abs(miss) < 1.96 * scale}
    return pd.DataFrame(CELL | measures).assign(
        statement=statement, refused=False, warning=warning, failed=False
    )


@pytest.mark.parametrize(
    ("results", "verdict"),
    [
        (draws(1), "holds"),
        (draws(1.4), "conservative"),
        (draws(1.4, "heterogeneity test"), "holds"),
        (draws(0.8), "fails"),
        (draws(0.8, warning="Beware."), "warned"),
        (draws(0.5, warning=["Beware.", "Beware.", "Beware.", "", ""] * 800), "fails"),
        (draws(1).assign(failed=np.arange(4000) < 400), "fails"),
        (draws(1, n=2), "too few"),
    ],
)
def test_verdicts(results, verdict):
    assert summarize(results, {})["validity"].verdict[0] == verdict


def test_the_figures_and_their_monte_carlo_errors():
    line = summarize(draws(0.8, "density test"), {})["validity"].iloc[0]
    assert line.rate == pytest.approx(0.117, abs=3 * line.rate_mcse)
    assert line.se_ratio == pytest.approx(0.8, abs=3 * line.se_ratio_mcse)
    assert line.se_ratio_mcse == pytest.approx(0.8 / np.sqrt(2 * 4000), rel=0.1)


def test_a_failure_shows_in_the_manual():
    page = with_tables(PAGE.read_text(), summarize(draws(0.8), {})["validity"])
    assert "| Treatment | Independent rows | **88 ±1 fails** |" in page


@pytest.mark.skipif(not REFERENCE.exists(), reason="the full run has no reference")
def test_the_manual_agrees_with_the_reference():
    page, table = PAGE.read_text(encoding="utf-8"), pd.read_csv(REFERENCE)
    assert page == with_tables(page, table), "run: python -m momentforest.studies.validity manual"
    assert table[list(CELL)].drop_duplicates().to_dict("records") == CELLS


def test_the_manual_agrees_with_the_reference_of_random_designs():
    page, table = PAGE.read_text(encoding="utf-8"), pd.read_csv(REFERENCE.with_name("designs.csv"))
    assert page == with_designs(page, table), "run: python -m momentforest.studies.validity manual"


@pytest.mark.parametrize("model", ["did", "did_gaps"])
def test_the_panel_has_the_effect_that_is_claimed_and_misleads_two_way_fixed_effects(model):
    world = World(model, "independent", True)
    rows = panels.draw_panel(np.random.default_rng(0), world, world.draw(0, 12_000))
    treated = rows[rows.w == 1]
    exposure = treated.year - treated.groupby("unit").year.transform("min")
    truth = world.truth("treated") * panels.mean_growth()
    if model == "did":
        assert (treated.effect * (1 + exposure / 2)).mean() == pytest.approx(truth, abs=0.03)
    fixed = mf.Treatment("y", "w", fixed_effects=["unit", "year"]).fit(rows, cluster="unit").tidy().iloc[0]
    assert truth - fixed.estimate > 3 * fixed.se


def test_the_true_areas_are_those_of_a_straight_line():
    """An effect of 0.6 x, for x uniform on (-1, 1), has the curve 0.6 (1 - q)."""
    world = World("irm", "weighted", True)
    assert decisions.true_areas(world) == pytest.approx({"autoc": 0.3, "qini": 0.1}, abs=1e-3)
    assert decisions.true_curve(world, np.array([0.25])) == pytest.approx(0.45, abs=1e-3)


def test_the_true_bias_bound_is_that_of_a_large_sample():
    world = World("irm", "independent", False)
    rows = world.draw(0, 200_000)
    residuals = rows.y - rows.x - rows.bend - rows.w
    riesz = np.where(rows.w, 1 / 0.35, -1 / 0.65)
    expected = residuals.std() * riesz.std() * 0.1 / np.sqrt(0.9)
    assert decisions.greatest_bias(world) == pytest.approx(expected, rel=0.01)
