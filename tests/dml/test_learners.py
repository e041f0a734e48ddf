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
from momentforest.learners.scaling import Scaling
from momentforest.learners.stepwise import Atoms, Penalties, Stepwise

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


@pytest.mark.parametrize(
    ("n_columns", "mean"),
    [
        (5, lambda x: x[:, 0] * x[:, 1] + np.sin(2 * x[:, 2])),
        (5, lambda x: np.sign(x[:, 4]) * x[:, 0]),
        (6, lambda x: x[:, 0] * x[:, 1] * x[:, 2]),
        (50, lambda x: x[:, 3] * x[:, 47] + x[:, 9]),
    ],
    ids=["two", "binary", "three", "wide"],
)
def test_the_default_learner_finds_products(n_columns, mean):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 1000, n_columns))
    x[:, 4], new[:, 4] = np.sign(x[:, 4]), np.sign(new[:, 4])
    learner = mf.DefaultLearner().fit(x, mean(x) + rng.normal(size=1000))
    assert np.mean((learner.predict(new) - mean(new)) ** 2) < 0.05  # of a variance of at least 1


def test_products_with_labels_under_weights_for_a_binary_target():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"group": rng.choice(list("abcd"), 4000), "x": rng.normal(size=4000)})
    chance = 1 / (1 + np.exp(-table.x * np.where(table.group == "b", 2, -1)))
    event = rng.random(4000) < chance
    kept = event | (rng.random(4000) < 0.4)  # as in a case-control study
    learner = mf.DefaultLearner().fit(table[kept], event[kept], np.where(event, 1, 2.5)[kept])
    assert np.abs(learner.predict(table) - chance).mean() < 0.03


@pytest.mark.parametrize("binary", [False, True])
def test_rounding_cannot_change_which_of_tied_terms_is_selected(binary):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 3))
    x = np.column_stack([x, -x[:, 0], x[:, 1] > 0, x[:, 1] <= 0])
    y, weights = x[:, 0] * x[:, 4] + x[:, 2] ** 2 + rng.normal(size=500), rng.uniform(1, 2, 500)
    scaling, new = Scaling(x, np.zeros(6, bool)), rng.normal(size=(50, 6))  # where the ties are broken
    features, y = scaling.transform(x), 1.0 * (y > 1) if binary else y
    first, *others = (
        Stepwise(Atoms(scaling, features), features, y, weights * (1 + 1e-15 * rng.normal(size=500)))
        .linear(Penalties())
        .predict(new)
        for _ in range(5)
    )
    assert np.ptp(first) > 0 and np.abs(others - first).max() < 1e-9


@pytest.mark.parametrize("n_rows", [12, 20, 60])
@pytest.mark.parametrize("column", [np.arange(60) % 2, np.arange(60) == 3, np.arange(60.0) ** 8])
def test_the_default_learner_on_tiny_and_degenerate_tables(n_rows, column):
    x = np.column_stack([column, np.ones(60), np.full(60, np.nan)])[:n_rows]
    for y in (x[:, 0], np.arange(n_rows) % 3, np.arange(n_rows) < 2):
        predicted = mf.DefaultLearner().fit(x, y).predict(x)
        assert np.mean((predicted - y) ** 2) <= 1.2 * np.var(y)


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
