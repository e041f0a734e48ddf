"""The kernel's splits against a plain search that refits every candidate."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from momentforest.forest.engine.growing import LEVEL_HANDICAP, Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.engine.space import Space
from momentforest.trees._score import PRIOR_ROWS
from momentforest.trees.route import members

MODELS = ("mean", "treatment", "arms", "outcomes", "linear", "iv", "overidentified")


def draw_rows(model, n, rng, weighted):
    ones, none = np.ones((n, 1)), np.empty((n, 0))
    arms = rng.integers(3 if model == "arms" else 2, size=n)
    exogenous, instruments, targets = ones, none, np.eye(arms.max() + 1)[arms][:, 1:]
    if model == "mean":
        exogenous, targets, arms = none, ones, None
    elif model == "linear":
        exogenous, targets, arms = np.c_[ones, rng.normal(size=n)], rng.normal(size=(n, 2)), None
    elif model in ("iv", "overidentified"):
        instruments, arms = rng.normal(size=(n, 1 if model == "iv" else 3)), None
        targets = instruments.sum(axis=1, keepdims=True) + rng.normal(size=(n, 1))
    outcomes = rng.normal(size=(n, 2 if model == "outcomes" else 1)) + targets[:, :1]
    weights = rng.uniform(0.2, 3, n) if weighted else np.ones(n)
    return LinearRows(exogenous, instruments, targets, outcomes, weights / weights.mean(), arms)


def draw_space(n, rng, gaps):
    values = np.c_[rng.normal(size=n), rng.integers(5, size=n), rng.integers(4, size=n)].astype(float)
    values[rng.random(values.shape) < 0.15 * gaps] = np.nan
    return Space(values, np.array([0, 0, 4]))


def partitions(column, categorical):
    gap = np.isnan(column)
    if categorical:
        codes = np.where(gap, -1, column)
        levels = np.unique(codes)
        for size in range(1, len(levels)):
            for subset in combinations(levels[1:], size):
                yield np.isin(codes, subset), len(levels) - 2
    else:
        for threshold in np.unique(column[~gap]):
            yield column <= threshold, 0
            yield (column <= threshold) | gap, 0


def residual(columns, regressors):
    return columns - regressors @ np.linalg.lstsq(regressors, columns, rcond=None)[0]


def objective(rows, inside):
    """The design and outcomes whose squared error is the GMM objective, and the noise's sum of squares."""
    root = np.sqrt(rows.weights[inside])[:, None]
    design, outcomes = root * np.c_[rows.exogenous, rows.targets][inside], root * rows.outcomes[inside]
    tools = root * np.c_[rows.exogenous, rows.instruments][inside] if rows.instruments.size else design
    if (
        min(np.linalg.matrix_rank(tools) - tools.shape[1], np.linalg.matrix_rank(design) - design.shape[1])
        < 0
    ):
        return None
    noise = residual(outcomes, tools)
    return design - residual(design, tools), outcomes - noise, (noise**2).sum()


def plain_gain(rows, inside, left, options):
    children = [inside[left], inside[~left]]
    for child in children:
        counts = (
            [len(child)]
            if rows.arms is None
            else np.bincount(rows.arms[child], minlength=rows.arms.max() + 1)
        )
        if min(counts) < options.min_leaf or len(child) < options.min_share * len(inside):
            return -np.inf
    parts = [objective(rows, child) for child in children]
    if None in parts:
        return -np.inf
    k, (n_outcomes, n_parameters) = rows.exogenous.shape[1], (rows.outcomes.shape[1], parts[0][0].shape[1])
    variance = objective(rows, inside)[2] / (n_outcomes * max(len(inside) - n_parameters, 1))
    designs, outcomes, apart = [], [], 0.0
    for side, (child, (design, outcome, noise)) in enumerate(zip(children, parts, strict=True)):
        if options.studentize:
            own = (noise / n_outcomes + PRIOR_ROWS * variance) / (len(child) - n_parameters + PRIOR_ROWS)
            design, outcome = design / np.sqrt(own), outcome / np.sqrt(own)
        apart += (residual(outcome, design) ** 2).sum()
        free = design[:, :k] * (options.criterion == "target")
        designs.append(np.c_[design, free * side])
        outcomes.append(outcome)
    return (residual(np.vstack(outcomes), np.vstack(designs)) ** 2).sum() - apart


def plain_best(rows, space, inside, options):
    return max(
        plain_gain(rows, inside, left, options) - LEVEL_HANDICAP * extra_levels * options.studentize
        for column, n_levels in zip(space.values[inside].T, space.n_levels, strict=True)
        for left, extra_levels in partitions(column, n_levels > 0)
    )


