"""Cutting trees back: for honesty, and by the strength of their splits."""

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.trees._jit import as_int, kernel
from momentforest.trees.arrays import SAME_NUMBER, Trees, empty_trees, make_leaf


@kernel
def _pass_down_minimum(to_left: Ints, passing: Floats, reach: Floats) -> None:
    for node in range(len(to_left)):
        if to_left[node]:
            left = node + to_left[node]
            reach[left] = reach[left + 1] = min(reach[node], passing[node])


def _least_among_ancestors(trees: Trees, passing: Floats) -> Floats:
    """For each node, the least `passing` among its ancestors; infinite for a root."""
    reach = np.full(len(passing), np.inf)
    _pass_down_minimum(trees.to_left, passing, reach)
    return reach


def parents(trees: Trees) -> Ints:
    """Each node's parent; -1 for a root."""
    splits = np.flatnonzero(trees.to_left)
    parent = np.full(len(trees.to_left), -1)
    parent[splits + trees.to_left[splits]] = parent[splits + trees.to_left[splits] + 1] = splits
    return parent


@kernel
def _renumber(to_left: Ints, keep_split: Bools, new: Ints) -> int:
    """Number the nodes that remain, and count them. `new` starts at 0, and ends at -1 for the others."""
    n_kept = 0
    for node in range(len(to_left)):
        remains = new[node] >= 0
        new[node], n_kept = n_kept if remains else -1, n_kept + remains
        if to_left[node] and not (remains and keep_split[node]):
            new[node + to_left[node]] = new[node + to_left[node] + 1] = -1
    return n_kept


@kernel
def _copy_kept(trees: Trees, new: Ints, kept: Trees, old: Ints) -> None:
    root = as_int(0)
    for tree in range(len(trees.sizes)):
        for node in range(root, root + trees.sizes[tree]):
            at = new[node]
            if at < 0:
                continue
            old[at], kept.sizes[tree] = node, at + 1 - new[root]
            left = new[node + trees.to_left[node]]
            if left <= at:
                make_leaf(kept, at)
                continue
            kept.column[at], kept.to_left[at], kept.gain[at] = trees.column[node], left - at, trees.gain[node]
            kept.threshold[at], kept.missing_left[at] = trees.threshold[node], trees.missing_left[node]
            for byte in range(trees.left_levels.shape[1]):
                kept.left_levels[at, byte] = trees.left_levels[node, byte]
        root += trees.sizes[tree]


def cut(trees: Trees, keep_split: Bools) -> tuple[Trees, Ints]:
    """The trees without the splits not kept and all below them, and each remaining node's old number."""
    new = np.zeros(len(trees.column), np.int64)
    old = np.empty(_renumber(trees.to_left, keep_split, new), np.int64)
    kept = empty_trees(len(trees.sizes), len(old), trees.left_levels.shape[1])
    _copy_kept(trees, new, kept, old)
    return kept, old


@kernel
def _mark_supported_splits(
    to_left: Ints, valid: Bools, keep_sibling: bool, keep_split: Bools, source: Ints
) -> None:
    """Keep a split that has enough valid children; an invalid child's `source` is its parent."""
    for node in range(len(valid)):
        if to_left[node] and valid[node]:
            left = node + to_left[node]
            keep_split[node] = valid[left] + valid[left + 1] >= 2 - keep_sibling
            for child in range(left, left + 2):
                source[child] = child if valid[child] else node


def prune_honestly(trees: Trees, valid: Bools, keep_sibling: bool) -> tuple[Trees, Ints]:
    """Merge a child whose estimation rows give no estimate into its parent, recursively.

    The paper merges its sibling too. With `keep_sibling` only the failed child takes the parent's
    value, and the sibling keeps its own value and splits. Also returns the old node whose value each
    remaining node takes.
    """
    keep_split, source = np.zeros(len(valid), np.bool_), np.arange(len(valid))
    _mark_supported_splits(trees.to_left, valid, bool(keep_sibling), keep_split, source)
    pruned, old = cut(trees, keep_split)
    return pruned, source[old]


@kernel
def _weakest_links(trees: Trees, penalties: Floats, profit: Floats, strength: Floats) -> None:
    """A subtree's profit is the most that its gains can exceed the penalties on its splits."""
    for penalty in penalties:
        for node in range(len(profit) - 1, -1, -1):
            profit[node] = 0.0
            if trees.to_left[node]:
                left = node + trees.to_left[node]
                profit[node] = max(trees.gain[node] - penalty + profit[left] + profit[left + 1], 0.0)
                if profit[node] > SAME_NUMBER * penalty:
                    strength[node] = penalty


def split_strengths(trees: Trees, penalties: Floats) -> Floats:
    """For each split, the largest of the ascending `penalties` at which cost-complexity pruning keeps it."""
    strength = np.zeros(len(trees.gain))
    _weakest_links(trees, penalties, np.empty(len(strength)), strength)
    return np.minimum(strength, _least_among_ancestors(trees, strength))


@kernel
def _blend(to_left: Ints, values: Floats, passing: Floats, blended: Floats) -> None:
    for node in range(len(to_left)):
        if to_left[node]:
            for child in range(node + to_left[node], node + to_left[node] + 2):
                for s in range(values.shape[1]):
                    blended[child, s] = blended[node, s] + passing[node] * (
                        values[child, s] - values[node, s]
                    )


def blend(trees: Trees, values: Floats, passing: Floats) -> Floats:
    """Node values when each split passes on only a share of the change from parent to child.

    Shares that fall along every path make each value an average of the node's and its ancestors'.
    """
    blended = values.copy()
    _blend(trees.to_left, values, passing, blended)
    return blended
