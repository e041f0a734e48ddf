"""The quantile score, users' scores and the weak-instrument set, against known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from sklearn.linear_model import LinearRegression, LogisticRegression

import momentforest as mf

X = ["x1", "x2"]


def test_quantile_effects_and_their_standard_errors_in_a_trial():
    n, shares = 20_000, np.array([0.25, 0.5, 0.9])
    rng = np.random.default_rng(0)
    d = rng.integers(2, size=n)
    df = pd.DataFrame({"d": d, "y": d + (1 + d) * rng.normal(size=n)})
    fit = mf.DML(mf.QTE("y", "d", quantiles=shares)).fit(df)
    z = stats.norm.ppf(shares)
    se = np.sqrt(shares * (1 - shares) * (1 + 4) / (n / 2)) / stats.norm.pdf(z)
    assert fit.terms == ("d[q=0.25]", "d[q=0.5]", "d[q=0.9]")
    assert fit.se == pytest.approx(se, rel=0.08)
    assert (np.abs(fit.estimate - (1 + z)) < 3 * se).all()


def test_the_quantile_effect_removes_confounding():
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    d = x + rng.logistic(size=3000) > 0
    df = pd.DataFrame({"x": x, "d": d, "y": d + 2 * x + rng.normal(size=3000)})
    fit = mf.DML(mf.QTE("y", "d", ["x"]), LogisticRegression()).fit(df)
    assert abs(fit.estimate[0] - 1) < 3 * fit.se[0] < 0.5
    assert df.y[d].median() - df.y[~d].median() > 2


@pytest.mark.parametrize("design", ["rare_arm", "weights", "clusters"])
def test_quantile_intervals_hold_in_a_long_tail_and_at_a_bound(design):
    lines, site = [], np.arange(1500) // 10
    for seed in range(300):
        rng = np.random.default_rng(seed)
        noise, d, given = rng.normal(size=1500), rng.random(1500) < 0.1, {}
        if design == "weights":
            d, given = rng.random(1500) < 0.3, {"weights": np.exp(0.4 * noise)}
        if design == "clusters":
            noise, d, given = 0.8 * noise + 0.6 * rng.normal(size=150)[site], site % 2, {"cluster": site}
        fit = mf.DML(mf.QTE("y", "d", quantiles=[0.1, 0.9]), n_jobs=1)
        with warnings.catch_warnings(action="ignore"):
            lines.append(fit.fit(pd.DataFrame({"d": d, "y": np.exp(noise)}), **given).tidy())
    for _, table in pd.concat(lines).groupby("term"):
        assert (table.p_value < 0.05).mean() < 0.09  # three Monte Carlo errors above 5%
        assert table.se.mean() == pytest.approx(table.estimate.std(), rel=0.25)


def test_only_quantiles_are_solved_over_all_folds_by_default():
    assert (mf.DML(mf.QTE("y", "d")).solve, mf.DML(mf.IRM("y", "d")).solve) == ("pooled", "per_fold")


def test_a_mass_point_at_the_quantile_is_flagged(df):
    with pytest.warns(mf.DataWarning, match="mass point"):
        mf.DML(mf.QTE("y", "d", quantiles=0.2)).fit(df.assign(y=df.y.clip(lower=2)))


def partialled(theta, data):
    v = data.dose - data.m
    return v * (data.y - data.l - theta[0] * v)


def ratio(theta, data):
    """The mean outcome without treatment, and the log of the treated mean over it."""
    y, d, m, g0, g1 = (data[name].to_numpy() for name in ("y", "d", "m", "g0", "g1"))
    treated, untreated = g1 + d * (y - g1) / m, g0 + (1 - d) * (y - g0) / (1 - m)
    return np.column_stack([untreated - theta[0], treated - theta[0] * np.exp(theta[1])])


def test_plr_written_by_hand_equals_the_built_in_score(df, tmp_path):
    score = mf.Score(partialled, {"dose": 0.0}, {"l": "y", "m": "dose"}, X)
    own, built_in = (
        mf.DML(each, LinearRegression()).fit(df, "w", "site") for each in (score, mf.PLR("y", "dose", X))
    )
    assert (own.estimate, own.se) == (pytest.approx(built_in.estimate), pytest.approx(built_in.se))
    assert own.freedom == pytest.approx(built_in.freedom, rel=0.25)  # approximated in another way
    own.save(tmp_path / "fit.mf")
    boot = mf.load(tmp_path / "fit.mf", moments=partialled).bootstrap(n_draws=10)
    assert boot.t == pytest.approx(built_in.bootstrap(n_draws=10).t, rel=1e-5)
    with pytest.raises(mf.InputError, match="Supply it again"):
        mf.load(tmp_path / "fit.mf").bootstrap(n_draws=10)


def test_a_nonlinear_vector_score_equals_a_root_finder(df):
    df["y"] += 5
    nuisances = {"m": "d", "g0": lambda t: t.y.where(t.d == 0), "g1": lambda t: t.y.where(t.d == 1)}
    score = mf.Score(ratio, {"base": 1.0, "log_ratio": 0.0}, nuisances, X, columns=["y"], stratify="d")
    fit = mf.DML(score, {"m": LogisticRegression(), "g0": LinearRegression(), "g1": LinearRegression()}).fit(
        df
    )
    folds = [part for _, part in df.assign(**fit.predictions).groupby(fit.folds)]
    roots = [optimize.fsolve(lambda t, part=part: ratio(t, part).sum(axis=0), [5, 0]) for part in folds]
    assert fit.estimate == pytest.approx(np.mean(roots, axis=0), rel=1e-7)
    assert fit.diagnostics().n.tolist() == [len(df), (df.d == 0).sum(), df.d.sum()]
    assert fit.bootstrap("bayesian", n_draws=40).tidy().se.to_numpy() == pytest.approx(fit.se, rel=0.35)


def test_a_score_that_jumps_is_solved_too(df):
    fit = mf.DML(mf.Score(lambda t, data: (data.y <= t[0]) - 0.5, {"median": 0.0}, {}), solve="pooled").fit(
        df
    )
    assert fit.estimate[0] == pytest.approx(df.y.median(), abs=0.3 * fit.se[0])


@pytest.mark.parametrize(
    ("moments", "message"),
    [
        (lambda t, data: data.nothing, "AttributeError"),
        (lambda t, data: np.column_stack([data.y - t[0], data.d - t[0]]), "2 moments for 1 param"),
        (lambda t, data: data.y**2 + np.exp(t[0]), "cannot be solved"),
    ],
)
def test_a_faulty_score_gives_one_clear_error(df, moments, message):
    with pytest.raises(mf.InputError, match=message):
        mf.DML(mf.Score(moments, {"a": 0.0}, {})).fit(df)


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
@pytest.mark.parametrize("n_repeats", [1, 3])
def test_the_robust_set_equals_a_grid_search_in_all_its_shapes(simulate, n_repeats):
    grid, shapes = np.linspace(-30, 30, 601)[:, None], set()
    for seed in range(20):
        df = simulate(100, seed)
        df[["dose", "y"]] -= df[["z", "z"]].to_numpy() * seed / 20  # from a strong instrument to none
        fit = mf.DML(mf.PLIV("y", "dose", instrument="z"), n_repeats=n_repeats).fit(df)
        y, d, z = (
            df[column].to_numpy() - fit.predictions[name].reshape(100, -1).T
            for column, name in (("y", "outcome"), ("dose", "treatment"), ("z", "instrument"))
        )
        psi = z * (y - grid[:, :, None] * d)
        statistic = np.median(psi.sum(axis=2) ** 2 / (psi**2).sum(axis=2), axis=1)
        pieces = fit.robust_set(0.9)
        inside = ((pieces.lower.to_numpy() <= grid) & (grid <= pieces.upper.to_numpy())).any(axis=1)
        assert np.array_equal(inside, statistic <= stats.chi2.ppf(0.9, 1))
        shapes.add((len(pieces), bool(np.isinf(pieces.lower[0]))))
    assert shapes >= {(1, False), (2, True), (1, True)}
