"""The arrays that kernels exchange. Kernels see nothing else."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.trees._jit import step

LEAF = -1
MISSING_RANK = 2**31 - 1  # sorts gaps after every value
#: Statistics are summed this many at a time (one cache line), so a row's are padded to a multiple of it.
LANES = 8
#: A statistic within this share of a threshold equals it. Discrete data give round statistics, which
#: would otherwise fall on either side by rounding.
SAME_NUMBER = 1e-9


class Layout(NamedTuple):
    """What a row's statistics mean: one count per arm, then the upper triangle of a Gram matrix.

    The matrix is that of the variables (exogenous, instruments, nuisances, targets, outcomes), in
    this order. Exogenous variables are nuisances that instrument themselves. Without instruments
    the model is least squares.
    """

    n_arms: int
    n_exogenous: int
    n_instruments: int
    n_nuisances: int
    n_targets: int
    n_outcomes: int
    size: int  # of the matrix: the sum of the five numbers above
    efficient: bool  # the instruments' block is the moments' variance, so gains need no studentising
    min_first_stage_f: float


class Columns(NamedTuple):
    """The splitting columns. Rows that agree on all of them may share one cell."""

    values: Floats  # (columns, cells); a category is its code, a gap is NaN
    keys: Ints  # (columns, cells), each sorted: rank << 32 | cell, where a category's rank is its code
    n_levels: Ints  # (columns,); 0 for a continuous column
    cell_of_row: Ints


class Sampling(NamedTuple):
    """How each tree draws its two halves from the units, which are rows or clusters."""

    key: int
    unit_of_row: Ints
    n_units: int
    n_structure: int
    n_estimation: int
    replace: bool


class Rules(NamedTuple):
    """How splits are scored, and when growth stops."""

    min_leaf: float
    min_share: float
    min_gain: float
    max_depth: int
    max_features: int
    targets_only: bool
    studentize: bool
    level_handicap: float  # subtracted from a category's gains for each level in the node beyond the second


class Trees(NamedTuple):
    """Any number of trees, node after node. Children follow their parent, and siblings are adjacent."""

    sizes: Ints  # (trees,) nodes in each
    column: Ints  # LEAF for a leaf
    to_left: Ints  # the left child is this many nodes further on
    threshold: Floats  # left if value <= threshold; NaN for a categorical split
    left_levels: Ints  # (nodes, bytes): bit `code` is set if that level goes left
    missing_left: Bools
    gain: Floats

    @property
    def roots(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def n_leaves(self) -> Ints:
        return (self.sizes + 1) // 2

    def take(self, trees: range) -> "Trees":
        first = int(self.sizes[: trees.start].sum())
        sizes = self.sizes[trees.start : trees.stop]
        return Trees(sizes, *(field[first : first + sizes.sum()] for field in self[1:]))  # type: ignore[arg-type]


def empty_trees(n_trees: int, n_nodes: int, level_bytes: int) -> Trees:
    return Trees(
        sizes=np.empty(n_trees, np.int64),
        column=np.empty(n_nodes, np.int32),
        to_left=np.empty(n_nodes, np.int32),
        threshold=np.empty(n_nodes),
        left_levels=np.empty((n_nodes, level_bytes), np.uint8),
        missing_left=np.empty(n_nodes, np.bool_),
        gain=np.empty(n_nodes),
    )


@step
def make_leaf(trees: Trees, node: int) -> None:
    trees.column[node], trees.to_left[node], trees.missing_left[node] = LEAF, 0, False
    trees.threshold[node] = trees.gain[node] = 0.0
    for byte in range(trees.left_levels.shape[1]):
        trees.left_levels[node, byte] = 0


def join_trees(parts: Sequence[Trees]) -> Trees:
    if len(parts) == 1:
        return parts[0]
    return Trees(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))


def check_trees(trees: Trees, n_leaves: int | None = None) -> None:
    """Refuse stored trees that would lead a kernel, which checks no bounds, out of its arrays."""
    n_nodes, splits = int(trees.sizes.sum()), trees.column != LEAF
    if (trees.sizes < 1).any() or any(len(field) != n_nodes for field in trees[1:]):
        raise ValueError("the trees' arrays differ in length")
    room = np.repeat(np.cumsum(trees.sizes), trees.sizes) - np.arange(n_nodes)
    if ((trees.to_left > 0) != splits).any() or (trees.to_left + splits >= room).any():
        raise ValueError("a split points outside its tree")
    if n_leaves is not None and n_leaves != n_nodes - splits.sum():
        raise ValueError("the leaves and their values differ in number")
