"""Anticipation, and the means of Callaway and Sant'Anna, against their formulas and the jackknife."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")


def fit(df, weights=None, **options):
    return mf.DML(mf.DiD("y", "w", "id", "year", **options), n_jobs=1).fit(df, weights)


def by_hand(y, cohort, size):
    """From (units, years) outcomes, against the never treated: three overall effects, then each period's."""
    cells = []
    for g in np.unique(cohort[cohort > 0]):
        for t in range(g, y.shape[1] + 1):
            change = y[:, t - 1] - y[:, g - 2]
            own, never = (np.average(change[cohort == c], weights=size[cohort == c]) for c in (g, 0))
            cells.append((g, t, own - never, size[cohort == g].sum()))
    g, t, effect, weight = np.transpose(cells)

    def means(keys):
        return [np.average(effect[keys == key], weights=weight[keys == key]) for key in np.unique(keys)]

    cohorts = np.average(means(g), weights=[weight[g == key][0] for key in np.unique(g)])
    return np.r_[np.average(effect, weights=weight), cohorts, np.mean(means(t - g)), means(t), means(t - g)]


@pytest.fixture(scope="module")
def jackknifed():
    df = staggered(1, n=160, periods=6, growth=2.0, serial=0.5)
    df["size"] = np.random.default_rng(0).uniform(0.5, 2, 160)[df.id]
    parts = df.y.to_numpy().reshape(160, 6), df.cohort.to_numpy()[::6], df["size"].to_numpy()[::6]
    left = np.array([by_hand(*(np.delete(part, unit, axis=0) for part in parts)) for unit in range(160)])
    return fit(df, "size", comparison="never_treated"), by_hand(*parts), 159 * np.cov(left.T, bias=True)


def test_aggregates_and_their_errors_count_the_estimated_weights(jackknifed):
    result, expected, covariance = jackknifed
    overall = [result.overall(each).tidy() for each in ("rows", "cohorts", "event_times")]
    table = pd.concat(
        [*overall, result.by_period().tidy(), result.event_study().tidy().query("event_time >= 0")]
    )
    np.testing.assert_allclose(table.estimate, expected)
    np.testing.assert_allclose(table.se, np.sqrt(np.diag(covariance)), rtol=0.03)
    pd.testing.assert_frame_equal(result.overall().tidy(), result.tidy())
    assert result.overall("event_times").bootstrap().tidy().se[0] == pytest.approx(table.se.iloc[2], rel=0.06)
    with pytest.raises(mf.InputError, match="weighting"):
        result.overall("groups")


def test_the_event_studys_covariance_is_the_jackknifes(jackknifed):
    result, _, covariance = jackknifed
    study = result.event_study()
    np.testing.assert_allclose(np.diag(study.covariance), study.se**2)
    np.testing.assert_allclose(study.covariance[-4:, -4:], covariance[-4:, -4:], rtol=0.07)


@pytest.mark.parametrize("comparison", ["not_yet_treated", "never_treated"])
def test_anticipation_is_earlier_adoption_whose_first_period_is_not_counted(comparison, tmp_path):
    df = staggered(2, n=150)
    df["y"] += 2.0 * (df.year == df.cohort - 1)
    result = fit(df, anticipation=1, comparison=comparison)
    earlier = fit(df.assign(w=(df.cohort > 0) & (df.year >= df.cohort - 1)), comparison=comparison)
    study, shifted = result.event_study(), earlier.event_study().tidy()
    np.testing.assert_array_equal(study.tidy().event_time, shifted.event_time - 1)
    np.testing.assert_allclose(study.tidy()[["estimate", "se"]], shifted[["estimate", "se"]])
    assert study.pretrend_test().statistic[0] == pytest.approx(
        earlier.event_study().pretrend_test().statistic[0]
    )
    truth = df.effect[df.w == 1].mean()
    assert abs(result.estimate[0] - truth) < 3 * result.se[0] < truth - fit(df).estimate[0]
    study.save(tmp_path / "study.mf")
    assert mf.load(tmp_path / "study.mf").anticipation == 1
    (reference,) = (
        line for line in mf.plot.event_study(study).axes[0].lines if line.get_label() == "Reference"
    )
    assert list(reference.get_xdata()) == [-2]


def test_a_cohort_that_anticipates_from_the_start_is_left_out():
    with pytest.warns(mf.DataWarning, match="before the periods of anticipation"):
        result = fit(staggered(3, n=60), anticipation=2)
    assert result.by_cohort().tidy().cohort.tolist() == [5, 7]
