"""The solvers on subsets of rows, as trees use them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import momentforest as mf
from momentforest.moments.solve import Unidentified, solve, solve_groups, subtract_controls


def exponential(theta, data):
    error = data.visits - np.exp(theta[0] + theta[1] * data.x1)
    return np.column_stack([error, error * data.x1, error * data.x2])


@pytest.mark.parametrize(
    "model",
    [
        mf.Treatment("y", "w", ["x1"], fixed_effects=["village", "year"]),
        mf.IV("y", "d", ["z1", "z2"]),
        mf.Probit("choice", ["x1", "x2"]),
        mf.GMM(exponential, {"a": 0, "b": 0}),
    ],
    ids=lambda model: type(model).__name__,
)
def test_repeated_rows_equal_a_fit_on_those_rows(survey, sampling, model):
    equations = model._bind(survey, **sampling)
    rows = np.random.default_rng(0).choice(np.flatnonzero(survey.village > 9), 500)
    expected, estimate = model.fit(survey.iloc[rows], **sampling), solve(equations, rows)
    assert_allclose(estimate.targets, expected.estimates, rtol=1e-6)
    assert_allclose(estimate.covariance, expected.covariance, rtol=1e-5)
    quick = solve(equations, rows, start=solve(equations).parameters, covariance=False)
    assert_allclose(quick.targets, expected.estimates, rtol=1e-6)
    assert quick.covariance is None


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (mf.Treatment("y", "w"), "w == 1"),
        (mf.Treatment("y", "w"), "w == 2"),
        (mf.Treatment("y", "arm"), "arm != 'control'"),
        (mf.IV("y", "takeup", ["r"]), "takeup == 0"),
        (mf.RDD("y", "r", bandwidth=2), "r > 0"),
        (mf.Logit("choice", ["x1"]), "choice == 1"),
        (mf.Logit("choice", ["x1"]), "choice == (x1 > 0.5)"),
        (mf.Logit("choice", ["x1", "w"]), "w == 1"),
        (mf.Poisson("visits", ["x1"]), "visits == 0"),
    ],
)
def test_unidentified_rows(survey, model, rows):
    with pytest.raises(Unidentified):
        solve(model._bind(survey), np.flatnonzero(survey.eval(rows)))


@pytest.mark.parametrize("kind", [mf.Linear, mf.Logit])
def test_a_constant_nuisance_leaves_the_target_identified(survey, kind):
    estimate = solve(kind("choice", ["x1", "w"], targets=["x1"])._bind(survey), np.flatnonzero(survey.w))
    assert_allclose(estimate.covariance, kind("choice", ["x1"]).fit(survey[survey.w == 1]).covariance)


def test_residualize_equals_regression_on_dummies(survey):
    controls = mf.Treatment("y", "w", ["x1", "region"], fixed_effects=["village"])._bind(survey).controls
    design = pd.get_dummies(survey[["x1", "region", "village"]], columns=["region", "village"]).to_numpy(
        float
    )
    columns, root = survey[["y", "d"]].to_numpy(), np.sqrt(survey[["weight"]].to_numpy())
    expected = columns - design @ np.linalg.lstsq(design * root, columns * root)[0]
    assert_allclose(controls.residualize(columns, survey.weight.to_numpy()), expected, atol=1e-9)


@pytest.mark.parametrize("fixed_effects", [[], ["year"]])
def test_groups_share_the_controls(survey, sampling, fixed_effects):
    groups = (survey.year > 3).to_numpy() * 1
    equations = mf.Treatment("y", "w", ["x1"], fixed_effects=fixed_effects)._bind(survey, **sampling)
    data = survey.assign(w0=survey.w * (1 - groups), w1=survey.w * groups, late=groups)
    common = ["x1"] if fixed_effects else ["x1", "late"]
    expected = (
        mf.Linear("y", ["w0", "w1"], common=common, fixed_effects=fixed_effects).fit(data, **sampling).tidy()
    )
    joint = solve_groups(equations, None, groups)
    assert_allclose([(e.targets[0], e.se[0]) for e in joint], expected[["estimate", "se"]])
    adjusted = subtract_controls(equations, groups)
    apart = [solve(adjusted, np.flatnonzero(groups == group)).targets[0] for group in (0, 1)]
    assert_allclose(apart, expected.estimate)


def test_intercepts_by_group_beside_a_common_slope(survey):
    groups = survey.w.to_numpy()
    equations = mf.Linear("y", common=["weight"])._bind(survey.assign(y=1 + 2 * groups + 3 * survey.weight))
    assert_allclose([estimate.targets[0] for estimate in solve_groups(equations, None, groups)], [1, 3])
    assert_allclose(subtract_controls(equations, groups).outcomes[:, 0], 1 + 2 * groups)


def test_a_group_whose_treatment_is_absorbed_gets_none(survey):
    survey["w"] = survey.w.where(survey.year > 1, survey.year)
    equations = mf.Treatment("y", "w", fixed_effects=["year"])._bind(survey)
    early, late = solve_groups(equations, None, (survey.year > 1).to_numpy() * 1)
    assert early is None
    assert late.targets == pytest.approx(solve(equations).targets)
