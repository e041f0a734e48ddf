"""The rows as a search sees them, and trees while they are being searched.

Rewards and weights are rounded to whole numbers whose sums are exact. So rules that give the same rows the
same arms tie exactly, on any processor and in any order of summing, and the first one found wins.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.trees.policy import MAX_SUBSET_LEVELS

#: Binary digits kept of the largest reward: ten decimal ones, and far fewer than rounding can reach.
DIGITS = 34
#: A coarse search has at most this many thresholds in a column, and all subsets of this many levels.
COARSE_THRESHOLDS, COARSE_SUBSET_LEVELS = 256, 6


class Split(NamedTuple):
    column: int
    left: Bools  # for each of the column's codes


class Branch(NamedTuple):
    split: Split
    left: "Branch | int"
    right: "Branch | int"


Node = Branch | int  # a leaf is its arm


def whole(values: Floats) -> Floats:
    """(..., rows) in units of a power of two, so that any sum over the rows is exact."""
    digits = min(DIGITS, 50 - values.shape[-1].bit_length())
    # The factor keeps round numbers, such as a largest reward of 1, away from where the unit changes.
    exponent = math.frexp(np.abs(values).max() * 0.73)[1]
    return np.rint(np.ldexp(values, digits - exponent))


@dataclass(frozen=True, eq=False)
class Rows:
    codes: np.ndarray  # (columns, rows): a value's rank or level; a gap has the column's last code
    sizes: Ints  # (columns,): how many codes, with one kept for gaps
    unordered: Bools  # (columns,)
    rewards: Floats  # (arms, rows), weighted
    weights: Floats  # (rows,): what treating each takes from a budget
    least: int = 1  # rows in a leaf
    subset_levels: int = MAX_SUBSET_LEVELS

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Bools) -> "Rows":
        return replace(
            self, codes=self.codes[:, rows], rewards=self.rewards[:, rows], weights=self.weights[rows]
        )

    def goes_left(self, split: Split) -> Bools:
        return split.left[self.codes[split.column]]

    def sides(self, split: Split) -> tuple["Rows", "Rows"]:
        left = self.goes_left(split)
        return self.take(left), self.take(~left)

    def arms(self, node: Node) -> Ints:
        if isinstance(node, int):
            return np.full(len(self), node)
        return np.where(self.goes_left(node.split), self.arms(node.left), self.arms(node.right))

    def earned(self, node: Node) -> Floats:
        return self.rewards[self.arms(node), np.arange(len(self))]

    def spent(self, node: Node) -> Floats:
        return self.weights * (self.arms(node) > 0)

    def value(self, node: Node) -> float:
        return float(self.earned(node).sum())

    def allows(self, node: Node, among: Bools | bool = True) -> bool:
        """Whether every leaf that holds a row holds enough."""
        if self.least == 1:
            return True
        if isinstance(node, int):
            return not 0 < np.broadcast_to(among, len(self)).sum() < self.least
        left = self.goes_left(node.split)
        return self.allows(node.left, among & left) and self.allows(node.right, among & ~left)

    def best(self, nodes: list[Node]) -> Node:
        """Of those allowed, the one that earns most; of several, the first with the fewest leaves."""
        return max(nodes, key=lambda node: (self.allows(node), self.value(node), -n_leaves(node)))

    @cached_property
    def present(self) -> list[tuple[Ints, Ints]]:
        """For each column: the codes that these rows have, and each row's place among them."""
        seen = [np.bincount(codes) > 0 for codes in self.codes]
        pairs = zip(seen, self.codes, strict=True)
        return [(np.flatnonzero(has), (np.cumsum(has) - 1)[codes]) for has, codes in pairs]

    @cached_property
    def coarse(self) -> "Rows":
        """With quantiles as the only thresholds. A bin has its highest code, so splits keep their sense."""
        codes = self.codes.copy()
        for column, (present, places) in enumerate(self.present):
            if self.unordered[column] or len(present) <= COARSE_THRESHOLDS:
                continue
            counts = np.bincount(places)
            bins = (np.cumsum(counts) - counts / 2) * (COARSE_THRESHOLDS - 1) // len(self)
            bins[present == self.sizes[column] - 1] = COARSE_THRESHOLDS
            codes[column] = present[np.searchsorted(bins, bins, side="right") - 1][places]
        return replace(self, codes=codes, subset_levels=COARSE_SUBSET_LEVELS)


def n_leaves(node: Node) -> int:
    return 1 if isinstance(node, int) else n_leaves(node.left) + n_leaves(node.right)


def splits_of(node: Node) -> list[Split]:
    return [] if isinstance(node, int) else [node.split, *splits_of(node.left), *splits_of(node.right)]


def rank_rows(values: Floats, n_levels: Ints, rewards: Floats, weights: Floats, least: int) -> Rows:
    """From encoded `values` (rows, columns) and unweighted `rewards` (rows, arms)."""
    codes, sizes = np.empty(values.shape[::-1], np.int32), n_levels + 1
    for position, column in enumerate(values.T):
        known = ~np.isnan(column)
        if n_levels[position]:
            codes[position, known] = column[known]
        else:
            distinct, codes[position, known] = np.unique(column[known], return_inverse=True)
            sizes[position] = len(distinct) + 1
        codes[position, ~known] = sizes[position] - 1
    gains = np.ascontiguousarray((rewards - rewards[:, :1]).T) * weights
    return Rows(codes, sizes, n_levels > 0, whole(gains), whole(weights), least)
