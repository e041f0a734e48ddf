import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

import momentforest as mf
from momentforest.data.design import Design
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import solve_means
from momentforest.resampling import Scheme, as_scheme

X = ["x1", "x2"]
NAMES = ["efron", "bayesian", "gamma", "double", "jackknife"]


class Recorded(Scheme):
    """A user's scheme, which keeps the weights that it hands out."""

    def __init__(self, name):
        self.scheme, self.given = as_scheme(name), []

    def c(self, n):
        return self.scheme.c(n)

    def draws(self, n, size, rng):
        self.given.append(self.scheme.draws(n, size, rng))
        return self.given[-1]


def row_weights(scheme, folds, units):
    """The recorded weights by row. Units take them in the order of their folds, then of their labels."""
    position = pd.DataFrame({"fold": folds, "unit": units}).groupby(["fold", "unit"]).ngroup().to_numpy()
    return np.hstack(scheme.given)[:, position], position


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    name=st.sampled_from(NAMES),
    treatments=st.sampled_from([["dose"], ["dose", "x2"]]),
    solve=st.sampled_from(["per_fold", "pooled"]),
    n=st.integers(150, 200),
    within=st.booleans(),
    clustered=st.booleans(),
    seed=st.integers(0, 999),
)
def test_the_bootstrap_equals_a_plain_loop(simulate, name, treatments, solve, n, within, clustered, seed):
    df, scheme = simulate(n, seed), Recorded(name)
    fit = mf.DML(mf.PLR("y", treatments), n_folds=3, solve=solve, seed=seed).fit(
        df, "w", "site" if clustered else None
    )
    boot = fit.bootstrap(scheme, n_draws=4, within_folds=within, seed=seed)
    v = df[treatments].to_numpy() - fit.predictions["treatment"].reshape(n, -1)
    u, w = df.y.to_numpy() - fit.predictions["outcome"], df.w.to_numpy()
    folds = [fit.folds == k for k in range(3)] if solve == "per_fold" else [np.ones(n, bool)]
    weights, units = row_weights(scheme, fit.folds, df.site if clustered else df.index)
    assert len(scheme.given) == (3 if within else 1)
    for draw, big_w in enumerate(weights):
        weighted = v.T * w * big_w
        theta = np.mean(
            [np.linalg.solve(weighted[:, f] @ v[f], weighted[:, f] @ u[f]) for f in folds], axis=0
        )
        psi, meat = v * (w * (u - v @ theta))[:, None], 0
        for unit in range(units.max() + 1):
            total = psi[units == unit].sum(axis=0)
            meat = meat + big_w[units == unit][0] * np.outer(total, total)
        bread = np.linalg.inv(weighted @ v)
        assert boot.draws.iloc[draw].to_numpy() == pytest.approx(theta, rel=1e-9)
        assert boot.t[draw] == pytest.approx(
            (theta - fit.estimate) / boot.c / np.sqrt(np.diag(bread @ meat @ bread))
        )


@pytest.mark.parametrize("name", NAMES)
def test_the_quantile_bootstrap_equals_a_search_over_every_outcome(df, name):
    fit = mf.DML(mf.QTE("y", "d", X, [0.3, 0.5], clip=0), LinearRegression(), 2, solve="per_fold").fit(
        df, "w", "site", predictions={"treatment": 0.4}
    )
    draws = fit.bootstrap(scheme := Recorded(name), n_draws=2).draws.to_numpy()
    y = df.y.to_numpy()

    def quantile(arm, column, weights):
        g, inverse = fit.predictions[f"outcome_{arm}"][:, column], (df.d.to_numpy() == arm) / (0.6, 0.4)[arm]
        psi = inverse * ((y <= y[:, None]) - g) + g - (0.3, 0.5)[column]
        return y[psi @ weights >= 0].min()

    for draw, weights in zip(
        draws, row_weights(scheme, fit.folds, df.site)[0] * df.w.to_numpy(), strict=True
    ):
        by_fold = [weights * (fit.folds == k) for k in range(2)]
        effects = [np.mean([quantile(1, j, w) - quantile(0, j, w) for w in by_fold]) for j in range(2)]
        assert draw == pytest.approx(effects)


@pytest.mark.parametrize("name", NAMES)
def test_every_interval_divides_by_c(df, name):
    fit = mf.DML(mf.PLR("y", "dose", X), LinearRegression()).fit(df)
    boot, wald = fit.bootstrap(name, n_draws=1500), fit.tidy().iloc[0]
    assert boot.draws["dose"].std() == pytest.approx(boot.c * wald.se, rel=0.08)
    for method in ("percentile", "basic", "studentized", "normal"):
        row = boot.tidy(method=method).iloc[0]
        assert row.upper - row.lower == pytest.approx(wald.upper - wald.lower, rel=0.1)


