"""The search for policy trees, against one that tries every tree."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import momentforest as mf


def all_splits(features):
    """Every threshold with the gaps on either side, and every subset of levels, as masks of the rows."""
    masks = []
    for _, column in features.items():
        gaps, values = column.isna().to_numpy(), sorted(column.dropna().unique())
        if column.dtype.kind == "f":
            sides = [(column <= value).to_numpy() for value in values]
        else:
            subsets = (each for size in range(len(values)) for each in combinations(values, size + 1))
            sides = [column.isin(subset).to_numpy() for subset in subsets]
        masks += [*sides, *(side | gaps for side in sides)]
    return np.unique(np.array([np.ones(len(features), bool), *masks]), axis=0)


def brute_force(rewards, splits, depth, rows=True):
    if depth == 1:
        left, right = (splits & rows) @ rewards, (~splits & rows) @ rewards
        return (left.max(axis=1) + right.max(axis=1)).max()
    return max(
        sum(brute_force(rewards, splits, depth - 1, rows & side) for side in (split, ~split))
        for split in splits
    )


def brute_force_within(rewards, splits, depth, n_treated, least=1):
    def by_count(rows, depth):
        """The most that these rows earn with exactly 0, 1, 2, ... of them treated."""
        best = np.full(len(rewards) + 1, -np.inf)
        if 0 < rows.sum() < least:
            return best
        if depth == 0:
            best[rows.sum()] = rewards[rows, 1:].sum(axis=0).max()
            best[0] = rewards[rows, 0].sum()
            return best
        for split in splits:
            left, right = by_count(rows & split, depth - 1), by_count(rows & ~split, depth - 1)
            for count in np.flatnonzero(left > -np.inf):
                best[count:] = np.maximum(best[count:], left[count] + right[: len(best) - count])
        return best

    return by_count(np.ones(len(rewards), bool), depth)[: n_treated + 1].max()


def awkward(seed, n=None):
    """Ties in features and rewards, labels, gaps, and two to four arms."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(2, 70))
    features = pd.DataFrame(
        {
            "smooth": rng.normal(size=n),
            "tied": rng.integers(0, 5, n) / 2,
            "flag": rng.integers(0, 2, n) * 1.0,
            "label": rng.choice(list("abcde"), n),
            "constant": 1.0,
        }
    )
    features = features.mask(rng.random(features.shape) < rng.choice([0, 0.2], 5))
    features = features[rng.permutation(features.columns)[: rng.integers(1, 6)]]
    rewards = rng.normal(size=(n, rng.integers(2, 5)))
    return pd.DataFrame(rewards.round() if seed % 2 else rewards).add_prefix("arm "), features


def total(tree, rewards, features):
    return rewards.to_numpy()[
        np.arange(len(rewards)), rewards.columns.get_indexer(tree.predict(features))
    ].sum()


@pytest.mark.parametrize("depth", [1, 2])
def test_equals_brute_force(depth):
    for seed in range(50):
        rewards, features = awkward(seed)
        best = brute_force(rewards.to_numpy(), all_splits(features), depth)
        assert total(mf.policy_tree(rewards, features, depth), rewards, features) == pytest.approx(best), seed


@pytest.mark.parametrize(("depth", "n_seeds", "n"), [(1, 30, None), (2, 9, 12)])
def test_with_a_budget_equals_brute_force_on_small_tables(depth, n_seeds, n):
    for seed in range(n_seeds):
        rewards, features = awkward(seed, n)
        rewards.iloc[:, 1:] += 1
        features, n_treated = features.iloc[:, :2], len(rewards) * (1 + seed % 3) // 5
        tree = mf.policy_tree(rewards, features, depth, budget=n_treated / len(rewards))
        best = brute_force_within(rewards.to_numpy(), all_splits(features), depth, n_treated)
        assert (tree.predict(features) != "arm 0").sum() <= n_treated, seed
        assert total(tree, rewards, features) == pytest.approx(best), seed


def test_depth_three_comes_close_to_brute_force():
    shares = []
    for seed in range(6):
        rewards, features = awkward(seed, 20)
        features = features.iloc[:, :2]
        single, best = rewards.sum().max(), brute_force(rewards.to_numpy(), all_splits(features), 3)
        two, three = (total(mf.policy_tree(rewards, features, depth), rewards, features) for depth in (2, 3))
        assert two - 1e-9 <= three <= best + 1e-9
        shares.append((three - single + 1e-9) / (best - single + 1e-9))
    assert np.mean(shares) > 0.98


def planted(n, seed, n_columns=4):
    rng = np.random.default_rng(seed)
    features = pd.DataFrame(rng.normal(size=(n, n_columns))).add_prefix("x")
    effect = np.where((features["x0"] > 0) & (features["x1"] > -0.5), 1.0, -0.5)
    return pd.DataFrame({"no": 0.0, "yes": effect + rng.normal(size=n)}), features


