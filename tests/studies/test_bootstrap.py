import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

import momentforest as mf
from momentforest.studies.bootstrap import design, measures, summary, worlds
from momentforest.studies.bootstrap.fitting import fit_variants
from momentforest.studies.bootstrap.learners import PostLasso
from momentforest.studies.bootstrap.refitting import refitted_draws
from momentforest.studies.frame import Task


def test_every_score_recovers_its_stated_truth_in_a_large_sample():
    for score, sample in worlds.draw("linear", 40_000, np.random.default_rng(0)).items():
        fit = fit_variants(sample, score, {"learner": "lasso", "n_folds": 2}, 0)["standard"]
        assert abs(fit.estimate[0] - sample["truth"]) < 3.5 * fit.se[0] < 0.08, score


def test_post_lasso_is_the_plain_fit_on_the_true_columns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 600))
    y, d = x[:, 3] - x[:, 7] + rng.normal(size=500), (1.5 * x[:, 3] + rng.logistic(size=500) > 0) * 1.0
    linear = LinearRegression().fit(x[:, [3, 7]], y).predict(x[:, [3, 7]])
    logit = LogisticRegression(C=1e6).fit(x[:, [3]], d).predict_proba(x[:, [3]])[:, 1]
    assert PostLasso().fit(x, y).predict(x) == pytest.approx(linear)
    assert PostLasso().fit(x, d).predict(x) == pytest.approx(logit, abs=1e-3)


def test_refitted_draws_equal_one_weighted_fit_each():
    rng = np.random.default_rng(0)
    frame, controls = worlds.as_frame(worlds.draw("linear", 100, rng)["plr"])
    folds, weights = np.arange(100) % 3, mf.Efron().draws(100, 3, rng)
    dml = mf.DML(mf.PLR("y", "d", controls), LinearRegression())
    loop = [dml.fit(frame, weights=each, folds=folds).estimate[0] for each in weights]
    arrays = (frame[columns].to_numpy() for columns in (controls, "y", "d"))
    assert refitted_draws(*arrays, folds, weights) == pytest.approx(loop)


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_the_studys_intervals_are_the_librarys():
    options, finish = {"learner": "lasso"}, {"schemes": ["gamma"], "within_folds": ["double"]}
    task = Task("s", 0, "s", {"design": "linear", "n": 250}, 0, "e", options, finish, {"n_draws": 199}, 1)
    data = design.generate_data(task)
    fits = design.cross_fit(task, data)
    for row in measures.bootstrap_dml(task, data, fits):
        fit, name = fits[row["score"]]["standard"], row["scheme"]
        if name == "none":
            table = fit.tidy()
        else:
            boot = fit.bootstrap(name, 199, row["variant"] == "within_folds", measures._seed(task, name))
            table = boot.tidy(method=row["interval"])
        lower, upper = table.lower[0], table.upper[0]
        assert row["length"] == pytest.approx(upper - lower)
        assert row["coverage"] == (lower <= data[row["score"]]["truth"] <= upper)


def test_kolmogorov_distance_between_two_normal_laws():
    sample = stats.norm.ppf(np.linspace(0.0001, 0.9999, 9999))
    quantiles = np.outer([1, 0.5], stats.norm.ppf(measures.SHARES))
    grid = np.linspace(0, 3, 3000)
    exact = np.max(stats.norm.cdf(2 * grid) - stats.norm.cdf(grid))
    assert summary.kolmogorov(quantiles, sample) == pytest.approx([0, exact], abs=1e-3)


def test_a_miss_stays_in_the_table_with_its_cause():
    z = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    cells = {"sound": (z, 1), "biased": (z + 1, 1), "narrow": (z, 0.5), "wide": (z, 2)}
    labels = {
        "score": "plr",
        "n": 1,
        "learner": "a",
        "variant": "standard",
        "scheme": "none",
        "interval": "wald",
    }
    labels |= {
        "failed": False,
        "length": 1.0,
        "unidentified": 0.0,
        "cell_number": 0,
        "replication": range(1000),
    }
    results = pd.concat(
        pd.DataFrame(
            labels | {"design": name, "estimation_error": error, "se": se, "coverage": abs(error) < 1.96 * se}
        )
        for name, (error, se) in cells.items()
    )
    table = summary._coverage(results)["dml_coverage"]
    assert table.cause.tolist() == ["", "bias", "standard error too small", "standard error too large"]
