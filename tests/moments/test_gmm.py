"""Users' own moment functions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import momentforest as mf
from momentforest.moments.solve import Unidentified, solve

START = {"intercept": 0.0, "x1": 0.0, "w": 0.0}


def logit(theta, data):
    design = data[["one", "x1", "w"]].to_numpy()
    return design * (data.choice.to_numpy() - expit(design @ theta))[:, None]


def logit_jacobian(theta, data):
    design = data[["one", "x1", "w"]].to_numpy()
    chance = expit(design @ theta)
    return -np.einsum("i,ij,ik->ijk", chance * (1 - chance), design, design)


def line(theta, data):
    error = data.y - theta[0] - theta[1] * data.x1
    return np.column_stack([error, error * data.x1])


@pytest.mark.parametrize("jacobian", [None, logit_jacobian])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_logit_by_hand_equals_the_built_in(survey, sampling, jacobian, scale):
    survey["x1"] *= scale
    ours = mf.GMM(logit, START, jacobian, targets=["x1"]).fit(survey, **sampling)
    theirs = mf.Logit("choice", ["x1", "w"], targets=["x1"]).fit(survey, **sampling)
    same = ["estimate", "se"] if sampling["cluster"] else list(ours.tidy())
    pd.testing.assert_frame_equal(ours.tidy()[same], theirs.tidy()[same], rtol=1e-6, atol=1e-30)
    assert ours.freedom == pytest.approx(theirs.freedom, rel=0.15)  # a GMM's are approximated otherwise


@pytest.mark.parametrize(
    ("shift", "scale", "noise"), [(1e9, 1, 1), (0, 1e-6, 1), (0, 1e9, 1), (0, 1, 0), (1, 0, 0)]
)
def test_outcome_units_and_perfect_fits(survey, shift, scale, noise):
    survey["y"] = shift + scale * (2 * survey.x1 + noise * survey.y)
    ours = mf.GMM(line, {"a": 0, "x1": 0}, targets=["x1"]).fit(survey).tidy()
    theirs = mf.Linear("y", ["x1"]).fit(survey).tidy()
    assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], rtol=1e-4, atol=1e-12)


def test_start_where_the_jacobian_is_singular(survey):
    def moments(theta, data):
        error = data.visits - theta[0] * np.exp(theta[1] * data.x1)
        return np.column_stack([error, error * data.x1])

    ours = mf.GMM(moments, {"level": 0, "x1": 0}, targets=["x1"]).fit(survey)
    assert_allclose(ours.covariance, mf.Poisson("visits", ["x1"]).fit(survey).covariance, rtol=1e-6)


@pytest.mark.parametrize(("centre", "spread"), [(0, 1), (500, 20)])
def test_quantile_has_its_asymptotic_standard_error(centre, spread):
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(centre, spread, 5000)})
    fit = mf.GMM(lambda theta, data: 0.5 - (data.y < theta[0]), {"median": 0}).fit(data)
    se = spread * np.sqrt(np.pi / 2 / 5000)
    assert fit.estimates[0] == pytest.approx(data.y.median(), abs=0.1 * se)
    assert fit.tidy().se[0] == pytest.approx(se, rel=0.15)
    assert "not smooth" in fit.summary()


def test_j_rejects_a_false_moment(survey):
    def moments(theta, data):
        return data[["one", "z1", "d"]].mul(data.y - theta[0] - theta[1] * data.d, axis=0)

    assert mf.GMM(moments, {"a": 0, "b": 0}).fit(survey).j_p_value < 1e-6


@pytest.mark.parametrize("rows", ["choice == 1", "choice == (x1 > 0)", "choice == 1 or w == 0", "w == 1"])
def test_separated_or_collinear_rows_are_unidentified(survey, rows):
    with pytest.raises(Unidentified):
        solve(mf.GMM(logit, START)._bind(survey), np.flatnonzero(survey.eval(rows)))


def test_function_cannot_change_the_data(survey):
    def moments(theta, data):
        data["y"] -= theta[0]
        return data.y

    before = survey.copy()
    assert mf.GMM(moments, {"mean": 1}).fit(survey).estimates == pytest.approx([before.y.mean()])
    pd.testing.assert_frame_equal(survey, before)


def test_gaps_are_refused_or_dropped(survey):
    survey.loc[4, "y"] = np.nan
    with pytest.raises(mf.InputError, match=r"NaN .* 1 rows \(first 4\).* gaps in 'y'"):
        mf.GMM(line, {"a": 0, "b": 0}).fit(survey)
    with pytest.warns(mf.DataWarning, match="Dropped 1"):
        assert mf.GMM(line, {"a": 0, "b": 0}, columns=["y", "x1"]).fit(survey).n == 1199


@pytest.mark.parametrize(
    ("moments", "jacobian", "message"),
    [
        (lambda theta, data: logit(theta, data).T, None, "transposed"),
        (lambda theta, data: logit(theta, data).mean(axis=0), None, "do not average"),
        (lambda theta, data: logit(theta, data)[:, :2], None, "2 moments for the 3 parameters"),
        (lambda theta, data: np.ones((1200, 3)), None, "may be a subset"),
        (lambda theta, data: logit(theta, data) / theta[0], None, "NaN or infinite at the start"),
        (lambda theta, data: data["wage"], None, "KeyError: 'wage'"),
        (lambda theta, data: None, None, "returned nothing"),
        (logit, lambda theta, data: logit_jacobian(theta, data).mean(axis=0), r"expected \(1200, 3, 3\)"),
        (logit, lambda theta, data: -logit_jacobian(theta, data), "disagrees .* 'intercept'"),
    ],
)
def test_a_bad_function_gives_one_early_error(survey, moments, jacobian, message):
    with pytest.raises(mf.InputError, match=message):
        mf.GMM(moments, START, jacobian)._bind(survey)


def test_an_idle_parameter_is_refused(survey):
    with pytest.raises(mf.InputError, match="do not determine every parameter"):
        mf.GMM(lambda theta, data: logit(theta * [1, 1, 0], data), START).fit(survey)


def test_function_is_supplied_again_on_loading(survey, tmp_path):
    model = mf.GMM(logit, START)
    mf.save(model, tmp_path / "model.mf")
    assert mf.load(tmp_path / "model.mf", moments=logit) == model
    with pytest.raises(mf.InputError, match="moments="):
        mf.load(tmp_path / "model.mf").fit(survey)
