"""Clusters in one or two dimensions, counts and known propensities, against peers and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import bell_mccaffrey
from scipy import stats
from sklearn.linear_model import LinearRegression, LogisticRegression

import momentforest as mf
from momentforest.analysis.averages import average
from momentforest.analysis.effects import Effects
from momentforest.analysis.projection import project
from momentforest.data.design import Design
from momentforest.data.sample import select_rows
from momentforest.inference import _leverage
from momentforest.inference.row_scores import RowScores
from momentforest.inference.variance import mean_variance, sandwich
from momentforest.moments.solve import solve

LINEAR = {"outcome": LinearRegression(), "treatment": LogisticRegression()}


def line(theta, data):
    return data[["one", "w"]].mul(data.y - theta[0] - theta[1] * data.w, axis=0)


def two_instruments(theta, data):
    return data[["one", "z", "x"]].mul(data.y - theta[0] - theta[1] * data.d, axis=0)


def panel(seed=0, n_firms=30, n_years=12, n=900):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"firm": rng.integers(n_firms, size=n), "year": rng.integers(n_years, size=n)})

    def noise():
        return rng.normal(size=n_firms)[data.firm] + rng.normal(size=n_years)[data.year] + rng.normal(size=n)

    data = data.assign(
        one=1.0, x=noise(), z=noise(), w=rng.integers(2, size=n), weight=rng.uniform(0.3, 3, n)
    )
    data = data.assign(d=data.z + 0.5 * data.x + noise(), region=rng.integers(5, size=n))
    data["y"] = data.w + data.x + noise()
    return data.assign(
        choice=1 * (data.y > 0), visits=rng.poisson(np.exp(data.y / 5)), k=rng.integers(4, size=n)
    )


def trial(n_treated, seed=0, n_sites=20):
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(n_sites), 12)
    data = pd.DataFrame({"site": site, "w": 1 * (site < n_treated), "x": rng.normal(size=len(site))})
    data["y"] = rng.normal(size=n_sites)[site] + data.x + rng.normal(size=len(site))
    return data.assign(one=1.0, choice=1 * (data.x + rng.logistic(size=len(site)) > 0), year=data.index % 12)


@pytest.mark.parametrize("absorbed", [[], ["year"]])
def test_cr2_and_its_freedom_equal_the_dense_formula(absorbed, monkeypatch):
    monkeypatch.setattr(
        _leverage.Units, "design_effects", lambda self, influence: 1 + 0 * self.sum(influence)
    )
    data = panel(n=400).assign(firm=lambda data: data.firm**2 // 40)
    fit = mf.Linear("y", ["x", "z"], fixed_effects=absorbed).fit(data, cluster="firm")
    regressors = np.column_stack([data.x, data.z, pd.get_dummies(data.year) if absorbed else data.one])
    residuals = data.y - regressors @ np.linalg.lstsq(regressors, data.y)[0]
    covariance, freedom = bell_mccaffrey(regressors, residuals, data.one, data.firm)
    # With a fixed effect across clusters, the square root of I − H is another one than the symmetric.
    assert_allclose(np.diag(fit.covariance), np.diag(covariance)[:2], rtol=2e-3 if absorbed else 1e-9)
    assert_allclose(fit.freedom, freedom[:2], rtol=2e-3 if absorbed else 1e-9)


def test_a_balanced_cluster_trial_is_the_t_test_of_the_clusters_means():
    data = trial(10)
    means, row = (
        data.groupby("site").y.mean(),
        mf.Treatment("y", "w").fit(data, cluster="site").tidy().iloc[0],
    )
    theirs = stats.ttest_ind(means[:10], means[10:])
    assert (row.lower, row.upper, row.p_value) == pytest.approx(
        (*theirs.confidence_interval(), theirs.pvalue)
    )


def test_pairs_of_clusters_give_the_paired_t_test():
    data = trial(10).assign(pair=lambda data: data.site % 10)
    means = data.groupby("site").y.mean().to_numpy()
    row = mf.Treatment("y", "w", fixed_effects=["pair"]).fit(data, cluster="site").tidy().iloc[0]
    assert (row.lower, row.upper) == pytest.approx(
        stats.ttest_rel(means[:10], means[10:]).confidence_interval()
    )


def test_unequal_clusters_cover_where_the_plain_sandwich_does_not():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(12), np.arange(2, 14) ** 2 // 3)
    covers = []
    for _ in range(400):
        w, y = (rng.permutation(12) < 6)[site], rng.normal(size=12)[site] + rng.normal(size=len(site))
        estimate = solve(mf.Treatment("y", "w")._bind(pd.DataFrame({"y": y, "w": 1 * w}), cluster=site))
        plain = np.sqrt(sandwich(estimate.influence, Design(np.ones(len(y)), site))[0, 0])
        margins = np.array([stats.t.ppf(0.975, estimate.freedom[0]) * estimate.se[0], 1.96 * plain])
        covers.append(abs(estimate.targets[0]) <= margins)
    corrected, uncorrected = np.mean(covers, axis=0)
    assert 0.92 < corrected < 0.99 and uncorrected < 0.88


FEW_TREATED = {
    "least squares": lambda data: mf.Treatment("y", "w", ["x"]).fit(data, cluster="site"),
    "logit": lambda data: mf.Logit("choice", ["w", "x"], targets=["w"]).fit(data, cluster="site"),
    "gmm": lambda data: mf.GMM(line, {"a": 0, "w": 0}, targets=["w"]).fit(data, cluster="site"),
    "panel": lambda data: mf.Treatment("y", "w", fixed_effects=["site", "year"]).fit(
        data.assign(w=data.w * (data.year > 5)).drop(index=[3, 40, 41, 77]), cluster="site"
    ),
    "dml": lambda data: mf.DML(mf.PLR("y", "w", ["x"]), LinearRegression()).fit(data, cluster="site"),
}


@pytest.mark.parametrize("n_treated", [1, 19])
@pytest.mark.parametrize("name", FEW_TREATED)
def test_one_cluster_in_an_arm_gives_no_interval(name, n_treated):
    with pytest.warns(mf.DataWarning) as caught:
        table = FEW_TREATED[name](trial(n_treated)).tidy()
    assert any("rests on a single cluster" in str(each.message) for each in caught)
    assert np.isfinite(table.estimate[0]) and table.iloc[0, 2:].isna().all()


@pytest.mark.parametrize("name", FEW_TREATED)
def test_two_treated_clusters_give_a_wide_interval(name):
    with pytest.warns(mf.DataWarning) as caught:
        fit = FEW_TREATED[name](trial(2))
    assert any("A few clusters carry" in str(each.message) for each in caught)
    assert fit.freedom[0] < 2


def test_a_single_treated_row_gives_no_interval_and_two_a_wide_one():
    data = trial(0)
    with pytest.warns(mf.DataWarning, match="smallest arm has 1 row"):
        fit = mf.Treatment("y", "w").fit(data.assign(w=1 * (data.index < 1)))
    assert np.isnan(fit.derive(twice=lambda b: 2 * b["w"]).tidy().se[0])
    with pytest.warns(mf.DataWarning, match="smallest arm has 2 rows"):
        row = mf.Treatment("y", "w").fit(data.assign(w=1 * (data.index < 2))).tidy().iloc[0]
    welch = np.sqrt(data.y[:2].var() / 2 + data.y[2:].var() / 238)
    assert (row.upper - row.estimate) / welch == pytest.approx(stats.t.ppf(0.975, 1.017), rel=0.01)


def scores_of(data, cluster):
    riesz = (data.w / data.w.mean() - (1 - data.w) / (1 - data.w.mean())).to_numpy()[:, None]
    design = select_rows(data, [], cluster=cluster).design
    return Effects(RowScores(("w",), riesz * data[["y"]].to_numpy(), design, riesz, data.w.to_numpy()))


def test_a_projection_on_the_cluster_column_has_no_standard_errors():
    data = panel()
    with pytest.warns(mf.DataWarning, match="no standard error"):
        table = project(scores_of(data, "firm"), data[["firm", "x"]], ["firm"]).tidy()
    assert table.se.isna().tolist() == [True] * 30 + [False]


@pytest.mark.parametrize("cluster", ["site", None])
@pytest.mark.parametrize("n_treated", [0, 1])
def test_a_group_short_of_treated_units_has_no_standard_error(cluster, n_treated):
    data = trial(10).iloc[:: 1 if cluster else 12].reset_index(drop=True)
    groups = pd.DataFrame({"east": (data.site < n_treated) | (data.site >= 15)})
    for analysis in (average, lambda scores, columns: project(scores, columns, [])):
        with pytest.warns(mf.DataWarning) as caught:
            table = analysis(scores_of(data, cluster), groups).tidy()
        assert "no standard error" in str(caught[0].message)
        assert table.se.isna().tolist() == [False, True]


def test_a_design_from_an_old_file_keeps_the_plain_sandwich():
    data = trial(10)
    variance = mean_variance(
        data.y.to_numpy(), Design(np.ones(240), data.site.to_numpy(), small_sample=False)
    )
    assert variance.se[0] == pytest.approx(data.groupby("site").y.mean().std(ddof=0) / np.sqrt(20))
    assert np.isinf(variance.freedom[0])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (mf.Linear("y", ["x", "z"]), "y ~ x + z"),
        (mf.Linear("y", ["x", "z"], fixed_effects=["firm", "year"]), "y ~ x + z | firm + year"),
        (mf.Linear("y", ["x"], fixed_effects=["firm", "region"]), "y ~ x | firm + region"),
        (mf.IV("y", "d", ["z"], ["x"]), "y ~ x | d ~ z"),
        (mf.Poisson("visits", ["x", "z"]), "visits ~ x + z"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_two_way_errors_equal_pyfixests(model, formula, weights):
    pf, data = pytest.importorskip("pyfixest"), panel()
    fit = model.fit(data, weights, ["firm", "year"])
    estimator = pf.fepois if isinstance(model, mf.Poisson) else pf.feols
    theirs = estimator(formula, data, vcov={"CRV1": "firm+year"}, weights=weights)
    assert_allclose(fit.tidy().se, theirs.se()[list(fit.terms)], rtol=1e-4)
    assert (fit.n_clusters, fit.n_crossing) == (12, 30) and (fit.freedom <= 11).all()


def test_a_negative_two_way_variance_gives_way_to_the_larger_one_way():
    firm, year = np.divmod(np.arange(100), 10)
    design = Design(np.ones(100), firm, crossing=year)
    influence = np.column_stack([(-1.0) ** (firm + year) + 0.01 * (firm - 4.5), year - 4.5])
    covariance = sandwich(influence, design)
    assert covariance[0, 0] == pytest.approx(sandwich(influence, Design(np.ones(100), firm))[0, 0])
    assert np.linalg.eigvalsh(covariance).min() >= 0


def test_clusters_are_named_or_given_and_rows_without_one_are_dropped():
    data, model = panel(), mf.Treatment("y", "w")
    one, both = (model.fit(data, cluster=each).tidy() for each in ("firm", ["firm", "year"]))
    for given in (["firm"], data.firm.astype(str).tolist(), ["firm", data.index]):
        pd.testing.assert_frame_equal(model.fit(data, cluster=given).tidy(), one)
    for given in (("year", "firm"), data[["firm", "year"]], data[["firm", "year"]].to_numpy()):
        pd.testing.assert_frame_equal(model.fit(data, cluster=given).tidy(), both)
    with pytest.raises(mf.InputError, match="one or two columns"):
        model.fit(data, cluster=["firm", "year", "region"])
    with pytest.warns(mf.DataWarning, match="7 missing 'year'"):
        fit = model.fit(data.assign(year=data.year.where(data.index >= 7)), cluster=["firm", "year"])
    pd.testing.assert_frame_equal(fit.tidy(), model.fit(data[7:], cluster=["firm", "year"]).tidy())


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
@pytest.mark.parametrize(("cluster", "n"), [(None, 900), (None, 25), ("firm", 900), (["firm", "year"], 900)])
@pytest.mark.parametrize(
    "model",
    [
        mf.Treatment(["y", "d"], "w", ["x"], fixed_effects=["region", "year"]),
        mf.IV("y", "d", ["z", "x"]),
        mf.Probit("choice", ["z"]),
        mf.Poisson("visits", ["x"], exposure="weight"),
        mf.GMM(two_instruments, {"a": 0, "d": 0}),
    ],
    ids=lambda model: type(model).__name__,
)
def test_counts_give_the_result_of_the_expanded_rows(model, cluster, n):
    data = panel().head(n)
    ours = model.fit(data, "weight", cluster, "k")
    theirs = model.fit(data.loc[data.index.repeat(data.k)], "weight", cluster)
    pd.testing.assert_frame_equal(ours.tidy(), theirs.tidy(), rtol=1e-6)
    facts = [[fit.n, fit.first_stage_f, fit.j_statistic] for fit in (ours, theirs)]
    assert_allclose(*facts, rtol=1e-6)


def test_a_table_of_four_counts_gives_woolfs_standard_error():
    table = pd.DataFrame({"y": [0, 1, 0, 1], "w": [0, 0, 1, 1], "n": [4e9, 2e3, 3e9, 5e3]})
    fit = mf.Logit("y", ["w"]).fit(table, frequency="n")
    assert fit.tidy().se[0] == pytest.approx(np.sqrt((1 / table.n).sum()))
    with pytest.raises(mf.InputError, match="at most 10,000,000"):
        mf.DML(mf.PLR("y", "w")).fit(table, frequency="n")
    with pytest.raises(mf.InputError, match="not whole"):
        mf.Logit("y", ["w"]).fit(table, frequency=[1, 2, 2.5, 1])


def test_dml_expands_counts_and_keeps_its_row_scores(tmp_path):
    data, dml = panel(), mf.DML(mf.IRM("y", "w", ["x"]), LINEAR, solve="pooled")
    fit = dml.fit(data, cluster=["firm", "year"], frequency="k")
    expanded = dml.fit(data.loc[data.index.repeat(data.k)], cluster=["firm", "year"])
    pd.testing.assert_frame_equal(fit.tidy(), expanded.tidy())
    fit.save(tmp_path / "fit.mf")
    loaded = mf.load(tmp_path / "fit.mf")
    mean = loaded.average().tidy()
    pd.testing.assert_frame_equal(mean.drop(columns="n"), fit.tidy())


@pytest.mark.parametrize("method", ["percentile", "basic", "normal", "studentized"])
def test_the_bootstrap_is_as_wide_as_the_t_interval(method):
    fit = mf.DML(mf.PLR("y", "x"), solve="pooled").fit(trial(4, n_sites=8), cluster="site")
    boot = fit.bootstrap(n_draws=1999)
    ours, wald = boot.tidy(method=method).iloc[0], fit.tidy().iloc[0]
    assert 0.9 < (ours.upper - ours.lower) / (wald.upper - wald.lower) < 1.5
    with pytest.raises(mf.InputError, match="at most 1,000,000"):
        fit.bootstrap(n_draws=10**12)


def test_known_propensities_give_the_weighted_difference_of_means():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"cash": rng.uniform(0.1, 0.6, 600), "weight": rng.uniform(1, 2, 600)})
    draw = rng.random(600)
    data["arm"] = np.select([draw < data.cash, draw > 0.8], ["cash", "food"], "control")
    data["y"] = 5 * data.cash + rng.normal(size=600)
    own = np.select([data.arm == "cash", data.arm == "food"], [data.cash, 0.2], 0.8 - data.cash)
    means = {
        arm: np.average(rows.y, weights=rows.weight / own[rows.index]) for arm, rows in data.groupby("arm")
    }
    model = mf.Treatment("y", "arm", propensity={"cash": "cash", "food": 0.2})
    assert_allclose(
        model.fit(data, "weight").estimates, [means[arm] - means["control"] for arm in ("cash", "food")]
    )
    assert_allclose(model._bind(data).sample.design.propensities[:, 0], 0.8 - data.cash)
    for wrong, message in [
        (0.5, "must be a dict"),
        ({"cash": 0.5, "food": 0.5}, "sum to 1"),
        ({"gold": 0.1}, "gold"),
    ]:
        with pytest.raises(mf.InputError, match=message):
            mf.Treatment("y", "arm", propensity=wrong).fit(data)
    with pytest.warns(mf.DataWarning, match="do not fit the propensities"):
        mf.Treatment("y", "arm", propensity={"cash": 0.2, "food": 0.6}).fit(data)
