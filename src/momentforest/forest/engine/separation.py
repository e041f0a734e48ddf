"""Finding the leaves of a logit or probit in which the regressors predict the outcome perfectly."""

from dataclasses import dataclass

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.trees.arrays import Trees
from momentforest.trees.prune import parents
from momentforest.trees.route import find_leaves

_STEPS = 15  # of Newton's method, which needs fewer than ten where a maximum exists


@dataclass(frozen=True, eq=False)
class Separation:
    signed: Floats  # (rows, parameters): standardised regressors, negated where the outcome is 0

    def take(self, rows: Ints) -> "Separation":
        return Separation(self.signed[rows])

    def check(self, trees: Trees, members: list[Ints], values: Floats, valid: Bools) -> Bools:
        """`valid` without the nodes whose estimation rows, `members` for each tree, are separated."""
        rows, parent = np.concatenate(members), parents(trees)
        nodes = np.concatenate(
            [
                root + find_leaves(trees.take(range(tree, tree + 1)), values[members[tree]])
                for tree, root in enumerate(trees.roots)
            ]
        )
        overlaps = np.zeros(len(valid), bool)
        # Rows that overlap still do among more rows, so a node is tested only if both its children failed.
        waiting = np.zeros(len(valid), np.int64)
        waiting[trees.to_left > 0] = 2
        ready = np.flatnonzero(waiting == 0)
        while len(ready):
            now = np.isin(nodes, ready[valid[ready]])
            tested, groups = np.unique(nodes[now], return_inverse=True)
            overlaps[tested] = overlap(self.signed[rows[now]], groups, len(tested))
            failed = ready[~overlaps[ready] & (parent[ready] >= 0)]
            moving = np.isin(nodes, failed)
            nodes[moving] = parent[nodes[moving]]
            np.subtract.at(waiting, parent[failed], 1)
            ready = np.unique(parent[failed][waiting[parent[failed]] == 0])
        return valid & (overlaps | (waiting > 0))


def overlap(signed: Floats, groups: Ints, n_groups: int) -> Bools:
    """Whether each group's maximum likelihood estimate exists.

    It does exactly if some positive weights balance the signed rows (Stiemke's lemma). A Newton step δ
    of the logit gives the balancing weights q (1 − (1 − q) x'δ), which become positive near a maximum.
    """
    k = signed.shape[1]
    proven, index = np.zeros(n_groups, bool), np.zeros(len(groups))
    for _ in range(_STEPS):
        miss = 1 / (1 + np.exp(np.minimum(index, 30.0)))  # q: the probability of the other outcome
        information = np.empty((n_groups, k, k))
        for a, b in zip(*np.triu_indices(k), strict=True):
            products = miss * (1 - miss) * signed[:, a] * signed[:, b]
            information[:, a, b] = information[:, b, a] = np.bincount(groups, products, n_groups)
        score = np.column_stack([np.bincount(groups, miss * column, n_groups) for column in signed.T])
        ridge = 1e-12 * np.einsum("ikk->i", information) + 1e-30
        step = np.linalg.solve(information + ridge[:, None, None] * np.eye(k), score[:, :, None])[:, :, 0]
        move = np.einsum("ik,ik->i", signed, step[groups])
        proven = np.bincount(groups, (1 - miss) * move > 0.9, n_groups) == 0
        open_rows = ~proven[groups]
        if not open_rows.any():
            break
        signed, groups, index = signed[open_rows], groups[open_rows], (index + move)[open_rows]
    return proven
