import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import momentforest as mf
from momentforest.resampling import as_scheme

STATED_C2 = [
    (mf.Efron(), 1),
    (mf.Bayesian(), 1),
    (mf.Gamma(), 1 / 4),
    (mf.Gamma(0.5), 2),
    (mf.Multiplier("lognorm", {"s": 0.5}), np.expm1(0.25)),
    (mf.Multiplier(stats.uniform(1, 2)), 1 / 12),
    (mf.Multiplier(stats.rv_discrete(values=([1, 3], [0.5, 0.5]))), 1 / 4),
    (mf.Double(), 2),
    (mf.Jackknife(), 1),
    (mf.Jackknife(0.2), 1 / 4),
]
SCHEMES = [scheme for scheme, _ in STATED_C2]


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.sampled_from(SCHEMES), st.integers(2, 60) | st.integers(490, 5000), st.integers(0, 2**32))
def test_weights_are_non_negative_sum_to_n_and_follow_the_seed(scheme, n, seed):
    weights = scheme.draw(n, np.random.default_rng(seed))
    assert weights.shape == (n,) and weights.dtype == np.float64
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(n)
    assert np.array_equal(weights, scheme.draw(n, np.random.default_rng(seed)))


@pytest.mark.parametrize(("scheme", "c2"), STATED_C2)
@pytest.mark.parametrize(("n", "size"), [(1000, 200), (20_000, 10)])
def test_c_is_the_stated_constant_and_the_weights_spread(scheme, c2, n, size):
    assert scheme.c(n) ** 2 == pytest.approx(c2)
    assert np.mean((scheme.draws(n, size, np.random.default_rng(0)) - 1) ** 2) == pytest.approx(c2, rel=0.03)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_position_or_pair_is_special(scheme):
    weights = scheme.draws(5, 20_000, np.random.default_rng(1))
    assert weights.mean(axis=0) == pytest.approx(1, abs=0.04)
    assert np.corrcoef(weights.T)[np.triu_indices(5, 1)] == pytest.approx(-1 / 4, abs=0.03)


@pytest.mark.parametrize("n", [499, 500, 50_000])
def test_efron_is_multinomial_by_either_algorithm(n):
    weights = mf.Efron().draws(n, 5_000_000 // n, np.random.default_rng(2))
    assert (weights.sum(axis=1) == n).all()
    observed = np.bincount(np.minimum(weights, 7).astype(int).ravel())
    chances = [*stats.binom.pmf(range(7), n, 1 / n), stats.binom.sf(6, n, 1 / n)]
    assert stats.chisquare(observed, weights.size * np.array(chances)).pvalue > 0.001
    first_half = weights[:, : n // 2].sum(axis=1)
    assert first_half.var() == pytest.approx(n / 4, rel=4 * np.sqrt(2 / len(weights)))


def test_jackknife_deletes_exactly_h():
    assert sorted(mf.Jackknife(h=3).draw(5, np.random.default_rng(0))) == [0, 0, 0, 2.5, 2.5]


def test_schemes_survive_saving(tmp_path):
    named = [scheme for scheme in SCHEMES if isinstance(getattr(scheme, "distribution", ""), str)]
    mf.save(named, tmp_path / "schemes")
    assert mf.load(tmp_path / "schemes") == named


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: as_scheme("efrom"), "Did you mean 'efron'"),
        (lambda: mf.Gamma(0), "shape"),
        (lambda: mf.Jackknife(1), "share"),
        (lambda: mf.Jackknife(h=5).c(5), "cannot delete 5 of 5"),
        (lambda: mf.Multiplier("norm"), "must be positive"),
        (lambda: mf.Multiplier("pareto", {"b": 1.5}), "finite variance"),
        (lambda: mf.Multiplier("lognorm"), "with its parameters"),
    ],
)
def test_bad_schemes_are_refused(make, message):
    with pytest.raises(mf.InputError, match=message):
        make()
