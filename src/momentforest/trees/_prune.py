"""Cutting trees back: for honesty, and by the strength of their splits."""

import numpy as np

from momentforest.data._types import Bools, Floats, Ints
from momentforest.trees._arrays import LEAF, Trees
from momentforest.trees._jit import kernel


@kernel
def _descend(to_left: Ints, passing: Floats, reach: Floats) -> None:
    for node in range(len(to_left)):
        if to_left[node]:
            left = node + to_left[node]
            reach[left] = reach[left + 1] = min(reach[node], passing[node])


def descend(trees: Trees, passing: Floats) -> Floats:
    """For each node, the least `passing` among its ancestors; infinite for a root."""
    reach = np.full(len(passing), np.inf)
    _descend(trees.to_left, passing, reach)
    return reach


def parents(trees: Trees) -> Ints:
    """Each node's parent; -1 for a root."""
    splits = np.flatnonzero(trees.to_left)
    parent = np.full(len(trees.to_left), -1)
    parent[splits + trees.to_left[splits]] = parent[splits + trees.to_left[splits] + 1] = splits
    return parent


def cut(trees: Trees, keep_split: Bools) -> tuple[Trees, Ints]:
    """The trees without the splits not kept and all below them, and each remaining node's old number."""
    splits = keep_split & (trees.column != LEAF)
    remains = descend(trees, splits * 1.0) > 0
    old = np.flatnonzero(remains)
    new = np.cumsum(remains) - 1
    splits = splits[old]
    pruned = Trees(
        sizes=np.diff(new[np.cumsum(trees.sizes) - 1], prepend=-1),
        column=np.where(splits, trees.column[old], np.int32(LEAF)),
        to_left=((new[old + trees.to_left[old]] - new[old]) * splits).astype(np.int32),
        threshold=np.where(splits, trees.threshold[old], 0.0),
        left_levels=trees.left_levels[old] * splits[:, None],
        missing_left=trees.missing_left[old] & splits,
        gain=trees.gain[old] * splits,
    )
    return pruned, old


def prune_honestly(trees: Trees, valid: Bools, keep_sibling: bool) -> tuple[Trees, Ints]:
    """Merge a child whose estimation rows give no estimate into its parent, recursively.

    The paper merges its sibling too. With `keep_sibling` only the failed child takes the parent's
    value, and the sibling keeps its own value and splits. Also returns the old node whose value each
    remaining node takes.
    """
    nodes = np.arange(len(valid))
    left = nodes + trees.to_left
    right = left + (trees.column != LEAF)
    pruned, old = cut(
        trees, valid & ((valid[left] | valid[right]) if keep_sibling else (valid[left] & valid[right]))
    )
    if keep_sibling:
        source = nodes.copy()
        for child in (left, right):
            failed = valid & ~valid[child]
            source[child[failed]] = nodes[failed]
        old = source[old]
    return pruned, old


@kernel
def _weakest_links(trees: Trees, penalties: Floats, profit: Floats, strength: Floats) -> None:
    for penalty in penalties:
        for node in range(len(profit) - 1, -1, -1):
            profit[node] = 0.0
            if trees.to_left[node]:
                left = node + trees.to_left[node]
                profit[node] = max(trees.gain[node] - penalty + profit[left] + profit[left + 1], 0.0)
                if profit[node] > 0:
                    strength[node] = penalty


def split_strengths(trees: Trees, penalties: Floats) -> Floats:
    """For each split, the largest of the ascending `penalties` at which cost-complexity pruning keeps it."""
    strength = np.zeros(len(trees.gain))
    _weakest_links(trees, penalties, np.empty(len(strength)), strength)
    return np.minimum(strength, descend(trees, strength))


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
