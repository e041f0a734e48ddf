"""Composite learners get seeds, gaps, weights, clusters and configuration as if called by hand."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import compose, ensemble, impute, metrics
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import ExtraTreeRegressor

import momentforest as mf
from momentforest.learners.cross_fit import cross_predict

X = ["x1", "x2"]


def predict(learner, df, **options):
    return cross_predict(learner, df[X], df.y.to_numpy(), n_folds=2, **options)


def scaled(estimator):
    return Pipeline([("scale", StandardScaler()), ("m", estimator)])


def test_stacks_are_accepted(df):
    learners = {
        "outcome": ensemble.StackingRegressor([("a", LinearRegression()), ("b", Ridge())], cv=2),
        "treatment": ensemble.StackingClassifier([("a", LogisticRegression())], cv=2),
    }
    fit = mf.DML(mf.IRM("y", "d", [*X, "dose"]), learners, n_folds=2).fit(df)
    assert abs(fit.estimate[0] - 1) < 3 * fit.se[0] < 0.6


@pytest.mark.parametrize(
    "search", [GridSearchCV, lambda *given, cv: RandomizedSearchCV(*given, n_iter=1, cv=cv)]
)
def test_candidates_in_a_grid_are_seeded_and_the_users_are_untouched(df, search):
    tree = ExtraTreeRegressor(max_depth=3)
    learner = search(scaled("passthrough"), [{"m": [make_pipeline(tree)]}], cv=2)
    assert np.array_equal(predict(learner, df), predict(learner, df, n_jobs=2))
    assert tree.random_state is None and learner.estimator["m"] == "passthrough"


@pytest.mark.parametrize(
    "wrap",
    [
        lambda fill: make_pipeline(fill, LinearRegression()),
        lambda fill: make_pipeline(StandardScaler(with_mean=False, with_std=False), fill, LinearRegression()),
        lambda fill: make_pipeline(make_union(fill), LinearRegression()),
        lambda fill: ensemble.VotingRegressor([("a", make_pipeline(fill, LinearRegression()))]),
        lambda fill: GridSearchCV(Pipeline([("f", "passthrough"), ("m", LinearRegression())]), {"f": [fill]}),
    ],
)
def test_an_imputer_fills_its_own_gaps(df, wrap):
    df.loc[::4, "x1"] = np.nan
    learner = wrap(impute.SimpleImputer(strategy="constant", fill_value=7))
    assert predict(learner, df) == pytest.approx(predict(LinearRegression(), df.fillna(7)))


def test_gaps_are_filled_if_any_member_needs_it(df):
    df.loc[::4, "x1"] = np.nan
    members = [("a", make_pipeline(impute.SimpleImputer(), LinearRegression())), ("b", LinearRegression())]
    assert predict(ensemble.VotingRegressor(members), df) == pytest.approx(predict(LinearRegression(), df))


@pytest.mark.parametrize(
    "learner",
    [
        ensemble.VotingRegressor([("a", LinearRegression()), ("b", scaled(LinearRegression()))]),
        scaled(ensemble.VotingRegressor([("a", LinearRegression())])),
        compose.TransformedTargetRegressor(scaled(LinearRegression()), transformer=StandardScaler()),
        GridSearchCV(scaled(Ridge()), {"m": [LinearRegression()]}, cv=2),
    ],
)
@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_every_member(df, learner, routing):
    weights = np.exp(df.y.to_numpy() / 2)
    with sklearn.config_context(enable_metadata_routing=routing):
        predicted = predict(learner, df, weights=weights)
    assert predicted == pytest.approx(predict(LinearRegression(), df, weights=weights))


@pytest.mark.parametrize(
    "learner",
    [
        ensemble.StackingRegressor([("a", scaled(DummyRegressor()))], DummyRegressor(), cv=2),
        scaled(ensemble.AdaBoostRegressor(DummyRegressor(), n_estimators=1)),
        scaled(ensemble.BaggingRegressor(DummyRegressor())),
        CalibratedClassifierCV(scaled(LogisticRegression()), cv=2),
    ],
)
def test_weights_reach_stacks_and_resamplers(df, learner):
    df["y"] = np.arange(len(df)) % 2
    assert predict(learner, df, weights=1 + 8.0 * df.y.to_numpy()).mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error", metrics.make_scorer(metrics.r2_score)])
def test_a_search_over_pipelines_is_scored_with_the_weights(df, scoring):
    df["y"] = 1.0 * (np.arange(len(df)) % 4 == 0)  # its mean is 0.25, and 0.87 with the weights
    search = GridSearchCV(
        scaled(DummyRegressor(strategy="constant")), {"m__constant": [0, 1]}, scoring=scoring
    )
    assert (predict(search, df, weights=1 + 19 * df.y.to_numpy()) == 1).all()


def test_parts_that_miss_the_weights_are_named(df):
    voting = ensemble.VotingRegressor([("a", Ridge()), ("b", scaled(KNeighborsRegressor()))])
    with pytest.warns(mf.DataWarning, match="KNeighborsRegressor cannot take sampling weights"):
        predict(voting, df, weights=df.w.to_numpy())
    search = GridSearchCV(scaled(Ridge()), {"m__alpha": [1]}, scoring=lambda model, x, y: model.score(x, y))
    with pytest.warns(mf.DataWarning, match="could not score them"):
        predict(search, df, weights=df.w.to_numpy())


class Recording(GroupKFold):
    sizes = []  # noqa: RUF012

    def split(self, X, y=None, groups=None):
        self.sizes.extend(np.unique(groups, return_counts=True)[1])
        return super().split(X, y, groups)


@pytest.mark.parametrize(
    "learner",
    [
        GridSearchCV(Ridge(), {"alpha": [1]}, cv=Recording(2)),
        scaled(LassoCV(cv=Recording(2))),
        ensemble.StackingRegressor([("a", Ridge())], cv=Recording(2)),
        GridSearchCV(scaled(LassoCV(cv=Recording(2))), {"m__eps": [0.1]}, cv=GroupKFold(2)),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_group_splitters_get_the_clusters(df, learner, weighted):
    Recording.sizes.clear()
    predict(learner, df, clusters=np.arange(len(df)) // 8, weights=df.w.to_numpy() if weighted else None)
    assert set(Recording.sizes) == {8}
    with pytest.raises(mf.InputError, match="pass `cluster`"):
        predict(learner, df)


class ReadsConfiguration(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.full(len(X), sklearn.get_config()["working_memory"])


def test_the_configuration_reaches_worker_threads(df):
    with sklearn.config_context(working_memory=77):
        assert (predict(ReadsConfiguration(), df, n_jobs=2) == 77).all()


def test_a_classifier_learns_two_values_and_the_default_the_rest(df):
    table = pd.DataFrame({"x": df.x1, "g": np.where(df.z, "a", "b")})
    encode = compose.make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    classifier, d, y = make_pipeline(encode, LogisticRegression()), df.d.to_numpy() * 1.0, df.y.to_numpy()
    chances = cross_predict({"treatment": classifier}, table, d, name="treatment", n_folds=2)
    assert chances == pytest.approx(cross_predict(classifier, table, d + 5, n_folds=2) - 5)
    assert 0 < chances.min() < chances.max() < 1
    assert np.array_equal(*(cross_predict(each, table, y, n_folds=2) for each in (classifier, None)))
