from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

import momentforest as mf
from momentforest.learners.cross_fit import cross_predict

SIPP = Path(__file__).parents[3] / "shared" / "data" / "sipp1991.dta"
X = ["x1", "x2"]


@pytest.mark.skipif(not SIPP.exists(), reason="needs the SIPP 1991 extract")
def test_the_effect_of_401k_eligibility_with_the_default_learner():
    controls = ["age", "inc", "educ", "fsize", "marr", "twoearn", "db", "pira", "hown"]
    fit = mf.DML(mf.PLR("net_tfa", "e401", controls)).fit(mf.read_table(SIPP))
    assert 8000 < fit.estimate[0] < 10_200


@pytest.mark.parametrize(
    ("n_columns", "mean", "most"),
    [
        (10, lambda x: x.sum(axis=1) / 3, 0.03),
        (300, lambda x: x[:, 0] + x[:, 1], 0.05),
        (5, lambda x: np.abs(x[:, 0]) + np.sin(2 * x[:, 1]), 0.15),
        (5, lambda x: 2.0 * (x[:, 0] * x[:, 1] > 0), 0.35),
        (5, lambda x: 0 * x[:, 0], 0.02),
    ],
    ids=["dense", "sparse", "curved", "interaction", "noise"],
)
def test_the_default_learner_adapts_to_the_signal(n_columns, mean, most):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 1000, n_columns))
    learner = mf.DefaultLearner().fit(x, mean(x) + rng.normal(size=1000))
    assert np.mean((learner.predict(new) - mean(new)) ** 2) < most


def test_the_default_learner_reads_text_and_gaps_and_gives_probabilities():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"text": rng.choice(["a", "b", None], 1500), "x": rng.normal(size=1500), "empty": np.nan}
    )
    table.loc[::4, "x"] = np.nan
    chance = 0.1 + 0.5 * (table.text == "b") + 0.3 * table.x.isna()
    predicted = (
        mf.DefaultLearner().fit(table, rng.random(1500) < chance).predict(table[["x", "empty", "text"]])
    )
    assert predicted.min() > 0 and predicted.max() < 1
    assert np.abs(predicted - chance).mean() < 0.04


def test_no_row_is_predicted_from_its_own_cluster(df):
    clusters = np.arange(len(df)) // 4
    memory = KNeighborsRegressor(1)
    predicted = cross_predict(memory, pd.DataFrame({"c": clusters}), clusters * 1.0, clusters=clusters)
    assert (predicted != clusters).all() and np.abs(predicted - clusters).mean() < 2


def test_any_learner_gets_text_as_indicators_and_gaps_filled(df):
    df["region"] = np.array(["north", "south", "east"])[df.index % 3]
    df.loc[::7, "x1"] = np.nan
    by_hand = pd.get_dummies(df.region, dtype=float).assign(gap=df.x1.isna() * 1.0, x1=df.x1.fillna(0))
    fit = mf.DML(mf.PLR("y", "dose", ["region", "x1"]), LinearRegression()).fit(df)
    same = mf.DML(mf.PLR("y", "dose", list(by_hand)), LinearRegression()).fit(df.assign(**by_hand))
    assert fit.n_used == len(df) and fit.estimate == pytest.approx(same.estimate)


def test_pipelines_get_named_columns_and_weights(df):
    df["region"] = np.array(["north", "south"])[df.index % 2]
    columns = make_column_transformer((OneHotEncoder(drop="first"), ["region"]), (StandardScaler(), X))
    score = mf.PLR("y", "dose", ["region", *X])
    piped, plain = (
        mf.DML(score, each).fit(df, "w")
        for each in (make_pipeline(columns, LinearRegression()), LinearRegression())
    )
    train = df[plain.folds != 0].assign(region=lambda t: t.region == "south")
    by_hand = LinearRegression().fit(train[["region", *X]], train.y, train.w)
    test = df[plain.folds == 0].assign(region=lambda t: t.region == "south")
    assert piped.predictions["outcome"][plain.folds == 0] == pytest.approx(
        by_hand.predict(test[["region", *X]])
    )
    assert piped.estimate == pytest.approx(plain.estimate)


def test_a_learner_that_ignores_weights_is_named(df):
    with pytest.warns(mf.DataWarning, match="KNeighborsRegressor cannot take sampling weights"):
        mf.DML(mf.PLR("y", "dose", X), KNeighborsRegressor()).fit(df, weights="w")


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (LinearRegression, "not a class"),
        ("lasso", "scikit-learn estimator"),
        (LogisticRegression(), "classifier, but 'outcome' takes 400 values"),
        ({"treatmnet": LinearRegression()}, "Did you mean 'treatment'"),
        ({"outcome": LinearRegression(), "treatment": LinearSVC()}, "no probabilities"),
        (KNeighborsRegressor(9999), "KNeighborsRegressor failed to learn 'outcome'"),
    ],
)
def test_unusable_learners_are_refused(df, learner, message):
    with pytest.raises(mf.InputError, match=message):
        mf.DML(mf.PLR("y", "d", X), learner).fit(df)
