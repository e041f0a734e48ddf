"""Which rows each tree sees, and what its leaves hold, against plain recomputation."""

import numpy as np
import pandas as pd
import pytest
from forest_data import BY, MODEL, forest, plain_forest, trial
from scipy.optimize import linprog

import momentforest as mf
from momentforest.forest.engine.separation import overlap
from momentforest.trees.arrays import Sampling
from momentforest.trees.prune import cut, split_strengths
from momentforest.trees.route import find_leaves, members
from momentforest.trees.sampling import ESTIMATION, STRUCTURE, half_rows, out_of_bag


def halves(fit, tree):
    return [half_rows(fit._engine.sampling, tree, half) for half in (STRUCTURE, ESTIMATION)]


def same_splits(first, second):
    names = ("column", "to_left", "threshold", "left_levels", "missing_left")
    return all(np.array_equal(getattr(first, name), getattr(second, name), equal_nan=True) for name in names)


@pytest.mark.parametrize("seed", range(4))
def test_only_structure_rows_shape_a_tree(seed):
    df, spec = trial(seed=seed), plain_forest(n_trees=1, seed=seed)
    structure_rows, estimation_rows = halves(spec.fit(df), 0)
    noise = 5 * np.random.default_rng(seed).normal(size=len(df))

    def grown_after_changing(rows):
        return spec.grow(df.assign(y=df["y"] + noise * np.isin(df.index, rows)))._trees

    assert same_splits(spec.grow(df)._trees, grown_after_changing(estimation_rows))
    assert not same_splits(spec.grow(df)._trees, grown_after_changing(structure_rows))


@pytest.mark.parametrize("clustered", [False, True])
def test_the_default_never_puts_a_row_or_cluster_in_both_halves(clustered):
    df = trial(200)
    units = np.arange(200) // 7 if clustered else np.arange(200)
    fit = forest().fit(df, cluster=units if clustered else None)
    left_out = np.unpackbits(fit._engine.bag(30)[1], axis=1, bitorder="little")
    for tree in range(30):
        first, second = (set(units[rows]) for rows in halves(fit, tree))
        assert first and second and not first & second
        assert set(np.flatnonzero(left_out[tree])) == set(units) - first - second
        assert sum(map(len, halves(fit, tree))) == np.isin(units, list(first | second)).sum()


def test_every_unit_is_equally_likely_to_be_drawn():
    sampling = Sampling(3, np.arange(10, dtype=np.uint32), 10, 3, 2, False)
    left_out = np.unpackbits(out_of_bag(sampling, range(4000)), axis=1, bitorder="little")[:, :10]
    assert (left_out.sum(axis=1) == 5).all()
    assert np.abs(left_out.mean(axis=0) - 0.5).max() < 4 * 0.5 / np.sqrt(4000)


@pytest.mark.parametrize("published", [False, True])
def test_aggregation_equals_a_plain_loop_over_trees(published):
    df = trial(300).assign(weight=lambda rows: 0.5 + rows["b"])
    spec = (
        mf.MomentForest.published(MODEL, BY, n_trees=6)
        if published
        else plain_forest(n_trees=6, keep_sibling=False)
    )
    leaves = spec.grow(df, weights="weight").estimate(df)
    fit = leaves.aggregate()
    values, weights = fit._data.space.values, (df["weight"] / df["weight"].mean()).to_numpy()
    w, y = df["w"].to_numpy(), df["y"].to_numpy()
    pooled_noise = np.average((y - np.polyval(np.polyfit(w, y, 1, w=weights**0.5), w)) ** 2, weights=weights)
    effect, information, variance = np.empty((3, 6, len(df)))
    neighbours = np.zeros((len(df), len(df)))
    for tree in range(6):
        node, rows = (
            find_leaves(leaves._estimated.trees.take(range(tree, tree + 1)), values),
            halves(fit, tree)[1],
        )
        for leaf in np.unique(node):
            own = rows[node[rows] == leaf]
            assert set(w[own]) == {0, 1}
            line = np.polyfit(w[own], y[own], 1, w=weights[own] ** 0.5)
            spread = weights[own] @ (w[own] - np.average(w[own], weights=weights[own])) ** 2
            noise = (weights[own] @ (y[own] - np.polyval(line, w[own])) ** 2 + pooled_noise) / (len(own) - 1)
            here = tree, node == leaf
            np.add.at(neighbours, np.ix_(np.flatnonzero(node == leaf), own), weights[own] / len(own))
            effect[here], information[here], variance[here] = line[0], spread / len(own), noise / spread
    for rule, weight in {"mean": None, "pooled": information, "inverse_variance": 1 / variance}.items():
        expected = np.average(effect, axis=0, weights=weight)
        if rule == "pooled" and not published:  # under unequal weights, one regression on all the neighbours
            expected = [np.polyfit(w, y, 1, w=near**0.5)[0] for near in neighbours]
        np.testing.assert_allclose(leaves.aggregate(rule).predict(df)["w"], expected, rtol=1e-8, atol=1e-9)