def test_simultaneous_bands_are_wider_than_pointwise_and_near_sidaks():
    solution = solve_means(
        RowScores(tuple("abcdef"), np.random.default_rng(0).normal(size=(500, 6)), Design(np.ones(500)))
    )
    for method in ("normal", "studentized"):
        table = solution.bootstrap().tidy(method=method, simultaneous=True)
        assert ((table.upper - table.estimate) / table.se).to_numpy() == pytest.approx(2.63, abs=0.12)


def test_a_fold_without_treated_weight_is_left_out_and_counted(df):
    df["d"] = (df.index < 6) * 1
    fit = mf.DML(mf.IRM("y", "d", effect="treated", clip=0.001), n_folds=3).fit(df)
    with pytest.warns(mf.DataWarning, match="left out of its draw's mean"):
        boot = fit.bootstrap(scheme := Recorded("jackknife"), n_draws=120)
    treated_weight = row_weights(scheme, fit.folds, df.index)[0][:, :6] @ np.eye(3)[fit.folds[:6]]
    assert boot.n_unidentified == (treated_weight == 0).sum() > 0
    assert (boot.draws.d[(treated_weight == 0).all(axis=1)] == fit.estimate[0]).all()
    assert np.isfinite(boot.draws).all(axis=None) and not np.isnan(boot.t).any()


def test_memory_does_not_grow_with_rows_times_draws():
    solution = solve_means(
        RowScores(("mean",), np.random.default_rng(0).normal(size=(20_000, 1)), Design(np.ones(20_000)))
    )
    tracemalloc.start()
    solution.bootstrap(n_draws=1500, n_jobs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 1500 * 8 / 10


@pytest.mark.parametrize(
    "score", [mf.IIVM("y", "d", X, "z"), mf.PLR("y", ["d", "dose"], X), mf.QTE("y", "d", X)]
)
@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_saved_results_give_the_same_numbers(df, tmp_path, score):
    fit = mf.DML(score, LinearRegression()).fit(df, cluster="site")
    boot = fit.bootstrap(mf.Gamma(2), n_draws=50)
    mf.save([fit, boot], tmp_path / "results.mf")
    loaded, loaded_boot = mf.load(tmp_path / "results.mf")
    assert (repr(loaded), repr(loaded_boot)) == (repr(fit), repr(boot))
    assert loaded.bootstrap(mf.Gamma(2), n_draws=50).draws.equals(boot.draws)


def test_a_later_job_bootstraps_without_scikit_learn(df, tmp_path):
    fit = mf.DML(mf.PLR("y", "d", X), LinearRegression()).fit(df)
    fit.save(tmp_path / "fit.mf")
    code = "import sys, momentforest as mf; boot = mf.load('fit.mf').bootstrap(n_draws=9); "
    code += "print(boot.draws.d[8], 'sklearn' in sys.modules)"
    output = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert output.stdout.split() == [str(fit.bootstrap(n_draws=9).draws.d[8]), "False"]


def test_too_few_draws_for_the_level_are_flagged(df):
    with pytest.warns(mf.DataWarning, match="too few"):
        mf.DML(mf.PLR("y", "d")).fit(df).bootstrap(n_draws=99).tidy(level=0.99)


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_small_and_barely_identified_folds_are_flagged(df):
    fit = mf.DML(mf.PLR("y", "dose")).fit(df, cluster=df.index // 10)
    with pytest.warns(mf.DataWarning, match="only 8 rows or clusters"):
        fit.bootstrap(n_draws=50)
    # The first stage is strong overall, and almost nothing in the first fold.
    folds, z = df.index % 4, df.x1.to_numpy()
    dose = np.where(
        folds == 0, 0.002 * z + df.x2 - z * (df.x2 @ (z * (folds == 0))) / (z**2 @ (folds == 0)), z
    )
    known = {"outcome": 0, "treatment": 0, "instrument": 0}
    with pytest.warns(mf.DataWarning, match="solutions for 'dose' are unsteady"):
        fit = mf.DML(mf.PLIV("y", "dose", instrument="x1"), solve="per_fold").fit(
            df.assign(dose=dose), folds=folds, predictions=known
        )
    fit = fit.dml.fit(df.assign(dose=dose + 0.2 * z), folds=folds, predictions=known)
    with pytest.warns(mf.DataWarning, match="barely identified"):
        fit.bootstrap()
