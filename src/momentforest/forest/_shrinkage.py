"""Tuning by out-of-bag loss: the trees are grown deep once, and each split is then shrunk.

A split's strength is the largest cost-complexity penalty that it survives. It passes on a share of
the change from parent to child that rises smoothly with its strength over a penalty. Penalties are
averaged by how well each predicts out-of-bag rows.
"""

import numpy as np

from momentforest.data._types import Floats, Ints
from momentforest.forest._aggregate import combine, leaf_table
from momentforest.forest._engine import Bag, Engine, sum_over_trees
from momentforest.forest._space import subkey
from momentforest.trees._arrays import LEAF, Trees
from momentforest.trees._prune import blend, cut, split_strengths

STRENGTHS = np.r_[0.0, np.geomspace(1.0, 2.0**14, 29)]
PENALTIES = np.array([1.0, 4.0, 6.0, 9.0, 13.0, 19.0, 28.0, 45.0, 90.0, 360.0])
STEEPNESS = 3.0
TEMPERATURE = 2.0
MAX_ROWS = 100_000
_LEAST_SHARE = 0.01  # a split that would pass on less is cut


def _candidates(n_terms: int) -> Floats:
    """(candidates, strengths): the share passed on. The last candidate keeps no split."""
    odds = (STRENGTHS / (PENALTIES[:, None] + (n_terms - 1))) ** STEEPNESS
    return np.vstack([odds / (1 + odds), np.zeros(len(STRENGTHS))])


def untuned_shares(n_terms: int) -> Floats:
    """A middling penalty, for when out-of-bag loss would mislead."""
    return _candidates(n_terms)[len(PENALTIES) // 2 - 1]


def _grades(trees: Trees) -> Ints:
    return np.searchsorted(STRENGTHS, split_strengths(trees, STRENGTHS[1:]))


def choose_shares(engine: Engine, trees: Trees, values: Floats, bag: Bag) -> Floats:
    """The share that a split of each of the `STRENGTHS` passes on."""
    rule, scale = engine.options.aggregate, engine.rows.scale
    candidates, grades, is_leaf = _candidates(len(scale.offset)), _grades(trees), trees.column == LEAF
    used = engine.space.at_most(MAX_ROWS, subkey(engine.key, "tuning"))
    scores, space = engine.rows.scores().take(used), engine.space.take(used)
    losses, best = [], (np.inf, np.empty(0))
    # Several candidates share one walk down the trees, as far as memory allows.
    for group in np.array_split(
        candidates, min(-(-len(candidates) * values.shape[1] // 64), len(candidates))
    ):
        tables = [
            leaf_table(rule, blend(trees, values, shares[grades])[is_leaf], scale.layout) for shares in group
        ]
        blocks = sum_over_trees(trees, np.hstack(tables), space.values, (bag[0][used], bag[1]), engine.n_jobs)
        for sums in np.split(np.concatenate(list(blocks)), len(group), axis=1):
            theta = scale.offset + scale.factor * combine(rule, sums, scale.layout)
            losses.append(scores.loss(theta).sum())
            best = min(best, (losses[-1], theta), key=lambda pair: pair[0])
    residual = scores.residual(scores.standardize(best[1]))
    sizes, axes = np.linalg.eigh(scores.metric)
    noise = space.variance((residual @ (axes * np.sqrt(np.abs(sizes)))).reshape(len(used), -1)).mean()
    weights = np.exp((min(losses) - np.array(losses)) / (TEMPERATURE * max(noise, 1e-12)))
    return weights @ candidates / weights.sum()


def shrink(trees: Trees, values: Floats, shares: Floats) -> tuple[Trees, Floats]:
    """The trees and node values when each split passes on its share."""
    passing = shares[_grades(trees)]
    kept, old = cut(trees, passing >= _LEAST_SHARE)
    return kept, blend(kept, values[old], passing[old])
