"""Pooled estimates against statsmodels, linearmodels, rdrobust and values on real data."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from oracles import bell_mccaffrey

import momentforest as mf

ROADS = Path(__file__).parents[3] / "shared" / "data" / "rural_roads_extract.dta"


def weights_of(data, sampling):
    return data[sampling["weights"] or "one"]


def cr2(data, regressors, residuals, weights):
    covariance, _ = bell_mccaffrey(regressors, residuals, weights, data.village)
    return pd.DataFrame(covariance, regressors.columns, regressors.columns)


def linearmodels_errors(data, sampling):
    return (
        {"cov_type": "clustered", "clusters": data.village} if sampling["cluster"] else {"cov_type": "robust"}
    )


def assert_same(fit, estimates, covariance, names, inflation=1.0, rtol=1e-6):
    assert_allclose(fit.estimates, estimates[names], rtol=1e-7)
    assert_allclose(fit.covariance, covariance.loc[names, names] * inflation, rtol=rtol)


def least_squares(data, outcome, design, sampling):
    model = sm.WLS(data[outcome], design.astype(float), weights_of(data, sampling))
    result = model.fit(cov_type="HC0")
    if sampling["cluster"]:
        return result.params, cr2(data, design, result.resid, weights_of(data, sampling))
    return result.params, result.cov_params()


@pytest.mark.parametrize(
    ("model", "design", "names"),
    [
        (mf.Treatment("y", "w"), ["one", "w"], ["w"]),
        (mf.Treatment("y", "d", ["x1", "x2"]), ["one", "d", "x1", "x2"], ["d"]),
        (mf.Treatment("y", "arm"), ["one", "arm_cash", "arm_food"], ["arm_cash", "arm_food"]),
        (mf.Linear("y", ["x1", "x2"]), ["one", "x1", "x2"], ["x1", "x2"]),
        (mf.Linear("y", ["x1", "x2"], intercept=False), ["x1", "x2"], ["x1", "x2"]),
        (mf.Linear("y", ["x1", "r"], common=["x2"], targets=["r"]), ["one", "x1", "r", "x2"], ["r"]),
        (mf.Linear("y", ["weight"], targets=["intercept", "weight"]), ["one", "weight"], ["one", "weight"]),
        (mf.Linear("y", common=["weight"]), ["one", "weight"], ["one"]),
    ],
    ids=repr,
)
def test_least_squares(survey, sampling, model, design, names):
    regressors = pd.get_dummies(survey, columns=["arm"])[design]
    assert_same(model.fit(survey, **sampling), *least_squares(survey, "y", regressors, sampling), names)


@pytest.mark.parametrize("absorbed", [["village"], ["village", "year", "region"]])
def test_absorbed_fixed_effects_equal_dummies(survey, sampling, absorbed):
    dummies = pd.get_dummies(survey[absorbed].astype(str), drop_first=True)
    theirs = least_squares(survey, "y", survey[["one", "w", "x1"]].join(dummies), sampling)
    fit = mf.Treatment("y", "w", ["x1"], fixed_effects=absorbed).fit(survey, **sampling)
    if sampling["cluster"]:  # the leverages of several factors are added up as if they were balanced
        assert_same(fit, *theirs, ["w"], rtol=1e-6 if len(absorbed) == 1 else 5e-3)
    else:
        assert_same(fit, *theirs, ["w"], len(survey) / (len(survey) - dummies.shape[1]))


@pytest.mark.parametrize(
    ("treatments", "instruments"), [(["d"], ["z1"]), (["d"], ["z1", "z2"]), (["d", "d2"], ["z1", "z2", "z3"])]
)
def test_two_stage_least_squares(survey, sampling, treatments, instruments):
    fit = mf.IV("y", treatments, instruments, ["x1"]).fit(survey, **sampling)
    data = survey.y, survey[["one", "x1"]], survey[treatments], survey[instruments]
    errors = linearmodels_errors(survey, sampling)
    theirs = IV2SLS(*data, weights=weights_of(survey, sampling)).fit(**errors)
    covariance, weights = theirs.cov, weights_of(survey, sampling)
    if sampling["cluster"]:
        first = survey[["one", "x1", *instruments]]
        fitted = {name: sm.WLS(survey[name], first, weights).fit().fittedvalues for name in treatments}
        covariance = cr2(survey, survey[["one", "x1"]].assign(**fitted), theirs.resids, weights)
    assert_same(fit, theirs.params, covariance, treatments)
    assert fit.j_freedom == len(instruments) - len(treatments)
    if len(treatments) == 1:
        first, given = theirs.first_stage.individual["d"], survey[["one", "x1"]]
        z = np.column_stack([sm.WLS(survey[name], given, weights).fit().resid for name in instruments])
        products, slopes = z.T * np.asarray(weights) @ z, first.params[instruments].to_numpy()
        effective = slopes @ products @ slopes / np.trace(first.cov.loc[instruments, instruments] @ products)
        effective *= 59 / 60 if sampling["cluster"] else 1
        # Several instruments lose their leverage: a few times one unit's share.
        leverage = 8 / (60 if sampling["cluster"] else len(survey))
        assert fit.first_stage_f == pytest.approx(effective, rel=1e-6 if len(instruments) == 1 else leverage)
    if fit.j_freedom:
        weighting = {"weight_type": errors.pop("cov_type"), **errors}
        hansen = IVGMM(*data, weights=weights_of(survey, sampling), **weighting).fit().j_stat
        assert (fit.j_statistic, fit.j_p_value) == pytest.approx((hansen.stat, hansen.pval), rel=1e-6)


def test_iterated_gmm(survey):
    def moments(theta, data):
        return data[["one", "z1", "z2"]].mul(data.y - theta[0] - theta[1] * data.d, axis=0)

    fit = mf.GMM(moments, {"one": 0, "d": 0}).fit(survey)
    theirs = IVGMM(survey.y, survey.one, survey.d, survey[["z1", "z2"]]).fit(iter_limit=50, tol=1e-20)
    assert_same(fit, theirs.params, theirs.cov, ["one", "d"])
    assert fit.j_statistic == pytest.approx(theirs.j_stat.stat, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "family"),
    [
        (mf.Logit("choice", ["x1", "x2"]), sm.families.Binomial()),
        (mf.Probit("choice", ["x1", "x2"]), sm.families.Binomial(sm.families.links.Probit())),
        (mf.Poisson("visits", ["x1", "x2"]), sm.families.Poisson()),
        (mf.Poisson("visits", ["x1", "x2"], exposure="weight"), sm.families.Poisson()),
    ],
    ids=["logit", "probit", "poisson", "exposure"],
)
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_likelihood_models(survey, sampling, model, family):
    exposure = survey.weight if getattr(model, "exposure", None) else None
    design, weights = survey[["one", "x1", "x2"]], weights_of(survey, sampling)
    theirs = sm.GLM(survey[model.outcome], design, family, exposure=exposure, var_weights=weights).fit(
        method="newton", tol=1e-12, cov_type="HC0"
    )
    covariance = theirs.cov_params()
    if sampling["cluster"]:
        curvature = theirs.model.hessian_factor(theirs.params.to_numpy(), scale=1)
        residuals = theirs.model.score_factor(theirs.params.to_numpy(), scale=1) / curvature
        covariance = cr2(survey, design, residuals, curvature)
    assert_same(model.fit(survey, **sampling), theirs.params, covariance, ["x1", "x2"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"kernel": "uniform"}, {"kernel": "uniform"}),
        ({"kernel": "epanechnikov", "order": 2}, {"kernel": "epanechnikov", "p": 2}),
        ({"treatment": "takeup"}, {"fuzzy": "takeup"}),
        ({"controls": ["x1"]}, {"covs": "x1"}),
    ],
    ids=["triangular", "uniform", "quadratic", "fuzzy", "controls"],
)
@pytest.mark.parametrize("weights", [None, "weight"])
def test_rdrobust_conventional_estimate(survey, ours, theirs, weights):
    from rdrobust import rdrobust

    columns = {
        key: survey[value] for key, value in (theirs | {"weights": weights}).items() if value in survey
    }
    result = rdrobust(survey.y2, survey.r + 3, c=3, h=0.6, b=0.6, vce="hc0", **theirs | columns)
    table = mf.RDD("y2", "r", 3, bandwidth=0.6, **ours).fit(survey.assign(r=survey.r + 3), weights).tidy()
    assert table.estimate[0] == pytest.approx(result.coef.iloc[0, 0], rel=1e-7)
    if "controls" not in ours:  # rdrobust's formula takes the controls' coefficients as known
        assert table.se[0] == pytest.approx(result.se.iloc[0, 0], rel=1e-6)


@pytest.mark.parametrize("kernel", ["triangular", "uniform", "epanechnikov"])
def test_bandwidth_equals_rdrobusts(survey, kernel):
    from rdrobust import rdbwselect

    fit = mf.RDD("y2", "r", kernel=kernel).fit(survey)
    theirs = rdbwselect(survey.y2, survey.r, kernel=kernel, vce="hc0").bws.iloc[0, 0]
    assert fit.details["bandwidth"] == pytest.approx(theirs, rel=1e-4)
    assert f"Bandwidth {fit.details['bandwidth']:.6g}, chosen" in fit.summary()


def assert_printed(fit, estimate, se):
    assert (round(fit.estimates[0], 6), round(fit.tidy().se[0], 5)) == (estimate, se)


@pytest.mark.skipif(not ROADS.exists(), reason="the rural roads extract is not at hand")
def test_rural_roads():
    roads, outcome = pd.read_stata(ROADS), "transport_index_andrsn"
    assert_printed(mf.RDD("r2012", "v_pop", bandwidth=math.inf).fit(roads), 0.191213, 0.01743)
    assert_printed(mf.RDD(outcome, "v_pop", 0, "r2012", math.inf).fit(roads), 0.464392, 0.21008)
    assert_printed(mf.RDD(outcome, "v_pop", 0, "r2012", 100).fit(roads), 0.469841, 0.21372)


def test_mortgages():
    data = pytest.importorskip("causaldata.mortgages").load_pandas().data
    assert_printed(mf.RDD("vet_wwko", "qob_minus_kw", 0, None, 12, "uniform").fit(data), -0.153528, 0.00811)
    fit = mf.RDD("home_ownership", "qob_minus_kw", 0, "vet_wwko", 12, "uniform").fit(data)
    assert_printed(fit, 0.154250, 0.04993)
    assert fit.n == 56_901
    assert np.sqrt(fit.first_stage_f) == pytest.approx(0.153528 / 0.00811, rel=1e-3)
