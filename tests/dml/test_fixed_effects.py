"""Fixed effects in PLR and PLIV, and controls whose levels leave with a held-out fold."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import momentforest as mf
from momentforest.moments.algebra import Absorber

X = ["x", "z"]


def panel(n_units=100, n_years=6, g=lambda t: t.x + t.z / 2, seed=0):
    """Unit effects drive the control, the treatments and the outcomes. Every effect is 1."""
    rng, n = np.random.default_rng(seed), n_units * n_years
    unit, year = np.divmod(np.arange(n), n_years)
    level, (x, z, v, e, offer) = rng.normal(size=n_units)[unit], rng.normal(size=(5, n))
    t = pd.DataFrame({"unit": unit, "year": year, "state": unit // 2, "x": x + level, "z": z})
    t = t.assign(d=level + g(t) + year / 3 + v, offer=offer + level, w=rng.uniform(0.3, 3, n))
    rest = 3 * level + g(t) + np.sin(year) + e
    t = t.assign(taken=t.offer + t.d + e, arm=1 * (level + v > 0), firm=rng.integers(n // 4, size=n))
    return t.assign(y=t.d + rest, y_taken=t.taken + rest, y_arm=t.arm + rest)


def fit(score, data, learner=None, **fitting):
    return mf.DML(score, learner or LinearRegression(), solve="pooled", n_jobs=1).fit(data, **fitting)


def test_absorbing_is_weighted_least_squares_on_the_indicators():
    t = panel(20, 4).sample(frac=0.8, random_state=0)
    indicators = pd.get_dummies(t[["unit", "year", "firm"]].astype(str), dtype=float).to_numpy()
    columns, root = t[["x", "y", "state"]].to_numpy(), np.sqrt(t[["w"]].to_numpy())
    expected = columns - indicators @ np.linalg.lstsq(indicators * root, columns * root)[0]
    absorb = Absorber([t[name].to_numpy() for name in ("unit", "year", "firm")], t.w.to_numpy())
    assert absorb(columns) == pytest.approx(expected, abs=1e-7)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("cluster", [None, "unit"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("instrumented", [False, True])
def test_a_linear_truth_gives_pyfixests_answer(cluster, weights, instrumented):
    pyfixest = pytest.importorskip("pyfixest")
    t, effects = panel(400).sample(frac=0.8, random_state=0), {"fixed_effects": ["unit", "year"]}
    score, formula = mf.PLR("y", "d", X, **effects), "y ~ d + x + z | unit + year"
    if instrumented:
        score = mf.PLIV("y_taken", "taken", X, "offer", **effects)
        formula = "y_taken ~ x + z | unit + year | taken ~ offer"
    ours = fit(score, t, weights=weights, cluster=cluster)
    theirs = pyfixest.feols(formula, t, weights=weights, vcov={"CRV1": "unit"}, fixef_rm="none")
    term = ours.terms[0]
    assert ours.estimate[0] == pytest.approx(theirs.coef()[term], abs=0.3 * theirs.se()[term])
    assert ours.se[0] == pytest.approx(theirs.se()[term], rel=0.05)


@pytest.mark.parametrize(
    ("effects", "n_years"), [(["unit"], 2), (["unit", "firm"], 4), (["year", "firm"], 4)]
)
def test_errors_without_clusters_count_the_effects(effects, n_years):
    t = panel(1200 // n_years, n_years)
    t["y"] = t.d + np.random.default_rng(1).normal(size=len(t))
    indicators = pd.get_dummies(t[effects].astype(str), dtype=float).to_numpy()
    within = t.d - indicators @ np.linalg.lstsq(indicators, t.d)[0]
    exact = 1 / np.linalg.norm(within)
    assert fit(mf.PLR("y", "d", fixed_effects=effects), t).se[0] == pytest.approx(exact, rel=0.12)


def test_curved_controls_that_vary_within_units():
    t = panel(600, 2, lambda t: 2 * np.sin(2 * t.x) + t.x * t.z)
    result = mf.DML(mf.PLR("y", "d", X, fixed_effects=["unit", "year"]), n_folds=3).fit(t, cluster="unit")
    assert abs(result.estimate[0] - 1) < 2.5 * result.se[0] < 0.13


def test_the_effects_themselves_cannot_move_the_estimate():
    t, score = panel(), mf.PLR("y", ["d", "offer"], X, fixed_effects=["unit", "year"])
    moved = t.assign(y=t.y + 100 * t.groupby("unit").x.transform("mean") + t.year**2, d=t.d + t.unit)
    assert fit(score, moved).estimate == pytest.approx(fit(score, t).estimate, abs=1e-7)


def test_predictions_folds_and_files_come_back(tmp_path):
    t, score = panel(), mf.PLR("y", "d", X, fixed_effects="unit")
    first = fit(score, t)
    again = fit(score, t, folds=first.folds, predictions=first.predictions)
    assert (again.estimate, again.se) == (pytest.approx(first.estimate), pytest.approx(first.se))
    first.save(tmp_path / "fit.mf")
    assert mf.load(tmp_path / "fit.mf").dml.score == score


def _forms():
    t = panel(60, 10)
    movers = t.unit.where(t.index % 20 != 0, (t.unit + 7) % 60)
    dummies = pd.get_dummies(t.unit, prefix="u", drop_first=True, dtype=float)
    return {
        "text": (t.assign(id="u" + t.unit.astype(str)), ["id"], {"cluster": "unit"}),
        "within clusters": (t.assign(id=t.unit.astype("category")), ["id"], {"cluster": "state"}),
        "nearly": (t.assign(id=t.unit.astype(str)), ["id"], {"cluster": movers.to_numpy()}),
        "folds": (t.assign(id=t.unit.astype(str)), ["id"], {"folds": t.unit.to_numpy() % 5}),
        "two-way": (t.assign(id=t.unit.astype(str)), ["id"], {"cluster": ["unit", "firm"]}),
        "indicators": (t.join(dummies), list(dummies), {"cluster": "unit"}),
        "tiny levels": (t.assign(id=t.unit.astype(str)), ["id"], {}),
    }


@pytest.mark.parametrize("form", _forms())
def test_levels_that_cannot_be_learned_are_absorbed(form):
    t, controls, fitting = _forms()[form]
    found = fit(mf.PLR("y", "d", [*X, *controls]), t, **fitting)
    declared = fit(mf.PLR("y", "d", X, fixed_effects=["unit"]), t, **fitting)
    assert found.estimate == pytest.approx(declared.estimate) and found.se == pytest.approx(declared.se)
    assert "absorbed as a fixed effect" in found.summary()


def test_a_number_that_names_the_clusters_is_absorbed_but_a_trait_is_not():
    t = panel().assign(name=lambda t: "u" + t.unit.astype(str), code=lambda t: 37 * t.unit + 1000)
    declared = fit(mf.PLR("y", "d", X, fixed_effects=["unit"]), t, cluster="unit")
    for control, cluster in (("code", "code"), ("unit", "name")):
        with pytest.warns(mf.DataWarning, match="identifies the clusters"):
            found = fit(mf.PLR("y", "d", [*X, control]), t, cluster=cluster)
        assert found.estimate == pytest.approx(declared.estimate, abs=0.5 * declared.se[0])
    t["size"], t["region"] = t.groupby("unit").z.transform("first"), (t.unit % 4).astype(str)
    assert not fit(mf.PLR("y", "d", [*X, "size", "region"]), t, cluster="unit").notes


def test_pipelines_keep_their_columns_and_classifiers_give_way():
    t = panel(50)
    encode = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["unit"]), remainder="passthrough"
    )
    learners = {"outcome": make_pipeline(encode, LinearRegression()), "treatment": LogisticRegression()}
    with pytest.warns(mf.DataWarning, match="DefaultLearner took its place"):
        result = fit(mf.PLR("y_arm", "arm", [*X, "unit"], categorical=["unit"]), t, learners, cluster="unit")
    assert abs(result.estimate[0] - 1) < 2.5 * result.se[0] < 0.6
    assert list(result.diagnostics().learner) == ["LinearRegression", "DefaultLearner"]


@pytest.mark.filterwarnings("ignore:Poor overlap")
@pytest.mark.parametrize("categorical", [["unit"], []])
def test_irm_absorbs_the_levels_and_a_quantile_effect_warns(categorical):
    data, controls = panel(), {"controls": ["x", "unit"], "categorical": categorical}
    with pytest.warns(mf.DataWarning, match="weighted mean"):
        result = fit(mf.IRM("y_arm", "arm", **controls), data, cluster="unit")
    assert abs(result.estimate[0] - 1) < 2.5 * result.se[0] < 0.8
    with pytest.warns(mf.DataWarning, match="not adjusted for.*describe its levels"):
        fit(mf.QTE("y_arm", "arm", **controls), data, cluster="unit")


def test_a_treatment_that_never_varies_within_the_levels():
    t = panel().assign(d=lambda t: t.unit % 2)
    with pytest.raises(mf.InputError, match="must vary within their levels"):
        fit(mf.PLR("y", "d", X, fixed_effects=["unit"]), t)
    with pytest.warns(mf.DataWarning, match="never varies within a level"):
        fit(mf.PLR("y", "d", [*X, "unit"], categorical=["unit"]), t, cluster="unit")
    with pytest.raises(mf.InputError, match="two roles"):
        mf.PLR("y", "d", X, fixed_effects=["d"])
