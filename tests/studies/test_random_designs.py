"""The library on a few random designs, and the generator against an oracle.

Every threshold is a quantile of the law that a correct method would have, so that it fails a check about
once in 1,000 sets of seeds. To debug one: python -m momentforest.studies.designs --show SEED
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from momentforest.studies.designs.case import Case
from momentforest.studies.designs.features import FEATURES, draw_features, is_linear
from momentforest.studies.designs.fits import FITS, Fit
from momentforest.studies.designs.law import draw_rows
from momentforest.studies.designs.measures import answers
from momentforest.studies.designs.questions import QUESTIONS
from momentforest.studies.designs.summary import FAR, judged, rates

pytestmark = pytest.mark.xdist_group("random_designs")

SEEDS, CHANCE = range(18), 0.001
SHOWN = ["seed", "fit", "question", "estimate", "se", "truth", "z"]


@pytest.fixture(scope="module")
def lines():
    """DML is slow, so it has every third design."""
    quick = ["oracle", "forest", "tree", "pooled"]
    return judged(pd.concat([answers(Case(seed), quick + ["dml"] * (seed % 3 == 0)) for seed in SEEDS]))


@pytest.fixture(params=["oracle", "library"])
def part(request, lines):
    return lines[(lines.estimator == "oracle") == (request.param == "oracle")]


def test_nothing_crashes(lines):
    assert lines[lines.crashed].groupby("seed").crash.first().to_dict() == {}


def test_few_designs_are_warned_or_refused(lines):
    told = lines[lines.headline].groupby("seed").told.any()
    assert told.sum() <= stats.binom.isf(CHANCE, len(told), 0.2), told.index[told].tolist()


def test_intervals_cover(part):
    """A design's share of misses varies no more than one interval's miss, however its lines correlate."""
    misses = part.groupby(["seed", "fit", "question"]).miss.mean().groupby("seed").mean().dropna()
    assert misses.sum() <= stats.binom.isf(CHANCE, len(misses), 0.05), misses.round(2).to_dict()


def test_no_answer_is_silently_far(part):
    """By Bonferroni's bound. Some terms rest on few clusters, hence a t law."""
    far = part[part.z.abs() > stats.t.isf(CHANCE / 2 / part.z.count(), 50)]
    assert far.empty, far[SHOWN].to_string()


def test_headlines_are_seldom_far(part):
    stated = part[part.headline & part.z.notna()]
    far = stated[stated.z.abs() > FAR]
    assert far.seed.nunique() <= stats.binom.isf(CHANCE, len(stated), 2 * stats.norm.sf(FAR)), far[
        SHOWN
    ].to_string()


def test_standard_errors_match_the_spread(part):
    """A design's mean square of z varies no more than a chi-square of one degree of freedom."""
    squares = (part.z**2).groupby(part.seed).mean().dropna()
    least, most = stats.chi2.ppf([CHANCE / 2, 1 - CHANCE / 2], len(squares))
    assert least < squares.sum() < most, squares.round(1).to_dict()


@pytest.mark.parametrize("seed", [seed for seed in range(40) if is_linear(draw_features(seed))])
def test_weighting_the_outcome_finds_the_effect_that_is_claimed(seed):
    """The oracle's scores hold the claimed effect, so this uses the outcome and the true chances alone."""
    features, rng = draw_features(seed, observed="whole", response="straight"), np.random.default_rng(seed)
    samples = [draw_rows(features, rng) for _ in range(30)]
    errors = [np.average(r["riesz"] * r["y"][:, None] - r["effect"], 0, r["weight"]) for r in samples]
    assert stats.ttest_1samp(errors, 0).pvalue.min() > CHANCE / 100


def test_the_true_areas_are_those_of_a_uniform_priority():
    """Half the rows gain 2 more than the rest, and their priority is uniform on (0, 2) against (-1, 1)."""
    case = Case(0, model="two arms", effect="group", weights="none", frequencies="no")
    shares = (np.arange(10_000) + 0.5) / 10_000
    curve = np.clip(np.minimum(shares, 1 - shares), 0, 0.25) / shares
    assert QUESTIONS["autoc"].truth(case, None) == pytest.approx(curve.mean(), abs=0.01)
    assert QUESTIONS["qini"].truth(case, None) == pytest.approx((shares * curve).mean(), abs=0.005)


def test_a_seed_fixes_its_design_and_every_feature_varies():
    pd.testing.assert_frame_equal(Case(3).data, Case(3).data)
    drawn = pd.DataFrame(map(draw_features, range(100)))
    assert list(drawn) == list(FEATURES) and (drawn.nunique() > 1).all()
    with pytest.raises(ValueError, match="assignment must be one of"):
        draw_features(0, model="dose", assignment="known")


def test_counted_rows_stand_for_the_whole_sample():
    case = Case(0, blocks="none", level="row", clusters="none", frequencies="yes")
    assert len(case.data) < case.data[case.design["frequency"]].sum() == len(case.rows["y"])


def test_a_crash_is_kept_and_is_no_refusal(monkeypatch):
    monkeypatch.setitem(FITS, "pooled", Fit("pooled", lambda case: 1 / 0, FITS["pooled"].questions))
    overall = rates(answers(Case(0, model="two arms"), ["pooled"])).iloc[0]
    assert (overall.crashed, overall.told_any, overall.intervals) == (1, 0, 0)
