"""Against DoubleML, statsmodels and linearmodels, on shared folds and predictions."""

import numpy as np
import pandas as pd
import pytest
from oracles import bell_mccaffrey
from sklearn.linear_model import LinearRegression, LogisticRegression

import momentforest as mf
from momentforest.data.design import Design
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import solve_means, solve_projection

X = ["x1", "x2"]
ARMS = {"ml_g0": "outcome_0", "ml_g1": "outcome_1"}
# name -> our score, DoubleML's class, its options, and its names for the nuisances
CASES = {
    "plr": (mf.PLR("y", "dose", X), "DoubleMLPLR", {}, {"ml_l": "outcome", "ml_m": "treatment"}),
    "ate": (mf.IRM("y", "d", X, clip=0.2), "DoubleMLIRM", {}, ARMS | {"ml_m": "treatment"}),
    "att": (
        mf.IRM("y", "d", X, effect="treated", clip=0.2),
        "DoubleMLIRM",
        {"score": "ATTE"},
        ARMS | {"ml_m": "treatment"},
    ),
    "pliv": (
        mf.PLIV("y", "dose", X, "z"),
        "DoubleMLPLIV",
        {},
        {"ml_l": "outcome", "ml_m": "instrument", "ml_r": "treatment"},
    ),
    "iivm": (
        mf.IIVM("y", "d", X, "z", clip=0.2),
        "DoubleMLIIVM",
        {},
        ARMS | {"ml_m": "instrument", "ml_r0": "treatment_0", "ml_r1": "treatment_1"},
    ),
}


def doubleml_fit(case, df, ours, external=True):
    doubleml = pytest.importorskip("doubleml")
    from doubleml.utils import DMLDummyClassifier, DMLDummyRegressor, PSProcessorConfig

    score, name, options, nuisances = CASES[case]
    data = doubleml.DoubleMLData(df, "y", score.treatment, X, z_cols=getattr(score, "instrument", None))
    regressor = DMLDummyRegressor() if external else LinearRegression()
    other = regressor
    if hasattr(score, "clip"):
        options = options | {"ps_processor_config": PSProcessorConfig(clipping_threshold=score.clip)}
        other = DMLDummyClassifier() if external else LogisticRegression()
    learners = [regressor, other, other][: len(score.variables)]
    theirs = getattr(doubleml, name)(data, *learners, draw_sample_splitting=False, **options)
    folds = ours.folds.reshape(len(df), -1).T
    theirs.set_sample_splitting(
        [[(np.flatnonzero(f != k), np.flatnonzero(f == k)) for k in range(5)] for f in folds]
    )
    # The effect on the treated does not use outcome_1, so any array will do.
    given = {
        key: ours.predictions.get(own, ours.folds * 0.0).reshape(len(df), -1)
        for key, own in nuisances.items()
    }
    return theirs.fit(external_predictions={score.treatment: given} if external else None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES)
def test_linear_scores_equal_doubleml(df, case):
    score = CASES[case][0]
    pooled = mf.DML(score, LinearRegression(), n_repeats=3, solve="pooled").fit(df)
    theirs = doubleml_fit(case, df, pooled)
    assert pooled.repeat_estimates[:, 0] == pytest.approx(theirs.all_coef[0], rel=1e-9)
    assert pooled.repeat_errors[:, 0] == pytest.approx(theirs.all_se[0], rel=1e-9)

    per_fold = mf.DML(score, solve="per_fold").fit(df, folds=pooled.folds, predictions=pooled.predictions)
    a, b = (theirs.psi_elements[key][:, :, 0].T for key in ("psi_a", "psi_b"))
    means = [np.mean(-np.bincount(f, b[s]) / np.bincount(f, a[s])) for s, f in enumerate(pooled.folds.T)]
    assert per_fold.repeat_estimates[:, 0] == pytest.approx(means, rel=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", ["plr", "iivm"])
def test_cross_fitting_equals_doublemls(df, case):
    learner = {"outcome": LinearRegression(), "treatment": LinearRegression()}
    if case == "iivm":
        learner |= {"treatment": LogisticRegression(), "instrument": LogisticRegression()}
    ours = mf.DML(CASES[case][0], learner, solve="pooled").fit(df)
    theirs = doubleml_fit(case, df, ours, external=False)
    assert ours.estimate == pytest.approx(theirs.coef, rel=1e-9)
    if case == "iivm":
        assert ours.robust_set()[["lower", "upper"]].to_numpy() == pytest.approx(
            np.array(theirs.robust_confset())
        )


@pytest.mark.parametrize("cluster", [None, "site"])
def test_several_treatments_equal_least_squares_on_the_residuals(df, cluster):
    sm = pytest.importorskip("statsmodels.api")
    fit = mf.DML(mf.PLR("y", ["dose", "d"], X), LinearRegression(), solve="pooled").fit(df, "w", cluster)
    model = sm.WLS(df.y - fit.predictions["outcome"], df[["dose", "d"]] - fit.predictions["treatment"], df.w)
    theirs = model.fit(cov_type="HC0")
    covariance = (
        bell_mccaffrey(model.exog, theirs.resid, df.w, df.site)[0] if cluster else theirs.cov_params()
    )
    assert fit.estimate == pytest.approx(theirs.params.to_numpy(), rel=1e-9)
    assert fit.se == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-9)


