"""Conditional quantile effects against statsmodels, linear programming and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore:Poor overlap")


def simulated(seed, n, quantile=0.5, dose=False):
    """x and c confound. The noise is skewed, and the treatment widens it where x is positive."""
    rng = np.random.default_rng(seed)
    x, c, luck = rng.uniform(-1, 1, n), rng.normal(size=n), rng.uniform(size=n)
    w = luck + 0.3 * (x + 1) if dose else 1 * (luck < 1 / (1 + np.exp(-x - 0.5 * c)))
    y = 2 * x + c + w * (1 + x) + (1 + 0.4 * np.tanh(c) + (x > 0) * w) * rng.exponential(size=n)
    effect = 1 + x + (x > 0) * stats.expon.ppf(quantile)
    return pd.DataFrame({"y": y, "w": w, "x": x, "c": c, "high": x > 0, "effect": effect})


def forest(quantile):
    return mf.MomentForest(
        mf.Quantile("y", "w", ["c"], quantile=quantile), ["x", "high"], n_trees=40, n_jobs=1
    )


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])
def test_the_pooled_fit_is_quantile_regression(quantile):
    import statsmodels.formula.api as smf

    rng = np.random.default_rng(0)
    n = 9009  # no arm or site has a whole number of rows below the quantile, so the solution is unique
    df = pd.DataFrame({"c": rng.normal(size=n), "w": np.resize(["control", "a", "b"], n)})
    df["site"] = np.resize(list("pqrstuv"), n)
    df["y"] = df.c + (df.w == "a") + (df.site == "p") + rng.normal(size=n)
    ours = mf.Quantile("y", "w", ["c", "site"], quantile=quantile).fit(df).tidy()
    peer = smf.quantreg("y ~ C(w, Treatment('control')) + c + site", df).fit(
        quantile, p_tol=1e-8, max_iter=5000
    )
    np.testing.assert_allclose(ours.estimate, peer.params.iloc[1:3], atol=1e-4)
    np.testing.assert_allclose(ours.se, peer.bse.iloc[1:3], rtol=0.2)


def test_weights_frequencies_and_clusters_in_the_pooled_fit():
    from sklearn.linear_model import QuantileRegressor

    df = simulated(1, 400).assign(count=lambda df: 1 + df.index % 3)
    model = mf.Quantile("y", "w", ["c", "x"], quantile=0.7)
    peer = QuantileRegressor(quantile=0.7, alpha=0).fit(df[["w", "c", "x"]], df.y, df["count"])
    weighted, copies = model.fit(df, weights="count").tidy(), df.loc[df.index.repeat(df["count"])]
    assert weighted.estimate[0] == pytest.approx(peer.coef_[0])
    pd.testing.assert_frame_equal(model.fit(df, frequency="count").tidy(), model.fit(copies).tidy())
    single = simulated(1, 8000).reset_index()
    doubled = model.fit(pd.concat([single, single]), cluster="index")
    assert doubled.tidy().se[0] == pytest.approx(model.fit(single).tidy().se[0], rel=0.1)


@pytest.mark.parametrize(("quantile", "dose"), [(0.1, False), (0.9, False), (0.5, True)])
def test_a_forest_recovers_the_effects_under_confounding(quantile, dose):
    df = simulated(2, 4000, quantile, dose).eval("weight = 1 + high")
    fit = forest(quantile).fit(df, weights="weight")
    table = pd.concat([fit.average().tidy(), fit.average(by="high").tidy()])
    truths = np.r_[np.average(df.effect, weights=df.weight), df.groupby("high").effect.mean()]
    assert (np.abs(table.estimate - truths) < 3 * table.se).all()
    assert np.sqrt(np.mean((fit.predict(df).w - df.effect) ** 2)) < 0.4 * df.effect.std()


def test_a_trials_average_has_the_efficient_standard_error(tmp_path):
    rng = np.random.default_rng(3)
    df = pd.DataFrame({"x": rng.normal(size=4000), "w": rng.integers(2, size=4000)})
    df["y"] = 3 * df.x + (1 + df.w) * rng.normal(size=4000)
    fit = mf.MomentForest(mf.Quantile("y", "w", quantile=0.75), ["x"], n_trees=40, n_jobs=1).fit(df)
    efficient = np.sqrt(0.75 * 0.25 * (1 + 4) / 2000) / stats.norm.pdf(stats.norm.ppf(0.75))
    assert fit.average().se[0] == pytest.approx(efficient, rel=0.12)
    fit.save(tmp_path / "fit.mf")
    pd.testing.assert_frame_equal(mf.load(tmp_path / "fit.mf").average().tidy(), fit.average().tidy())


def test_a_discrete_outcome_is_refused_or_doubted():
    df = simulated(4, 1500)
    for outcome in (1 * (df.y > 1), df.y.clip(lower=df.y.quantile(0.9))):
        with pytest.raises(mf.InputError, match="no spread around"):
            mf.Quantile("y", "w").fit(df.assign(y=outcome))
    with pytest.warns(mf.DataWarning, match="discrete"):
        assert "unsteady" in [each.kind for each in forest(0.5).fit(df.round({"y": 0})).average().cautions]
    with pytest.warns(mf.DataWarning, match="lie beyond the 0.99 quantile"):
        mf.Quantile("y", "w", quantile=0.99).fit(df)
    with pytest.raises(mf.InputError, match="quantile"):
        mf.Quantile("y", "w", quantile=50)
