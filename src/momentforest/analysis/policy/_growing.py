"""From encoded columns and rewards to a finished tree, and from a tree to each row's leaf."""

from typing import NamedTuple

import numpy as np

from momentforest.analysis.policy._budget import search_within
from momentforest.analysis.policy._rows import Branch, Node, Rows, Split, rank_rows
from momentforest.analysis.policy._search import search, work
from momentforest.analysis.rule_text import Splits, shorten_thresholds
from momentforest.core.errors import InputError, check_between, check_choice, check_integer
from momentforest.core.parallel import n_workers
from momentforest.core.types import Floats, Ints

DEPTHS = (1, 2, 3)
#: A tree that need not be exact is searched coarsely beyond this much `work`, about a tenth of a second.
EXACT_WORK = 1e6


class Settings(NamedTuple):
    depth: int
    budget: float | None
    min_leaf: int
    n_jobs: int

    def check(self, n_rows: int) -> "Settings":
        check_integer("depth", self.depth, 1)
        check_choice("depth", self.depth, DEPTHS)
        if self.budget is not None:
            check_between("budget, the greatest share to treat,", self.budget, 0, 1, "[]")
        check_integer("min_leaf", self.min_leaf, 1)
        if self.min_leaf > n_rows:
            raise InputError(f"A leaf cannot have {self.min_leaf:,} rows, since there are only {n_rows:,}.")
        n_workers(self.n_jobs)
        budget = None if self.budget is None else float(self.budget)
        return Settings(int(self.depth), budget, int(self.min_leaf), self.n_jobs)


class Grown(NamedTuple):
    splits: Splits
    arms: Ints  # of each node; -1 unless it is a leaf

    def leaves(self, values: Floats) -> Ints:
        """Each row's node."""
        splits, nodes = self.splits, np.zeros(len(values), np.int64)
        for node in np.flatnonzero(splits.to_left):
            here = np.flatnonzero(nodes == node)
            column = values[here, splits.column[node]]
            gaps = np.isnan(column)
            if np.isnan(splits.threshold[node]):
                levels = np.unpackbits(splits.left_levels[node], bitorder="little")
                left = levels[np.where(gaps, 0, column).astype(np.int64)] > 0
            else:
                left = column <= splits.threshold[node]
            nodes[here] = node + splits.to_left[node] + ~np.where(gaps, splits.missing_left[node], left)
        return nodes

    def assign(self, values: Floats) -> Ints:
        return self.arms[self.leaves(values)]


def grow(
    values: Floats, n_levels: Ints, rewards: Floats, weights: Floats, settings: Settings, exact: bool = True
) -> Grown:
    rows = rank_rows(values, n_levels, rewards, weights, settings.min_leaf)
    searched = rows if exact or work(rows) <= EXACT_WORK else rows.coarse
    if settings.budget is None:
        tree = search(searched, settings.depth, settings.n_jobs)
    else:
        # A share such as 0.29 of 100 rows must come to 29, however the product rounds.
        budget = np.floor(settings.budget * rows.weights.sum() * (1 + 1e-14))
        tree = search_within(searched, settings.depth, budget, settings.n_jobs)
    return _laid_out(rows, _tidied(rows, tree), values)


def _tidied(rows: Rows, node: Node) -> Node:
    """Without the splits that change no row's arm, and with gaps on the right where they are alone."""
    if isinstance(node, int):
        return node
    left_rows, right_rows = rows.sides(node.split)
    if not len(left_rows) or not len(right_rows):
        return _tidied(rows, node.left if len(left_rows) else node.right)
    left, right, arms = _tidied(left_rows, node.left), _tidied(right_rows, node.right), rows.arms(node)
    for side in (left, right):
        if (rows.arms(side) == arms).all():
            return side
    column, goes_left = node.split
    if (left_rows.codes[column] == len(goes_left) - 1).all():
        return Branch(Split(column, ~goes_left), right, left)
    return Branch(node.split, left, right)


def _laid_out(rows: Rows, tree: Node, values: Floats) -> Grown:
    """Level by level. A gap or a label that no row had at a split joins its larger side."""
    queue: list[tuple[Node, Ints]] = [(tree, np.arange(len(rows)))]
    n_labels, lines = int(rows.sizes[rows.unordered].max(initial=1)), []
    for number, (node, here) in enumerate(queue):  # which grows on the way
        levels = np.zeros(n_labels, bool)
        if isinstance(node, int):
            lines.append((-1, np.nan, 0, False, levels, node))
            continue
        column, codes = node.split.column, rows.codes[node.split.column, here]
        left, threshold = node.split.left[codes], np.nan
        seen = np.bincount(codes, minlength=rows.sizes[column]) > 0
        goes_left = np.where(seen, node.split.left, 2 * left.sum() >= len(left))
        if rows.unordered[column]:
            levels[: len(goes_left) - 1] = goes_left[:-1]
        else:
            below = np.fmax.reduce(values[here[left], column])
            above = np.fmin.reduce(values[here[~left], column], initial=np.inf)
            threshold = middle if (middle := below / 2 + above / 2) < above or above == np.inf else below
        lines.append((column, threshold, len(queue) - number, goes_left[-1], levels, -1))
        queue += [(node.left, here[left]), (node.right, here[~left])]
    columns, thresholds, to_left, missing_left, left_levels, arms = map(np.array, zip(*lines, strict=True))
    splits = Splits(columns, thresholds, to_left, missing_left, np.packbits(left_levels, 1, "little"))
    return Grown(shorten_thresholds(splits, values), arms)