def test_out_of_bag_predictions_ignore_the_rows_own_outcome():
    df, spec = trial(200), plain_forest(n_trees=60)
    changed = df.assign(y=df["y"] + 50 * (df.index == 7))
    before, after = spec.fit(df), spec.fit(changed)
    assert after.predict_oob()["w"][7] == pytest.approx(before.predict_oob()["w"][7])
    assert after.predict(df)["w"][7] != pytest.approx(before.predict(df)["w"][7], abs=0.1)


def test_rows_that_no_tree_left_out_get_no_prediction():
    with pytest.warns(mf.DataWarning, match="in every tree's sample"):
        predictions = plain_forest(n_trees=1, sample_share=0.75).fit(trial(200)).predict_oob()
    assert predictions["w"].isna().sum() == 150


def test_strengths_give_the_best_subtree_at_each_penalty():
    tree = plain_forest(n_trees=1, max_depth=4).grow(trial(400))._trees

    def best_profit(node, penalty):
        if not tree.to_left[node]:
            return 0.0
        left = node + tree.to_left[node]
        return max(
            tree.gain[node] - penalty + best_profit(left, penalty) + best_profit(left + 1, penalty), 0.0
        )

    penalties = np.array([1.0, 3.0, 6.0, 15.0])
    for penalty in penalties:
        kept, _ = cut(tree, split_strengths(tree, penalties) >= penalty)
        assert kept.gain.sum() - penalty * (kept.n_leaves[0] - 1) == pytest.approx(best_profit(0, penalty))


def is_separated(signed):
    """By linear programming: is there a direction that no row opposes and some row favours?"""
    return linprog(-signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)), bounds=(-1, 1)).fun < -1e-7


def test_the_separation_check_equals_linear_programming():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(80), 12)
    x = np.c_[np.ones(len(groups)), rng.normal(size=len(groups)), rng.integers(2, size=len(groups))]
    signed = x * np.sign(x[:, 1] + 0.5 * rng.logistic(size=len(groups)))[:, None]
    expected = [not is_separated(signed[groups == group]) for group in range(80)]
    assert 15 < sum(expected) < 65
    assert overlap(signed, groups, 80).tolist() == expected


def test_no_separated_leaf_is_averaged_in():
    rng = np.random.default_rng(1)
    df = pd.DataFrame({"a": rng.random(500), "x": rng.normal(size=500)})
    df["y"] = 1 * (df["x"] * np.where(df["a"] > 0.7, 50, 1) > rng.logistic(size=500))
    spec = mf.MomentForest.published(mf.Logit("y", ["x"]), ["a"], n_trees=4, min_leaf=3, min_gain=0)
    fit = spec.fit(df)
    signed = np.c_[np.ones(500), df["x"]] * (2 * df[["y"]].to_numpy() - 1)
    assert 4 < fit.n_leaves.sum() < spec.grow(df).n_leaves.sum()
    for tree in range(4):
        rows = halves(fit, tree)[1]
        inside = members(fit._predictor.trees.take(range(tree, tree + 1)), df[["a"]].to_numpy()[rows])
        assert not any(is_separated(signed[rows[part]]) for part in inside)