def test_depth_three_finds_a_rule_that_no_shallower_tree_hints_at():
    features = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (300, 5)) * 1.0)
    odd = features[[1, 3, 4]].sum(axis=1) % 2
    tree = mf.policy_tree(pd.DataFrame({0: 1 - odd, 1: odd}), features, depth=3)
    assert (tree.predict(features) == odd).all()


def test_many_levels_are_grouped_by_the_rule_that_suits_them():
    rng = np.random.default_rng(0)
    features = pd.DataFrame({"x": rng.normal(size=2000), "county": rng.integers(0, 40, 2000)})
    best = (features["x"] > 0) == (features["county"] % 3 == 0)
    tree = mf.policy_tree(pd.DataFrame({False: 0.5, True: best * 1.0}), features, categorical=["county"])
    assert (tree.predict(features) == best).all()
    assert "'county'" in tree.notes[0]


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_a_budget_holds_with_weights_and_is_spent_on_the_best_rows(depth):
    rewards, features = planted(600, depth, 2)
    rewards["yes"] += 2  # everyone gains
    weights = np.random.default_rng(0).exponential(size=600)
    treated = (
        mf.policy_tree(rewards, features, depth, weights=weights, budget=0.25).predict(features) == "yes"
    )
    assert 0.23 < np.average(treated, weights=weights) <= 0.25
    assert np.average(rewards["yes"], weights=weights * treated) > rewards["yes"].mean() + 0.3


def test_a_budget_that_does_not_bind_changes_nothing():
    rewards, features = planted(600, 0)
    free, limited = (mf.policy_tree(rewards, features, budget=budget).rules() for budget in (None, 0.9))
    pd.testing.assert_frame_equal(free, limited)


def test_a_weight_is_worth_that_many_copies():
    rewards, features = awkward(4, 60)
    copies = np.random.default_rng(0).integers(1, 4, 60)
    rows = np.arange(60).repeat(copies)
    weighted = mf.policy_tree(rewards, features, weights=copies)
    repeated = mf.policy_tree(rewards.iloc[rows], features.iloc[rows])
    totals = [total(tree, rewards.iloc[rows], features.iloc[rows]) for tree in (weighted, repeated)]
    assert totals[0] == pytest.approx(totals[1])


@pytest.mark.parametrize("budget", [None, 0.3])
def test_neither_threads_nor_the_order_of_rows_nor_the_last_bit_matters(budget):
    rewards, features = planted(10_000, 0, 10)
    rewards, features, rng = rewards.round(1), features.round(1), np.random.default_rng(0)
    features["x9"] = features["x0"]  # so that there are ties to break
    rules = mf.policy_tree(rewards, features, budget=budget, n_jobs=1).rules()
    moved, order = rewards * (1 + 2.0**-52 * rng.integers(-1, 2, rewards.shape)), rng.permutation(10_000)
    again = mf.policy_tree(moved.iloc[order], features.iloc[order], budget=budget, n_jobs=3).rules()
    pd.testing.assert_frame_equal(rules, again)


def test_a_tree_is_no_larger_than_it_needs_to_be():
    features = pd.DataFrame({"a": np.arange(40) % 7, "b": np.arange(40)})
    rewards = pd.DataFrame({"no": 0.5, "yes": features["b"] >= 30})
    assert mf.policy_tree(rewards, features, depth=3).rules()["rule"].tolist() == ["b <= 29", "b > 29"]
    assert mf.policy_tree(rewards * 0, features).rules()[["rule", "arm"]].to_numpy().tolist() == [
        ["all rows", "no"]
    ]


def test_rules_name_gaps_labels_and_dates():
    features = pd.DataFrame(
        {
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(60), "D"),
            "town": ["x", "y", None] * 20,
        }
    )
    best = (features["day"] > "2020-01-20") & (features["town"] != "x")
    rules = mf.policy_tree(pd.DataFrame({"no": 0.5, "yes": best}), features).rules().set_index("arm")
    assert rules.loc["yes", "rule"] == "day > 2020-01-20 and (town = 'y' or missing)"
    assert rules.loc["yes", "n"] == best.sum()


