"""Inputs on which similar tools have failed their users."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

import momentforest as mf

X = ["x1", "x2"]
OLS = LinearRegression()
PLR, IRM = mf.PLR("y", "d", X), mf.IRM("y", "d", X)
quiet = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")


@pytest.mark.parametrize(
    "learner",
    [None, GridSearchCV(ExtraTreeRegressor(), {"max_depth": [2, 3]}, cv=KFold(2, shuffle=True))],
    ids=["default", "unseeded"],
)
def test_one_seed_gives_identical_numbers_for_any_workers(df, learner):
    one, four = (mf.DML(PLR, learner, n_folds=2, n_jobs=n_jobs).fit(df) for n_jobs in (1, 4))
    assert one.tidy().equals(four.tidy()) and one.summary() == one.summary()
    assert one.bootstrap(n_draws=600, n_jobs=1).draws.equals(four.bootstrap(n_draws=600, n_jobs=4).draws)
    assert not one.bootstrap(n_draws=9).draws.equals(one.bootstrap(n_draws=9, seed=1).draws)


def test_a_weighted_trial_gives_the_weighted_sandwich(df):
    means = {f"outcome_{arm}": np.average(part.y, weights=part.w) for arm, part in df.groupby("d")}
    known = means | {"treatment": np.average(df.d, weights=df.w)}
    fit = mf.DML(IRM, solve="pooled").fit(df, weights="w", predictions=known)
    variance = sum(
        ((t.w * (t.y - means[f"outcome_{arm}"])) ** 2).sum() / t.w.sum() ** 2 for arm, t in df.groupby("d")
    )
    assert (fit.estimate[0], fit.se[0] ** 2) == pytest.approx(
        (means["outcome_1"] - means["outcome_0"], variance)
    )


def test_zero_weights_and_missing_outcomes_drop_their_rows(df):
    kept = mf.DML(PLR, OLS).fit(df[10:], weights="w")
    df.loc[:3, "w"], df.loc[4:9, "y"] = 0, np.nan
    with pytest.warns(mf.DataWarning, match="Dropped 6 of 400"):
        fit = mf.DML(PLR, OLS).fit(df, weights="w")
        again = mf.DML(PLR).fit(df, weights="w", folds=fit.folds, predictions=fit.predictions)
    assert fit.estimate == pytest.approx(kept.estimate) and again.estimate == fit.estimate
    assert "6 with missing 'y'" in fit.summary() and (fit.folds[:10] == -1).all()


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf])
def test_other_bad_weights_raise(df, weight):
    df.loc[0, "w"] = weight
    with pytest.raises(mf.InputError, match="'w'"):
        mf.DML(PLR, OLS).fit(df, weights="w")


def test_the_level_sets_the_width(df):
    fit = mf.DML(PLR, OLS).fit(df)
    for tidy in (fit.tidy, lambda level: fit.bootstrap(n_draws=50).tidy(level, "normal")):
        narrow, wide = (tidy(level).eval("upper - lower")[0] for level in (0.9, 0.95))
        assert narrow / wide == pytest.approx(0.839, abs=5e-4)


def test_repeats_use_new_folds_and_intervals_agree_with_the_standard_error(df):
    fit = mf.DML(PLR, DecisionTreeRegressor(), n_repeats=7).fit(df)
    assert np.abs(np.corrcoef(fit.folds.T) - np.eye(7)).max() < 0.25
    theta, se = fit.repeat_estimates[:, 0], fit.repeat_errors[:, 0]
    assert fit.estimate[0] == np.median(theta)
    assert fit.se[0] ** 2 == pytest.approx(np.median(se**2 + (theta - np.median(theta)) ** 2))
    assert fit.se[0] > 1.05 * np.median(se)
    assert fit.bootstrap(n_draws=4000).tidy().se[0] == pytest.approx(fit.se[0], rel=0.04)


def test_a_learner_may_predict_a_column(df):
    class Column(LinearRegression):
        def predict(self, X):
            return super().predict(X)[:, None]

    assert mf.DML(PLR, Column()).fit(df).tidy().equals(mf.DML(PLR, OLS).fit(df).tidy())


@pytest.mark.parametrize("base", [0, 1])
def test_a_classifier_gives_probabilities(df, base):
    fit = mf.DML(PLR, {"outcome": OLS, "treatment": LogisticRegression()}).fit(df.assign(d=df.d + base))
    held = fit.folds == 0
    chance = LogisticRegression().fit(df[X][~held], df.d[~held]).predict_proba(df[X][held])[:, 1]
    assert fit.predictions["treatment"][held] == pytest.approx(base + chance)


def test_copied_rows_count_once_when_clustered(simulate):
    original = simulate(200)
    copies = original.loc[original.index.repeat(10)].reset_index()
    fit = mf.DML(PLR, n_folds=3).fit(copies, cluster="index")
    se = mf.DML(PLR, n_folds=3).fit(original).se[0]
    assert (np.ptp(fit.folds.reshape(200, 10), axis=1) == 0).all()
    assert fit.se[0] == pytest.approx(se, rel=0.15)
    assert fit.bootstrap(n_draws=500).tidy().se[0] == pytest.approx(se, rel=0.2)


@quiet
@pytest.mark.parametrize("score", [PLR, IRM, mf.IRM("y", "d", X, effect="treated"), mf.QTE("y", "d", X)])
def test_nobody_treated_raises_and_two_percent_is_finite(simulate, score):
    df = simulate(200)
    with pytest.raises(mf.InputError, match="Column 'd' is 0 in every row"):
        mf.DML(score).fit(df.assign(d=0))
    fit = mf.DML(score, None if score is IRM else OLS).fit(df.assign(d=(df.index < 4) * 1))
    assert np.bincount(fit.folds[:4]).max() == 1
    for table in (fit.tidy(), fit.bootstrap(n_draws=99).tidy()):
        assert np.isfinite(table.iloc[:, 1:]).all(axis=None)


@quiet
@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize(
    "score", [PLR, IRM, mf.IIVM("y", "d", X, "z"), mf.PLR("y", ["d", "z"], X), mf.QTE("y", "d", X)]
)
def test_a_constant_outcome_has_no_effect(df, score, value):
    fit = mf.DML(score, OLS).fit(df.assign(y=value))
    for table in (fit.tidy(), fit.bootstrap(n_draws=50).tidy(method="studentized")):
        assert table.iloc[0, 1:].tolist() == [0, 0, 0, 0, 1]
    assert "nan" not in fit.summary()


@pytest.mark.parametrize("learner", [OLS, LogisticRegression(C=1e-4)], ids=["clips", "smooths"])
def test_a_stratum_with_no_treated_rows_is_an_overlap_warning(df, learner):
    df["region"] = np.where(df.index < 60, "remote", "town")
    df.loc[:59, "d"] = 0
    with pytest.warns(mf.DataWarning) as caught:
        fit = mf.DML(mf.IRM("y", "d", ["region", *X]), {"outcome": OLS, "treatment": learner}).fit(df)
    n_clipped = (np.abs(fit.predictions["treatment"] - 0.5) > 0.49).sum()
    warning = str(caught[-1].message)
    assert "Poor overlap" in warning and "60 rows where 'region' is 'remote'" in warning
    assert f"clipped in {n_clipped} of 400" in warning and fit.overlap.n_clipped == n_clipped
    assert np.isfinite(fit.estimate[0])


def test_duplicated_and_absorbed_columns_are_named(df):
    df = df.assign(copy=df.x1, twice=2 * df.dose, state=df.index % 10, law=df.index % 2)
    with pytest.warns(mf.DataWarning, match="'copy' duplicates 'x1'"):
        assert (
            mf.DML(mf.PLR("y", "d", [*X, "copy"]), OLS).fit(df).estimate == mf.DML(PLR, OLS).fit(df).estimate
        )
    with pytest.raises(mf.InputError, match="'twice' repeats"):
        mf.DML(mf.PLR("y", ["dose", "twice"], X), OLS).fit(df)
    with pytest.raises(mf.InputError, match="treatment 'law', so no effect is identified"):
        mf.DML(mf.PLR("y", "law", ["state"], categorical=["state"]), OLS).fit(df)
    with (
        pytest.raises((mf.InputError, mf.DataWarning), match="treatment 'law'"),
        warnings.catch_warnings(action="error"),
    ):
        mf.DML(mf.PLR("y", "law", ["state"], categorical=["state"]), {"outcome": OLS}).fit(df)


@pytest.mark.parametrize("score", [mf.PLIV, mf.IIVM])
def test_a_weak_instrument_is_a_warning_with_its_f(df, score):
    with pytest.warns(mf.DataWarning, match=r"first-stage F is \d\.\d"):
        fit = mf.DML(score("y", "d", X, "z"), OLS).fit(df.assign(z=df.index % 2))
    assert np.isinf(fit.robust_set().lower[0])


def test_an_identifier_among_the_controls_is_refused(df):
    with pytest.raises(mf.InputError, match=r"'id'.*identifier"):
        mf.DML(mf.PLR("y", "d", ["id"])).fit(df.assign(id="p" + df.index.astype(str)))


@quiet
@pytest.mark.parametrize("score", [PLR, IRM])
@pytest.mark.parametrize("levels", [("placebo", "active"), (False, True), (1, 2)])
def test_any_coding_of_the_treatment_works_and_names_its_base(df, score, levels):
    fit = mf.DML(score, OLS).fit(df.assign(d=[levels[arm] for arm in df.d]))
    assert fit.estimate == pytest.approx(mf.DML(score, OLS).fit(df).estimate)
    assert f"base level {levels[0]!r}" in fit.summary()


def test_shifting_and_scaling_transform_the_estimate(df):
    dml = mf.DML(mf.PLR("y", "dose", X), n_folds=2)
    plain = dml.fit(df).tidy()[["estimate", "se"]].to_numpy()
    shifted = dml.fit(df.assign(y=df.y + 1e9, x1=df.x1 + 1e9, dose=df.dose * 1e-6))
    assert shifted.tidy()[["estimate", "se"]].to_numpy() == pytest.approx(plain * 1e6, rel=1e-3)


def test_names_stay_text_in_a_notebook(df):
    fit = mf.DML(mf.PLR("y", "<script>", X), OLS).fit(df.rename(columns={"d": "<script>"}))
    for page in (fit._repr_html_(), fit.bootstrap(n_draws=50)._repr_html_()):
        assert "<script>" not in page and "&lt;script&gt;" in page


def test_very_unequal_folds_are_flagged(df):
    with pytest.warns(mf.DataWarning, match='solve="pooled"'):
        mf.DML(PLR, OLS).fit(df, folds=df.index < 40)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": np.zeros(400)}, "one fold"),
        ({"folds": np.arange(400) % 2, "cluster": "site"}, "splits a cluster"),
        ({"folds": [(np.arange(200), np.arange(200, 400))]}, "each of the 400 rows"),
        ({"predictions": {"outcome": np.zeros(400)}}, "Did you mean 'outcome_"),
        ({"predictions": {"treatment": np.ones(3)}}, "400 values"),
        ({"predictions": {"treatment": np.ones((400, 2))}}, r"expected \(400,\)"),
        ({"predictions": {"treatment": np.full(400, np.nan)}}, "NaN"),
        ({"predictions": {"treatment": 50}}, "must be probabilities"),
        ({"predictions": {"treatment": pd.Series(0.5, range(1, 401))}}, "index differs"),
    ],
)
def test_bad_folds_and_predictions_are_refused(df, arguments, message):
    with pytest.raises(mf.InputError, match=message):
        mf.DML(IRM, OLS).fit(df, **arguments)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mf.PLR("y", "d", ["d"]), "two roles"),
        (lambda: mf.PLIV("y", "d", X), "instrument must name"),
        (lambda: mf.IIVM("y", "d", X), "instrument must name"),
        (lambda: mf.IRM("y", "dose", X), "needs two"),
        (lambda: mf.QTE("y", "d", X, 50), "quantiles"),
        (lambda: mf.PLR("y", "d", ["x3"]), "no column 'x3'"),
        (lambda: mf.Treatment("y", "d"), "score must be"),
    ],
)
def test_bad_scores_are_refused(df, make, message):
    with pytest.raises(mf.InputError, match=message):
        mf.DML(make(), OLS).fit(df)
