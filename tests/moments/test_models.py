"""What all models share, and the inputs on which similar tools have failed."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import momentforest as mf

MODELS = [
    mf.Treatment("y", "w", ["x1", "region"]),
    mf.Treatment(["y", "y2"], "arm", fixed_effects=["village", "year"]),
    mf.Linear("y", ["x1", "x2"]),
    mf.IV("y", "d", ["z1", "z2"], ["x1"]),
    mf.RDD("y", "r", controls=["x1"]),
    mf.RDD("y", "r", treatment="takeup", bandwidth=0.8),
    mf.Logit("choice", ["x1", "x2"]),
    mf.Probit("choice", ["x1", "x2"]),
    mf.Poisson("visits", ["x1", "x2"]),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


@every_model
def test_model_and_fit_survive_saving(survey, model, tmp_path):
    fit = model.fit(survey, "weight", "village")
    mf.save([model, fit], tmp_path / "fit.mf")
    loaded_model, loaded = mf.load(tmp_path / "fit.mf")
    assert (
        loaded_model
        == model
        == eval(repr(model), {name: getattr(mf, name) for name in [type(model).__name__]})
    )
    assert (
        loaded.summary()
        == fit.summary()
        == model.fit(survey[list(model.columns)], survey.weight, survey.village).summary()
    )


@every_model
def test_zero_weight_is_a_dropped_row(survey, model):
    kept = survey.z3 > -1
    fit, expected = model.fit(survey, survey.weight * kept), model.fit(survey[kept], "weight")
    assert_allclose(fit.tidy()[["estimate", "se"]], expected.tidy()[["estimate", "se"]], rtol=1e-9)


@every_model
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1.0), (0.0, 1e-6)])
def test_units_do_not_matter(survey, model, shift, scale):
    moved = survey.assign(**{name: survey[name] * scale + shift for name in ("y", "x1", "z1")})
    before, after = model.fit(survey).tidy(), model.fit(moved).tidy()
    per_unit = [
        (scale if term.startswith("y:") or model.outcome in ("y", ("y",)) else 1)
        / (scale if term == "x1" else 1)
        for term in before.term
    ]
    assert_allclose(after.se, before.se * per_unit, rtol=1e-5)
    assert_allclose(after.estimate / after.se, before.estimate / before.se, atol=1e-4)


@every_model
def test_missing_outcomes_are_counted(survey, model):
    survey.loc[:6, model.columns[0]] = np.nan
    with pytest.warns(mf.DataWarning, match="Dropped 7 of 1200"):
        assert "Dropped 7 rows with missing" in model.fit(survey).summary()


def test_copies_clustered_by_original_row(survey):
    rows, model = survey.head(200), mf.Treatment("y", "w")
    copies = model.fit(pd.concat([rows] * 10), cluster=np.tile(np.arange(200), 10))
    arms = rows.groupby("w").y  # Welch's standard error
    assert copies.tidy().se[0] == pytest.approx(math.sqrt((arms.var() / arms.size()).sum()))


def test_interval_widths(survey):
    fit = mf.Treatment("y", "w").fit(survey)
    narrow, wide = ((table.upper - table.lower)[0] for table in (fit.tidy(0.9), fit.tidy(0.95)))
    assert narrow / wide == pytest.approx(0.839, abs=5e-4)
    with pytest.raises(mf.InputError, match="level"):
        fit.tidy(95)


@pytest.mark.parametrize("value", [0, 1, 0.1])
def test_constant_outcome(survey, value):
    for model in MODELS[0], MODELS[3], MODELS[4]:
        table = model.fit(survey.assign(y=value), "weight").tidy()
        assert table[["estimate", "se", "p_value"]].to_numpy().tolist() == [[0, 0, 1]]


@pytest.mark.parametrize(
    ("codes", "base"), [(["placebo", "active"], "'placebo'"), ([False, True], "False"), ([1, 2], "1")]
)
def test_treatment_codings(survey, codes, base):
    fit = mf.Treatment("y", "w").fit(survey.assign(w=np.array(codes)[survey.w]))
    assert fit.estimates[0] == pytest.approx(survey.groupby("w").y.mean().diff()[1])
    assert f"base level {base}" in fit.summary()


def test_arms_and_outcomes(survey):
    fit = mf.Treatment(["y", "y2"], "arm", base="food").fit(survey)
    means = survey.groupby("arm")[["y", "y2"]].mean()
    assert fit.terms == ("y:arm[cash]", "y:arm[control]", "y2:arm[cash]", "y2:arm[control]")
    assert_allclose(fit.estimates, (means.drop("food") - means.loc["food"]).T.to_numpy().ravel())


@pytest.mark.parametrize("controls", [[], ["region"]])
def test_stacked_blocks_reproduce_separate_fits(survey, controls):
    stacked = mf.Treatment(["y", "y2"], "arm", controls).stack(survey)
    assert stacked.by == ("arm", "outcome")
    for (arm, outcome), block in stacked.data.groupby(list(stacked.by)):
        alone = mf.Treatment(outcome, "arm", controls).fit(survey[survey.arm.isin([arm, "control"])])
        assert stacked.model.fit(block).estimates == pytest.approx(alone.estimates)


def test_stacking_a_copied_outcome_adds_no_precision(survey):
    stacked = mf.Treatment(["y", "copy"], "w", ["x1"]).stack(
        survey.assign(copy=survey.y + 5 * survey.x1 + 100)
    )
    joint, alone = (
        stacked.model.fit(stacked.data, cluster=stacked.cluster),
        mf.Treatment("y", "w", ["x1"]).fit(survey, cluster=survey.index),
    )
    assert_allclose(joint.tidy()[["estimate", "se"]], alone.tidy()[["estimate", "se"]], rtol=1e-3)


def test_thousands_of_pairs_give_the_paired_standard_error():
    rng, pairs = np.random.default_rng(1), 5000
    data = pd.DataFrame({"pair": np.repeat(np.arange(pairs), 2).astype(str), "w": np.tile([0, 1], pairs)})
    data["y"] = np.repeat(rng.normal(0, 9, pairs), 2) + data.w + rng.normal(size=2 * pairs)
    differences = data.y.diff()[1::2]
    for cluster in (None, "pair"):
        table = mf.Treatment("y", "w", ["pair"]).fit(data, cluster=cluster).tidy()
        assert (table.estimate[0], table.se[0]) == pytest.approx(
            (differences.mean(), differences.sem()), rel=1e-3
        )


def test_redundant_control_is_dropped_visibly(survey):
    with pytest.warns(mf.DataWarning, match="Dropped control 'twice'"):
        fit = mf.Treatment("y", "w", ["x1", "twice"]).fit(survey.assign(twice=2 * survey.x1 + 1))
    assert "'twice'" in fit.summary()
    assert_allclose(fit.covariance, mf.Treatment("y", "w", ["x1"]).fit(survey).covariance)


def test_weak_instrument_warns_with_its_f(survey):
    strength = (mf.Linear("d", ["z3"]).fit(survey).tidy().eval("estimate / se")[0]) ** 2
    with pytest.warns(mf.DataWarning, match=f"first-stage F of 'z3' for 'd' is {strength:.2f}"):
        assert "Weak instrument" in mf.IV("y", "d", "z3").fit(survey).summary()


def test_two_treatments_with_one_real_instrument_are_weak(survey):
    survey["d2"] = survey.d + survey.x2  # each first stage is strong, but they are the same
    with pytest.warns(mf.DataWarning, match="Weak instrument"):
        mf.IV("y", ["d", "d2"], ["z1", "z2"]).fit(survey)


def test_perfect_compliance_is_the_sharp_design(survey):
    fuzzy = mf.RDD("y2", "r", treatment="takeup").fit(survey.assign(takeup=survey.r >= 0))
    assert_allclose(
        fuzzy.tidy()[["estimate", "se"]], mf.RDD("y2", "r").fit(survey).tidy()[["estimate", "se"]]
    )
    assert fuzzy.first_stage_f == math.inf


@pytest.mark.parametrize(
    ("treated", "rule"), [("above", ">="), ("below", "<"), ("strictly_above", ">"), ("at_or_below", "<=")]
)
def test_either_side_treated_and_a_cutoff_by_row(survey, treated, rule):
    data = survey.assign(limit=np.where(survey.w, 500, 1000), distance=(10 * survey.r).round())
    data["size"] = data.limit + data.distance
    data["y"] = 3 * data.eval(f"distance {rule} 0") + 0.2 * data.distance
    assert mf.RDD("y", "size", "limit", treated=treated).fit(data).estimates == pytest.approx([3])


def test_binary_outcome_as_text(survey):
    fit = mf.Logit("choice", "x1").fit(survey.assign(choice=np.where(survey.choice, "yes", "no")))
    assert fit.estimates == pytest.approx(mf.Logit("choice", "x1").fit(survey).estimates)
    assert "'choice' counts as 1 where it is 'yes'" in fit.summary()


def test_ratio_by_the_delta_method(survey):
    fit = mf.Logit("choice", ["x1", "x2"]).fit(survey.assign(x1=survey.x1 * 1e6))
    (bonus, hazard), derived = fit.estimates, fit.derive(vsl=lambda b: -b["x2"] / b["x1"]).tidy()
    gradient = np.array([hazard / bonus**2, -1 / bonus])
    assert derived.estimate[0] == pytest.approx(-hazard / bonus)
    assert derived.se[0] == pytest.approx(math.sqrt(gradient @ fit.covariance @ gradient), rel=1e-7)
    with pytest.raises(mf.InputError, match=r"'vsl' failed with KeyError.*'x1', 'x2'"):
        fit.derive(vsl=lambda b: b["wage"])


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (mf.Treatment("y", "w"), {"w": 0}, "'w' is 0 in every row"),
        (mf.Treatment("y", "w", fixed_effects=["village"]), {"w": lambda d: d.village % 2}, "'w'.*absorb"),
        (mf.Treatment("y", "w", ["id"]), {"id": lambda d: "n" + d.index.astype(str)}, "'w'.*absorb"),
        (
            mf.Treatment("y", "w", ["x1"]),
            {"x1": lambda d: d.x1.astype(str).mask(d.index == 3, "n/a")},
            "'n/a'",
        ),
        (
            mf.Treatment("y", "w", ["x1"]),
            {"x1": lambda d: d.x1.astype(str).mask(d.index == 3, "inf")},
            "except for 'inf'",
        ),
        (mf.Treatment("region", "w"), {}, "'region' must be numeric"),
        (mf.Linear("y", ["x1", "x2"]), {"x2": lambda d: 3 - d.x1}, "'x2' is constant or a combination"),
        (mf.Linear("y", ["x1", "x2"]), {"x1": 0.1}, "'x1' is constant"),
        (mf.Linear("y", common=["region"]), {}, "absorb the intercept"),
        (mf.IV("y", ["d", "d2"], ["z1"]), {}, "at least 2 instruments"),
        (mf.IV("y", "d", ["z1"], ["x1"]), {"z1": lambda d: d.x1}, "'z1' is constant or a combination"),
        (mf.RDD("y", "r", 5), {}, "no values above the cutoff 5 .* outside the data"),
        (mf.RDD("y", "r"), {"r": lambda d: d.r.mask(d.r < 0, -1)}, "only one distinct value below"),
        (mf.RDD("y", "r", bandwidth=1e-9), {}, "within the bandwidth"),
        (mf.RDD("y", "r", controls=["w"]), {"w": lambda d: d.r >= 0}, "determine the side"),
        (mf.RDD("y", "r", treatment="arm"), {}, "several arms"),
        (mf.Logit("visits", "x1"), {}, "exactly two values"),
        (mf.Logit("choice", "x1"), {"choice": lambda d: d.x1 > 0}, "separation"),
        (mf.Logit("choice", ["x1", "w"]), {"choice": lambda d: d.choice | d.w}, "separation"),
        (mf.Probit("choice", ["x1", "w"]), {"choice": lambda d: d.choice | d.w}, "separation"),
        (mf.Poisson("visits", ["x1", "w"]), {"visits": lambda d: d.visits * d.w}, "separation"),
        (mf.Poisson("y", "x1"), {}, "negative"),
        (mf.Poisson("visits", "x1", exposure="r"), {}, "'r' has .* not positive"),
    ],
)
def test_bad_data_are_refused(survey, model, change, message):
    with pytest.raises(mf.InputError, match=message):
        model.fit(survey.assign(**change))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mf.Treatment("y", "w", ["w"]), "both treatment and controls"),
        (lambda: mf.Treatment([], "w"), "at least one column"),
        (lambda: mf.IV(["y", "y2"], "d", "z"), "outcome must name one column"),
        (lambda: mf.Linear("y", ["age"], targets=["Age"]), "Did you mean 'age'"),
        (lambda: mf.Linear("y", intercept=False), "neither regressors nor an intercept"),
        (lambda: mf.RDD("y", "r", kernel="triangle"), "Did you mean 'triangular'"),
        (lambda: mf.RDD("y", "r", bandwidth=-1), "bandwidth"),
        (lambda: mf.RDD("y", "r", cutoff=math.nan), "cutoff"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(mf.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("model", "silent", "blamed"),
    [
        (mf.Poisson("visits", ["x1", "w"]), "w == 1", "'w'"),
        (mf.Poisson("visits", ["w", "x1"], targets=["x1"]), "w == 0", "'w'"),
        (mf.Poisson("visits", ["x1", "arm", "w"]), "arm == 'food'", "'arm[food]'"),
        (mf.Poisson("visits", ["x1", "arm"]), "arm == 'control'", "'arm[cash]', 'arm[food]'"),
        (mf.Logit("choice", ["x1", "w"]), "w == 1", "'w'"),
    ],
)
def test_separation_blames_only_the_columns_at_fault(survey, model, silent, blamed):
    survey.loc[survey.eval(silent), model.outcome] = 0
    with pytest.raises(mf.InputError, match="separation") as caught:
        model.fit(survey)
    assert str(caught.value).replace(" and ", ", ").startswith(f"{blamed} cannot")
    assert "x1" not in str(caught.value)


def test_a_nonlinear_fit_warns_of_few_clusters():
    rng = np.random.default_rng(0)
    df = pd.DataFrame(
        {"y": rng.integers(2, size=240), "x": rng.normal(size=240), "site": np.arange(240) % 12}
    )
    with pytest.warns(mf.DataWarning, match="only 12 clusters.*nonlinear"):
        mf.Logit("y", "x").fit(df, cluster="site")