def test_what_training_never_saw_joins_the_larger_side():
    features = pd.DataFrame({"town": list("aaabbbbbbb"), "x": np.arange(10.0)})
    rewards = pd.DataFrame({"no": 0.5, "yes": features["town"] == "b"})
    new = pd.DataFrame({"town": ["c", None, "a"], "x": [np.nan, 99, -99]}, index=list("pqr"))
    expected = {"p": "yes", "q": "yes", "r": "no"}
    with pytest.warns(mf.DataWarning, match="not seen in training"):
        assert mf.policy_tree(rewards, features[["town"]]).predict(new).to_dict() == expected
    assert mf.policy_tree(rewards, features[["x"]]).predict(new).to_dict() == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, f: {"rewards": r[["yes"]]}, "column of zeros"),
        (lambda r, f: {"rewards": r.mask(r > 1)}, "gaps in 'yes'"),
        (lambda r, f: {"rewards": r[::-1]}, "different indexes"),
        (lambda r, f: {"rewards": r[1:]}, "same rows"),
        (lambda r, f: {"features": f[[]]}, "at least one column"),
        (lambda r, f: {"depth": 4}, "depth must be"),
        (lambda r, f: {"budget": 30}, "greatest share"),
        (lambda r, f: {"weights": f["x0"]}, "no negative"),
    ],
)
def test_bad_input_is_named(change, message):
    rewards, features = planted(30, 0)
    with pytest.raises(mf.InputError, match=message):
        mf.policy_tree(**{"rewards": rewards, "features": features} | change(rewards, features))


def brute_force_with_leaves(rewards, splits, depth, least, rows):
    best = rewards[rows].sum(axis=0).max()
    left, right = splits & rows, ~splits & rows
    allowed = np.minimum(left.sum(axis=1), right.sum(axis=1)) >= least
    left, right = left[allowed], right[allowed]
    if depth == 1:
        return ((left @ rewards).max(axis=1) + (right @ rewards).max(axis=1)).max(initial=best)
    under = [
        [brute_force_with_leaves(rewards, splits, 1, least, each) for each in side] for side in (left, right)
    ]
    return np.sum(under, axis=0).max(initial=best)


@pytest.mark.parametrize("depth", [1, 2])
def test_with_costs_and_a_least_leaf_equals_brute_force(depth):
    n_bound = 0
    for seed in range(40):
        rewards, features = awkward(seed)
        rng, n = np.random.default_rng(seed), len(rewards)
        least, cost = int(rng.integers(2 + n // 8, 3 + n // (1 + depth))), rng.normal(size=n)
        tree = mf.policy_tree(rewards, features, depth, cost=cost, min_leaf=least)
        rewards.iloc[:, 1:] -= cost[:, None]
        net, splits = rewards.to_numpy(), all_splits(features)
        best = brute_force_with_leaves(net, splits, depth, least, np.ones(n, bool))
        assert total(tree, rewards, features) == pytest.approx(best), seed
        assert tree.rules()["n"].min() >= least
        n_bound += best < brute_force(net, splits, depth) - 1e-9
    assert n_bound >= 10  # so that the limit is put to the test


def test_one_split_of_many_levels_is_exact_with_a_least_leaf():
    subsets = (np.arange(2**14)[:, None] >> np.arange(14)) & 1 > 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        county = np.repeat(np.arange(14), rng.integers(1, 9, 14))
        rewards = pd.DataFrame({"no": 0.0, "yes": rng.normal(size=len(county)) + 5.0 * (county < 2) - 0.6})
        features, least = pd.DataFrame({"county": county}), len(county) // 3
        tree = mf.policy_tree(rewards, features, 1, categorical=["county"], min_leaf=least)
        best = brute_force_with_leaves(rewards.to_numpy(), subsets[:, county], 1, least, county >= 0)
        assert total(tree, rewards, features) == pytest.approx(best), seed


@pytest.mark.parametrize(("depth", "n_seeds", "n"), [(1, 20, 40), (2, 8, 12)])
def test_a_budget_and_a_least_leaf_together_equal_brute_force(depth, n_seeds, n):
    for seed in range(n_seeds):
        rewards, features = awkward(seed, n)
        rewards.iloc[:, 1:] += 1
        features, n_treated, least = features.iloc[:, :2], n * (2 + seed % 2) // 5, n // 4
        tree = mf.policy_tree(rewards, features, depth, budget=n_treated / n, min_leaf=least)
        best = brute_force_within(rewards.to_numpy(), all_splits(features), depth, n_treated, least)
        assert total(tree, rewards, features) == pytest.approx(best), seed


@pytest.mark.parametrize("budget", [None, 0.3])
def test_deep_trees_keep_their_leaves_large_and_lose_nothing_by_depth(budget):
    for seed in range(2):
        rewards, features = awkward(seed, 250)
        two, three = (
            mf.policy_tree(rewards, features, depth, budget=budget, min_leaf=35) for depth in (2, 3)
        )
        assert min(two.rules()["n"].min(), three.rules()["n"].min()) >= 35
        assert total(three, rewards, features) >= total(two, rewards, features) - 1e-9
        assert (three.predict(features) != "arm 0").mean() <= (budget or 1)
