"""The Gaussian process, on its own and in the forest. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from forest_data import error, forest, trial
from scipy.stats import multivariate_normal

import momentforest as mf
from momentforest.learners.smooth import kernel, process
from momentforest.learners.smooth.inputs import learn_inputs

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
NAME = "a Gaussian process"
COLUMNS = [f"x{j}" for j in range(6)]


def two_arms(x, w, y, clusters=None):
    basis = np.column_stack([np.ones(len(w)), (w - w.mean()) / w.std()])
    return process.Problem(x, kernel.Rows(basis, x[:, :0], y, np.ones(len(w)), w), clusters)


def fitted(problem, places):
    inputs = learn_inputs(problem.values, np.zeros(problem.values.shape[1], np.int64))
    return process.fit_process(problem._replace(n_steps=10), inputs, places, key=0)


def curved(n, seed=0):
    """Six columns, and a curve in their sum with variance one."""
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(rng.normal(size=(n, 6)), columns=COLUMNS)
    return df, (df.sum(axis=1).abs() / 6**0.5 - 0.8) / 0.6, rng


def test_the_gradient_is_that_of_the_dense_marginal_likelihood():
    rng = np.random.default_rng(0)
    x, w, y, weights = rng.normal(size=(40, 3)), np.arange(40) % 2, rng.normal(size=40), 1 + rng.random(40)
    rows = two_arms(x, w, y).rows._replace(guards=rng.normal(size=(40, 1)), weights=weights)
    start = kernel.Kernel.initial(rng.normal(size=(3, 2)), rng.normal(size=(7, 3)), 2, rng)

    def likelihood(k):
        def similar(a, b):
            gaps = (a[:, None] - b) @ np.hstack([np.diag(np.exp(k.relevances)), k.indices])
            return np.exp(-(gaps**2).sum(axis=2) / 6)

        across, among = similar(x, k.centres), similar(k.centres, k.centres) + 1e-4 * np.eye(7)
        parts = (x * np.exp(2 * k.slopes)) @ x.T / 3, across @ np.linalg.solve(among, across.T)
        roots, fixed = rows.basis @ k.roots.T, np.hstack([rows.basis, rows.guards])
        signal = sum((roots * np.exp(v)) @ roots.T * part for v, part in zip(k.variances, parts, strict=True))
        noise = np.diag(np.exp(k.noise[w]) / weights)
        return multivariate_normal(cov=signal + 4 * fixed @ fixed.T + noise).logpdf(y)

    gradient = start.gradient(x, rows, 1.0)
    assert len(gradient) == 5
    for name, slope in gradient.items():
        step = 1e-5 * rng.normal(size=slope.shape)
        up, down = (likelihood(start._replace(**{name: getattr(start, name) + s})) for s in (step, -step))
        assert (slope * step).sum() == pytest.approx((up - down) / 2, rel=1e-4)


def test_swapping_the_arms_negates_the_effect():
    rng = np.random.default_rng(0)
    x, w, places = rng.normal(size=(300, 3)), 1 * (rng.random(300) < 0.2), rng.random(300)
    y = np.sin(x[:, 0]) + w * x[:, 1] + 0.5 * rng.normal(size=300)
    first, second = (fitted(two_arms(x, arms, y), places).functions(x) for arms in (w, 1 - w))
    assert first[:, 1].std() > 0.2
    np.testing.assert_allclose(first, second * [1, -1], atol=1e-8)


def test_a_cluster_s_outcomes_reach_neither_its_kernel_nor_its_coefficients():
    rng, clusters = np.random.default_rng(0), np.arange(360) % 24
    x, w, own = rng.normal(size=(360, 3)), rng.integers(2, size=360), np.flatnonzero(clusters == 7)
    y = x[:, 0] + rng.normal(size=360)
    fits = [fitted(two_arms(x, w, y + s * (clusters == 7), clusters), clusters / 24) for s in (0, 5)]
    np.testing.assert_allclose(*(each.functions(x[own], rows=own) for each in fits), atol=1e-9)
    assert np.abs(fits[0].functions(x[own]) - fits[1].functions(x[own])).mean() > 0.05


def test_copies_within_clusters_and_unequal_weights_lower_a_row_s_worth():
    rng, clusters = np.random.default_rng(0), np.arange(4000) % 1000
    x, y = rng.normal(size=(1000, 2))[clusters], rng.normal(size=1000)[clusters]
    inputs, weights = learn_inputs(x, np.zeros(2, np.int64)), np.where(np.arange(4000) < 1000, 9.0, 1.0)
    copies = process.Problem.of_mean(x, y, np.ones(4000), clusters)
    assert process._worth(inputs, copies) == pytest.approx(1 / 4)
    kish = weights.mean() ** 2 / (weights**2).mean()
    assert process._worth(inputs, process.Problem.of_mean(x, y, weights, None)) == pytest.approx(kish)


def test_inputs_mark_levels_and_gaps_and_stop_at_the_range():
    values = np.array([[0, 0, 5], [2, 1, 5], [4, 1, 5], [np.nan, 0, 5]], float)
    inputs = learn_inputs(values, np.array([0, 2, 0]))
    new = inputs.at(np.array([[np.nan, 1, 0], [1e9, np.nan, 0]]))
    np.testing.assert_allclose(new[0], [0, 1.5, -1, 1])
    np.testing.assert_allclose(new[1, :2], [1.5**0.5, -0.5])
    assert learn_inputs(values[:, 2:], np.zeros(1, np.int64)) is None


@pytest.mark.parametrize("instrumented", [False, True])
def test_an_effect_curved_in_an_index_is_found_covered_and_saved(instrumented, tmp_path):
    df, tau, rng = curved(1000)
    df["z"], hidden = rng.integers(2, size=1000), rng.normal(size=1000)
    df["w"] = df["z"] * (hidden > -1) if instrumented else df["z"]
    df = df.assign(tau=2 * tau, y=2 * tau * df["w"] + instrumented * hidden / 2 + rng.normal(size=1000))
    model = mf.IV("y", "w", ["z"]) if instrumented else mf.Treatment("y", "w")
    fit = forest(model, COLUMNS, smooth=True).fit(df)
    assert error(fit, df) < error(forest(model, COLUMNS).fit(df), df) / 2 and NAME in fit.summary()
    fit.save(tmp_path / "fit.mf")
    loaded = mf.load(tmp_path / "fit.mf")
    rows, again = (each.bootstrap(n_draws=12, n_trees=3).tidy(df) for each in (fit, loaded))
    assert rows.equals(again) and loaded.predict_oob().equals(fit.predict_oob())
    assert df["tau"].between(rows["lower"], rows["upper"]).mean() > 0.85


def test_a_logit_s_outcome_is_not_taken_for_its_arms():
    df, curve, rng = curved(1500)
    df = df.assign(tau=2 * curve, w=rng.integers(2, size=1500))
    df["y"] = 1 * (rng.logistic(size=1500) < df["tau"] * df["w"])
    fit = forest(mf.Logit("y", ["w"]), COLUMNS, smooth=True).fit(df)
    assert fit._shrinkage.weight_of(NAME) > 0.5 and error(fit, df) < df["tau"].var() / 3


def test_a_stepped_effect_is_left_to_the_other_components():
    df = trial(800)
    assert forest(smooth=True).fit(df)._shrinkage.weight_of(NAME) < 0.2


def test_confounding_by_a_curved_index_is_removed():
    df, confounding, rng = curved(2000)
    df["w"] = 1 * (rng.random(2000) < 0.5 + 0.3 * np.tanh(confounding))
    df["y"] = 2 * confounding + rng.normal(size=2000)
    average = forest(by=COLUMNS, smooth=True).fit(df).average().tidy().iloc[0]
    assert abs(average["estimate"]) < 3 * average["se"] < 0.2


def test_the_last_bit_of_the_data_moves_nothing():
    df = trial(300).eval("y = y + 3 * w * a * b")
    nudged = df.assign(**{name: np.nextafter(df[name], np.inf) for name in "aby"})
    first, second = (forest(smooth=True).fit(each).predict(df) for each in (df, nudged))
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_a_fit_without_its_data_predicts_the_same():
    df = trial(300).eval("y = y + 9 * w * a * b")
    leaves = forest(smooth=True, trend=False, products=False).grow(df).estimate(df)
    bare = leaves.without_data().aggregate()
    assert bare._predictor.bases[NAME].processes[0].folds is None
    assert bare.predict(df).equals(leaves.aggregate().predict(df))


def test_the_default_learner_gains_the_same_candidate():
    df, truth, rng = curved(900)
    y = truth + 0.5 * rng.normal(size=900)
    plain, smooth = (mf.DefaultLearner(smooth=each).fit(df[:600], y[:600]) for each in (False, True))
    errors = [np.mean((each.predict(df[600:]) - truth[600:]) ** 2) for each in (plain, smooth)]
    assert errors[1] < errors[0] / 2 and "smooth" not in plain.blend_