@pytest.mark.parametrize("instruments", [["z"], ["z", "x2"]])
def test_pliv_equals_two_stage_least_squares_on_the_residuals(df, instruments):
    iv = pytest.importorskip("linearmodels.iv")
    fit = mf.DML(mf.PLIV("y", "dose", ["x1"], instruments), LinearRegression(), solve="pooled").fit(df, "w")
    y, d = df.y - fit.predictions["outcome"], df.dose - fit.predictions["treatment"]
    z = df[instruments] - fit.predictions["instrument"].reshape(len(df), -1)
    theirs = iv.IV2SLS(y, None, d, z, weights=df.w).fit(cov_type="robust")
    assert (fit.estimate[0], fit.se[0]) == pytest.approx(
        (theirs.params.iloc[0], theirs.std_errors.iloc[0]), rel=1e-9
    )
    first, products = iv.IV2SLS(d, z, None, None, weights=df.w).fit(cov_type="robust"), z.T * df.w @ z
    effective = first.params @ products @ first.params / np.trace(first.cov @ products)
    # Several instruments lose their leverage, about 4 / n.
    assert fit.first_stage_f == pytest.approx(effective, rel=1e-9 if len(instruments) == 1 else 8 / len(df))


@pytest.mark.parametrize("clustered", [False, True])
def test_group_means_equal_a_projection_on_group_indicators(df, clustered):
    groups, outcomes = np.arange(len(df)) % 3, df[["y", "dose"]].to_numpy()
    design = Design(df.w.to_numpy() / df.w.mean(), pd.factorize(df.site)[0] if clustered else None)
    scores = RowScores(("y", "dose"), outcomes, design)
    labels = pd.DataFrame({"group": np.repeat([0, 1, 2], 2), "term": ["y", "dose"] * 3})
    means = solve_means(scores, labels, groups)
    projection = solve_projection(scores, np.eye(3)[groups], list("abc"), list("uvwxyz"))
    order = [0, 3, 1, 4, 2, 5]
    assert means.estimate == pytest.approx(projection.estimate[order])
    assert means.se == pytest.approx(projection.se[order])
    boot = means.bootstrap(n_draws=1000)
    assert list(boot.tidy())[:3] == list(means.tidy())[:3] == ["group", "term", "estimate"]
    assert boot.tidy().se.to_numpy() == pytest.approx(means.se, rel=0.1)
    if clustered:  # then both give each cluster the same weights
        assert means.bootstrap(n_draws=20).t == pytest.approx(projection.bootstrap(n_draws=20).t[:, order])


def test_a_group_of_one_has_no_standard_error():
    scores = RowScores(("y",), np.arange(30.0)[:, None], Design(np.ones(30)))
    with pytest.warns(mf.DataWarning, match="no standard error: 'b'"):
        solution = solve_means(scores, ["a", "b"], (np.arange(30) == 7) * 1)
    for table in (solution.tidy(), solution.bootstrap("bayesian", 99).tidy(simultaneous=True)):
        assert table.estimate[1] == 7
        assert table[["se", "lower", "p_value"]].isna().to_numpy().tolist() == [[False] * 3, [True] * 3]
