"""With known probabilities, pooled fits and leaves give the mean effect, whatever the fixed effects."""

import numpy as np
import pandas as pd
import pytest

import momentforest as mf

#: The blocks' sizes, and the design's features.
DESIGNS = {
    "households": ([2, 3, 4, 5], ""),
    "singletons": ([1, 1, 2, 8], "weights"),
    "crossed": ([2, 3, 4, 5], "crossed text"),
    "arms": ([2, 3, 4, 5], "arms"),
    "pairs": ([2], "fixed text"),
    "weighted_pairs": ([2], "fixed weights"),
    "unequal_blocks": ([2, 4, 20], "fixed crossed"),
    "weighted_blocks": ([10], "fixed weights"),
    "large_blocks": ([300], "fixed weights"),
    "paired_clusters": ([2], "fixed clusters"),
}


def draw(name, n, seed=0):
    """The table, whose `effect` is that of the first arm, the model, and the arguments of `fit`."""
    rng, (sizes, features) = np.random.default_rng(seed), DESIGNS[name]
    sizes = np.tile(sizes, n // sum(sizes))
    block = np.repeat(np.arange(len(sizes)), sizes)
    n = len(block)
    risk, side = rng.integers(2, size=(2, n))
    e = np.where(risk, 0.5, 0.1)
    w = rng.random(n) < e
    if "fixed" in features:
        shares = np.where((sizes >= 10) & (rng.random(len(sizes)) < 0.5), 0.1, 0.5)
        e = shares[block]
        w = np.concatenate([rng.permutation(m) < round(m * p) for m, p in zip(sizes, shares, strict=True)])
    df = pd.DataFrame({"block": block, "side": side, "e": e, "w": 1 * w, "x": rng.normal(size=n), "s": 1.0})
    df["effect"] = 2 * (e > 0.3) + (sizes[block] > 3) + risk + 3 * side
    df["wave"], df["sex"] = rng.integers(30, size=n), rng.choice(["f", "m"], n)
    df["y"] = df.effect * w + 2 * rng.normal(size=len(sizes))[block] + 2 * risk + rng.normal(size=n)
    controls, factors, known, design = [], ["block"], "e", {"weights": "s"}
    if "weights" in features:
        df["s"] = np.where(risk, 4.0, 1.0)
    if "crossed" in features:
        factors, df["y"] = ["block", "wave"], df.y + np.sin(df.wave)
    if "text" in features:
        controls, df["y"] = ["sex", "x"], df.y + 2 * (df.sex == "f") + df.x
    if "arms" in features:
        df["w"], df["e2"] = np.where(w, "a", rng.choice(["b", "control"], n)), (1 - e) / 2
        known = {"a": "e", "b": "e2"}
    if "clusters" in features:
        df, design["cluster"] = df.loc[df.index.repeat(1 + 4 * risk)].reset_index(), "index"
    return df, mf.Treatment("y", "w", controls, fixed_effects=factors, propensity=known), design


@pytest.mark.parametrize("name", DESIGNS)
def test_the_pooled_fit_and_the_leaves_are_mean_effects(name):
    df, model, design = draw(name, 30_000)
    fit = model.fit(df, **design)
    line = fit.tidy().iloc[0]
    assert abs(line.estimate - np.average(df.effect, weights=df.s)) < 3.5 * line.se < 0.2
    assert "regression coefficient" not in fit.summary()
    assert (fit.n_clusters is None) == ("cluster" not in design)

    tree = mf.MomentTree(model, ["side"], n_jobs=1).fit(df, **design)
    leaves = tree.leaves().drop_duplicates("leaf")
    truth = [np.average(part.effect, weights=part.s) for _, part in df.groupby(tree.apply(df))]
    assert len(truth) == 2
    assert (np.abs(leaves.estimate - truth) < 3.5 * leaves.se).all()


@pytest.mark.parametrize("name", ["households", "crossed", "pairs", "weighted_pairs", "unequal_blocks"])
def test_the_standard_error_is_the_spread(name):
    fits = [model.fit(df, **design) for df, model, design in (draw(name, 600, seed) for seed in range(150))]
    spread = np.std([fit.estimates[0] for fit in fits])
    assert np.mean([fit.covariance[0, 0] for fit in fits]) ** 0.5 == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("name", ["households", "pairs"])
def test_the_fixed_effects_still_add_precision(name):
    df, model, _ = draw(name, 6000)
    df["y"] += 10 * np.sin(df.block)
    assert model.fit(df).covariance < 0.3 * mf.Treatment("y", "w", propensity="e").fit(df).covariance


@pytest.mark.parametrize("name", ["crossed", "pairs"])
def test_counted_rows_equal_repeated_ones(name):
    df, model, _ = draw(name, 600)
    df["count"] = 1 + (df.index if name == "crossed" else df.block) % 3
    counted, repeated = model.fit(df, frequency="count"), model.fit(df.loc[df.index.repeat(df["count"])])
    assert counted.estimates == pytest.approx(repeated.estimates)
    assert counted.covariance == pytest.approx(repeated.covariance)


def test_a_summary_says_when_an_estimate_is_a_regression_coefficient():
    df, *_ = draw("unequal_blocks", 2000)
    model = mf.Treatment("y", "w", fixed_effects=["block"])
    pooled, tree = (
        " ".join(fit.summary().split()) for fit in (model.fit(df), mf.MomentTree(model, "side").fit(df))
    )
    assert "The pooled estimate is a regression coefficient" in pooled
    assert "Each leaf's estimate is a regression coefficient" in tree
    assert "pooled estimate" not in tree
    assert not mf.Treatment("y", "w").fit(df).notes
