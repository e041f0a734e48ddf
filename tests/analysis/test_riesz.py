"""Calibrated weights, against estimators that are written out by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from momentforest.analysis.riesz import arms_within, doses_within
from momentforest.data.design import Design


def weigh(arms, target, *factors):
    chance = np.tile(np.bincount(arms) / len(arms), (len(arms), 1))
    return arms_within(arms, chance, target, 0.05 * chance[0], factors, Design(np.ones(len(arms))))


@pytest.mark.parametrize("target", ["all", "treated", "untreated"])
def test_blocks_count_by_their_members(target):
    rng = np.random.default_rng(0)
    arms = [
        np.r_[0, 1, 2, rng.choice(3, size, p=rng.dirichlet([1, 1, 1]))] for size in rng.integers(9, size=40)
    ]
    df = pd.DataFrame({"w": np.concatenate(arms), "block": np.repeat(np.arange(40), list(map(len, arms)))})
    df["y"] = rng.normal(size=len(df)) + df["block"]
    (riesz, members, *_), notes = weigh(df["w"].to_numpy(), target, df["block"].to_numpy())
    means, counts = (df.groupby(["block", "w"])["y"].agg(each).unstack() for each in ("mean", "size"))
    for arm in (1, 2):
        sizes = {"all": counts.sum(axis=1), "treated": counts[arm], "untreated": counts[0]}[target]
        by_hand = np.average(means[arm] - means[0], weights=sizes)
        assert riesz[:, arm - 1] @ df["y"] / members[:, arm - 1].sum() == pytest.approx(by_hand)
    assert not notes


def test_the_treated_in_a_staggered_panel_get_the_imputation_estimator():
    rng = np.random.default_rng(1)
    unit, year = np.divmod(np.arange(360), 6)
    df = pd.DataFrame({"unit": unit, "year": year, "w": 1 * (year >= rng.choice([1, 3, 4, 9], 60)[unit])})
    df["y"] = rng.normal(size=360) + df["w"] * year
    imputed = smf.ols("y ~ C(unit) + C(year)", df[df["w"] == 0]).fit().predict(df)
    (riesz, *_), notes = weigh(df["w"].to_numpy(), "treated", unit, year)
    assert riesz[:, 0] @ df["y"] / df["w"].sum() == pytest.approx((df["y"] - imputed)[df["w"] == 1].mean())
    assert not notes
    assert [each.kind for each in weigh(df["w"].to_numpy(), "all", unit, year)[1]] == ["estimand"]


def test_a_dose_gives_the_mean_of_the_blocks_own_slopes():
    rng, block = np.random.default_rng(2), np.arange(600) // 12
    dose = rng.normal(size=600) * rng.uniform(0.5, 2, 50)[block] + block
    y, within = rng.normal(size=600) + dose * block, dose - np.bincount(block, dose)[block] / 12
    riesz, notes = doses_within(within[:, None], within[:, None], dose[:, None], [block], np.ones(600))
    slopes = [np.polyfit(dose[block == each], y[block == each], 1)[0] for each in range(50)]
    assert riesz[:, 0] @ y / 600 == pytest.approx(np.mean(slopes)) and not notes


def test_blocks_with_one_arm_are_excused_only_by_chance():
    rng, home = np.random.default_rng(3), np.arange(3000) // 3
    assert not weigh(1 * (rng.random(3000) < 0.4), "all", home)[1]
    assert weigh(1 * (rng.random(3000) < rng.choice([0.1, 0.7], 1000)[home]), "all", home)[1]
    assert weigh(1 * (np.arange(3000) % 3 == 0) * (home < 900), "all", home)[1]