def grow_on_all(rows, space, **given):
    options = Options(n_trees=1, sample_share=1.0, honest=False, tune=False, **given)
    # Noise is measured about the pooled estimate, and gains in units of its variance.
    pooled = rows.scale.offset.reshape(rows.outcomes.shape[1], -1)
    root = np.sqrt(rows.weights)[:, None]
    noise = residual(root * (rows.outcomes - rows.targets @ pooled.T), root * rows.exogenous)
    scaled = (rows.outcomes - rows.targets @ pooled.T) / np.sqrt((noise**2).mean(axis=0))
    unit = LinearRows(rows.exogenous, rows.instruments, rows.targets, scaled, rows.weights, rows.arms)
    return Engine(rows, space, options, key=0).grow(range(1)), unit, options


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=10, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(30, 63),
    weighted=st.booleans(),
    gaps=st.booleans(),
    criterion=st.sampled_from(["target", "fit"]),
    studentize=st.booleans(),
    min_leaf=st.integers(1, 4),
    min_share=st.sampled_from([0.0, 0.23]),
)
def test_splits_and_gains_equal_brute_force(model, seed, n, weighted, gaps, **given):
    rng = np.random.default_rng(seed)
    rows, space = draw_rows(model, n, rng, weighted), draw_space(n, rng, gaps)
    if rows.arms is None and model != "mean":
        given["min_leaf"] += 5  # more rows than parameters, so that rank is never a matter of rounding
    tree, rows, options = grow_on_all(rows, space, max_depth=2, **given)
    inside = members(tree, space.values)
    for node in range(min(3, len(inside))):
        best = plain_best(rows, space, inside[node], options)
        if not tree.to_left[node]:
            assert best < 1e-8
            continue
        left = np.isin(inside[node], inside[node + tree.to_left[node]])
        column = space.values[inside[node], tree.column[node]]
        extra_levels = (len(np.unique(column)) - 2) * (tree.column[node] == 2) * options.studentize
        chosen = plain_gain(rows, inside[node], left, options) - LEVEL_HANDICAP * extra_levels
        assert chosen == pytest.approx(best, rel=1e-6, abs=1e-8)
        assert tree.gain[node] == pytest.approx(best, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gaps", [False, True])
def test_a_large_node_refines_its_coarse_scan_to_the_best_threshold(seed, gaps):
    rng = np.random.default_rng(seed)
    rows, values = draw_rows("treatment", 400, rng, True), rng.random((400, 1))
    rows.outcomes[:] += 6 * rows.targets * (values > 0.37)
    values[(rng.random((400, 1)) < 0.2 * gaps) & (values < 0.37)] = np.nan
    space = Space(values, np.array([0]))
    tree, rows, options = grow_on_all(rows, space, max_depth=1, min_leaf=3)
    assert tree.gain[0] == pytest.approx(plain_best(rows, space, np.arange(400), options))
    assert tree.missing_left[0] == gaps


def test_a_split_that_only_a_fine_scan_admits_is_found():
    rng = np.random.default_rng(0)
    space = Space(rng.random((1002, 1)), np.array([0]))
    tree, _, _ = grow_on_all(
        draw_rows("treatment", 1002, rng, False), space, max_depth=1, min_leaf=1, min_share=0.5
    )
    assert [len(rows) for rows in members(tree, space.values)] == [1002, 501, 501]


def test_many_levels_are_ordered_by_their_effect():
    rng = np.random.default_rng(1)
    rows, levels = draw_rows("treatment", 3000, rng, False), rng.integers(30, size=3000)
    high = rng.random(30) < 0.4
    rows.outcomes[:] += 5 * rows.targets * high[levels, None]
    space = Space(levels[:, None] * 1.0, np.array([30]))
    tree, _, _ = grow_on_all(rows, space, max_depth=1, min_leaf=5)
    assert [set(high[levels[child]]) for child in members(tree, space.values)[1:]] == [{False}, {True}]


def test_min_gain_is_the_relative_fall_in_squared_error():
    rng = np.random.default_rng(2)
    rows, space = draw_rows("treatment", 60, rng, False), draw_space(60, rng, False)
    rules = {"max_depth": 1, "min_leaf": 2, "criterion": "fit", "studentize": False}
    _, scaled, options = grow_on_all(rows, space, **rules)
    share = plain_best(scaled, space, np.arange(60), options) / objective(scaled, np.arange(60))[2]
    assert grow_on_all(rows, space, min_gain=0.999 * share, **rules)[0].n_leaves[0] == 2
    assert grow_on_all(rows, space, min_gain=1.001 * share, **rules)[0].n_leaves[0] == 1
