"""Step-down p-values, against plain loops, known laws and simulated nulls."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import momentforest as mf
from momentforest.analysis.comparisons import holm
from momentforest.resampling.stepdown import stepdown

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
OUTCOMES = list("abcde")


def trial(n=600, seed=0, effects=(0.5, 0.25, 0.2, 0.1, 0)):
    rng = np.random.default_rng(seed)
    w = rng.integers(0, 2, n)
    y = rng.normal(size=(n, 1)) + 0.7 * rng.normal(size=(n, 5)) + np.outer(w, effects)
    return pd.DataFrame(y, columns=OUTCOMES).assign(w=w, school=np.arange(n) % 12)


def test_equals_brute_force():
    rng = np.random.default_rng(0)
    t = rng.standard_t(3, size=(200, 1)) + rng.normal(size=(200, 6)) * np.arange(1, 7)
    p = np.array([30, 1, 8, 8, 120, 3]) / 200
    drawn = np.array([[np.mean(abs(t[:, k]) >= abs(t[b, k])) for k in range(6)] for b in range(200)])
    chances = [np.mean(drawn[:, p >= own].min(axis=1) <= own) for own in p]
    expected = [max(chance for chance, other in zip(chances, p, strict=True) if other <= own) for own in p]
    np.testing.assert_allclose(stepdown(p, t, t), expected)


def test_independent_terms_give_sidak_and_identical_ones_cost_nothing():
    t, p = np.random.default_rng(0).normal(size=(20_000, 4)), np.array([1e-7, 0.01, 0.03, 0.2])
    np.testing.assert_allclose(stepdown(p, t, t), 1 - (1 - p) ** np.array([4, 3, 2, 1]), rtol=0.02)
    np.testing.assert_allclose(stepdown(p, t[:, [0] * 4], t), p)


@pytest.mark.parametrize("scheme", ["efron", "bayesian", "gamma", "double", "jackknife"])
def test_in_a_large_sample_every_scheme_gives_the_largest_t_of_the_normal_law(scheme):
    fit = mf.Treatment(OUTCOMES, "w").fit(trial())
    table, wald = fit.bootstrap(scheme, 3000, n_jobs=1).tidy(adjust="stepdown"), fit.tidy()
    z = abs(wald["estimate"] / wald["se"]).to_numpy()
    normal = stats.multivariate_normal(cov=fit.covariance).rvs(50_000, 0) / wald["se"].to_numpy()
    chances = np.array([np.mean(abs(normal[:, z <= own]).max(axis=1) >= own) for own in z])
    np.testing.assert_allclose(table["p_adjusted"], [chances[z >= own].max() for own in z], atol=0.04)
    assert (table["p_adjusted"] >= np.maximum(table["p_value"], wald["p_value"])).all()


def test_a_pooled_bootstrap_counts_frequencies_and_survives_saving(tmp_path):
    data, model = trial(100).assign(count=np.arange(100) % 3 + 1), mf.Treatment(OUTCOMES, "w")
    model.fit(data, frequency="count").save(tmp_path / "fit.mf")
    counted = mf.load(tmp_path / "fit.mf").bootstrap(n_draws=200)
    repeated = model.fit(data.loc[data.index.repeat(data["count"])]).bootstrap(n_draws=200)
    np.testing.assert_allclose(counted.t, repeated.t, atol=1e-9)
    with pytest.raises(mf.InputError, match="keeps no row's influence"):
        model.fit(data).derive(twice=lambda b: 2 * b["a:w"]).bootstrap()


def test_blank_constant_and_tiny_groups_do_not_spoil_the_others():
    data = trial(900).assign(x=np.arange(900) % 7, village=np.arange(900) // 6)
    data["group"] = np.select([data["village"] < 1, data["village"] < 4], ["one", "three"], "many")
    fit = mf.DML(mf.IRM("a", "w", []), n_jobs=1).fit(data, cluster="village")
    draws = fit.average("group").bootstrap(n_draws=500, n_jobs=1)
    table = draws.tidy(adjust="stepdown").set_index("group")
    assert np.isnan(table["p_adjusted"]["one"]) and table["p_adjusted"]["many"] < 0.01
    assert "few_units" in [each.kind for each in draws.cautions]
    constant = mf.Treatment(["c", "k"], "w").fit(data.assign(k=1.0)).bootstrap(n_draws=500, n_jobs=1)
    assert constant.tidy(adjust="stepdown")["p_adjusted"][1] == 1
    with pytest.raises(mf.InputError, match="stepdown"):
        draws.tidy(adjust="holm")


def test_few_clusters_keep_their_t_distribution():
    fit = mf.Treatment(OUTCOMES, "w").fit(trial(), cluster="school")
    p = fit.tidy()["p_value"].to_numpy()
    table = fit.bootstrap(n_jobs=1).tidy(method="normal", adjust="stepdown")
    assert table["p_adjusted"].between(p, np.maximum(holm(p), table["p_value"]) + 1e-12).all()


def test_the_family_wise_error_rate_is_held():
    model, false = mf.Treatment(OUTCOMES, "w"), []
    for seed in range(200):
        draws = model.fit(trial(150, seed, (2, 0, 0, 0, 0))).bootstrap(n_draws=200, seed=seed, n_jobs=1)
        false.append(draws.tidy(adjust="stepdown")["p_adjusted"][1:].min() < 0.2)
    assert abs(np.mean(false) - 0.2) < 3 * np.sqrt(0.2 * 0.8 / 200)


def test_two_way_clusters_get_holms_adjustment():
    fit = mf.Treatment(OUTCOMES, "w").fit(trial().assign(day=np.arange(600) // 20), cluster=["school", "day"])
    table = fit.bootstrap(n_jobs=1).tidy(method="normal", adjust="stepdown")
    assert (table["p_adjusted"] >= holm(fit.tidy()["p_value"].to_numpy()) - 1e-12).all()
