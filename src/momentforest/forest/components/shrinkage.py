"""Tuning by out-of-bag loss: the trees are grown deep once, and each split is then shrunk.

A split's strength is the largest cost-complexity penalty that it survives. It passes on a share of
the change from parent to child that rises smoothly with its strength over a penalty. The same trees
give a second estimate at each penalty: the trend, plus their fit to what the trend leaves. The
forest is an average of all these candidates, weighted by how well it predicts out-of-bag rows.
"""

from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.forest.engine.aggregate import combine, leaf_table
from momentforest.forest.engine.growing import Engine, sum_over_trees
from momentforest.forest.engine.space import subkey
from momentforest.trees.arrays import LEAF, Trees
from momentforest.trees.prune import blend, cut, split_strengths

STRENGTHS = np.r_[0.0, np.geomspace(1.0, 2.0**14, 29)]
PENALTIES = np.array([1.0, 4.0, 6.0, 9.0, 13.0, 19.0, 28.0, 45.0, 90.0, 360.0])
MAX_ROWS = 100_000
_STEEPNESS = 3.0
_LEAST_SHARE = 0.08  # a split or a trend that would count for less is dropped
# The trend shrinks itself, so where the loss is undecided it is a better guess than bare stumps.
_PRIORS = (np.r_[1 / (1 + PENALTIES / 60), 0.3], np.full(len(PENALTIES) + 1, 3.0))
_STACKING = 0.7  # 0 weighs each candidate by its own loss, 1 by its part in the average's


class Shrinkage(NamedTuple):
    """One line for the trees alone and, if there is a trend, one for the trees about it."""

    weights: Floats  # (versions,), summing to one
    shares: Floats  # (versions, strengths): what a split passes on

    @property
    def trend_weight(self) -> float:
        return float(self.weights[1:].sum())


def _candidates(n_terms: int) -> Floats:
    """(candidates, strengths): the share passed on. The last candidate keeps no split."""
    odds = (STRENGTHS / (PENALTIES[:, None] + (n_terms - 1))) ** _STEEPNESS
    return np.vstack([odds / (1 + odds), np.zeros(len(STRENGTHS))])


def untuned(n_terms: int) -> Shrinkage:
    """A middling penalty, for when out-of-bag loss would mislead."""
    return Shrinkage(np.ones(1), _candidates(n_terms)[None, len(PENALTIES) // 2 - 1])


def grade(trees: Trees) -> Ints:
    """Each split's place among the `STRENGTHS`."""
    return np.searchsorted(STRENGTHS, split_strengths(trees, STRENGTHS[1:]))


def tune(
    engine: Engine, trees: Trees, grades: Ints, versions: list[Floats], trend: Floats | None
) -> Shrinkage:
    """From each version's node values, and the cross-fitted standardised `trend` if there are two."""
    rule, layout, n_terms = engine.options.aggregate, engine.rows.scale.layout, len(engine.rows.scale.offset)
    candidates, is_leaf = _candidates(n_terms), trees.column == LEAF
    used = engine.space.at_most(MAX_ROWS // n_terms, subkey(engine.key, "tuning"))
    scores, space = engine.rows.scores().take(used), engine.space.take(used)
    units, left_out = engine.bag(len(trees.sizes))
    fitted = []
    for version, values in enumerate(versions):
        # Several candidates share one walk down the trees, as far as memory allows.
        for group in np.array_split(
            candidates, min(-(-len(candidates) * values.shape[1] // 64), len(candidates))
        ):
            tables = [
                leaf_table(rule, blend(trees, values, shares[grades])[is_leaf], layout) for shares in group
            ]
            blocks = sum_over_trees(
                trees, np.hstack(tables), space.values, (units[used], left_out), engine.n_jobs
            )
            for sums in np.split(np.concatenate(list(blocks)), len(group), axis=1):
                fitted.append(
                    combine(rule, sums, layout) + (trend[used] if version and trend is not None else 0)
                )
    deltas = np.reshape(fitted, (len(fitted), *scores.value.shape))
    # The loss of an average with weights w is w'Qw − 2w'b.
    weighed = (deltas @ scores.metric).reshape(len(deltas), -1)
    moved = np.einsum("ijk,ciok->cioj", scores.slope, deltas).reshape(len(deltas), -1)
    quadratic, linear = weighed @ moved.T, weighed @ scores.value.ravel()
    residual = scores.residual(deltas[(np.diag(quadratic) - 2 * linear).argmin()])
    sizes, axes = np.linalg.eigh(scores.metric)
    noise = space.variance((residual @ (axes * np.sqrt(np.abs(sizes)))).reshape(len(used), -1)).mean()
    prior, scale = np.concatenate(_PRIORS[: len(versions)]), 2 * max(noise, 1e-12)
    weights = _stack((quadratic + quadratic.T) / (2 * scale), linear / scale, prior).reshape(
        len(versions), -1
    )
    totals = weights.sum(axis=1)
    kept = totals * (totals >= _LEAST_SHARE)
    return Shrinkage(kept / kept.sum(), weights @ candidates / np.maximum(totals, 1e-300)[:, None])


def _stack(quadratic: Floats, linear: Floats, prior: Floats) -> Floats:
    """Weights that minimise the loss plus their divergence from the prior (Q-aggregation)."""
    own = np.log(prior) - (1 - _STACKING) * (np.diag(quadratic) - 2 * linear)
    weights = np.zeros(len(prior))
    for step in range(200):  # each step moves part of the way to the best weights given the gradient
        exponent = own - _STACKING * 2 * (quadratic @ weights - linear) * (step > 0)
        best = np.exp(exponent - exponent.max())
        weights += (best / best.sum() - weights) * 2 / (step + 2)
    return weights


def shrink(trees: Trees, grades: Ints, versions: list[Floats], shrinkage: Shrinkage) -> tuple[Trees, Floats]:
    """The trees and node values of the weighted average, without the splits that hardly count."""
    kept, old = cut(trees, (shrinkage.weights @ shrinkage.shares)[grades] >= _LEAST_SHARE)
    parts = zip(versions, *shrinkage, strict=False)  # a trend without weight need not be estimated
    return kept, np.sum(
        [weight * blend(kept, values[old], shares[grades[old]]) for values, weight, shares in parts], axis=0
    )
