"""The tree that earns most: exactly at depths 1 and 2, and by trying likely roots at depth 3."""

import numpy as np

from momentforest.analysis.policy._cuts import Order, all_orders, cut_sums, thresholds
from momentforest.analysis.policy._rows import Branch, Node, Rows, Split, splits_of
from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats, Ints
from momentforest.trees.policy import Room, Scales, Sweep, best_splits

#: Work is counted as rows × columns² × pairs of arms, of which a coarse search does 10⁸ in about a second.
#: Depth 3 tries as many roots as fit into this much, within the limits below.
ROOTS_WORK, FEWEST_ROOTS, MOST_ROOTS = 3e7, 3, 40
MAX_ROUNDS = 4  # of improving a root and its subtrees in turn; few searches use more than two
_WORK_FOR_THREADS = 1e6  # less is done before threads have started


def work(rows: Rows) -> int:
    n_arms = len(rows.rewards)
    return len(rows) * len(rows.codes) ** 2 * n_arms * (n_arms - 1) // 2


def search(rows: Rows, depth: int, n_jobs: int) -> Node:
    if depth == 1:
        return best_switch(rows, rows.rewards, list(range(len(rows.rewards))))
    return _two_levels(rows, n_jobs) if depth == 2 else _three_levels(rows, n_jobs)


def best_switch(rows: Rows, rewards: Floats, options: list[Node]) -> Node:
    """The best split with one of `options` on each side, or the best option alone if no split beats it."""
    totals, candidates = rewards.sum(axis=1), all_orders(rows, rewards, subsets=False)
    most, best = totals.max(), options[totals.argmax()]
    for order, left in zip(candidates, cut_sums(rows, candidates, rewards), strict=True):
        right = totals[:, None] - left
        values = np.where(order.allowed(rows), left.max(axis=0) + right.max(axis=0), -np.inf)
        if values[cut := int(values.argmax())] > most:
            sides = options[left[:, cut].argmax()], options[right[:, cut].argmax()]
            most, best = values[cut], Branch(order.split(rows, cut), *sides)
    return best


def _two_levels(rows: Rows, n_jobs: int) -> Node:
    roots = best_roots(rows, n_jobs)
    trees = [search(rows, 1, n_jobs), *(_under(rows, root, 1, n_jobs) for root in roots[:1])]
    for root in roots:
        if rows.unordered[root.column] and len(rows.present[root.column][0]) > rows.subset_levels:
            trees.append(_improved(rows, _under(rows, root, 1, n_jobs), 1, n_jobs))
    return rows.best(trees)


def best_roots(rows: Rows, n_jobs: int) -> list[Split]:
    """Each column's best first split for a tree of depth 2, from the best column down."""
    candidates = all_orders(rows, rows.rewards, subsets=True)
    if not candidates:
        return []
    scales, rewards = _scales(rows), rows.rewards.astype(np.int64)

    def best_cut(order: Order) -> tuple[int, int]:
        ranks = order.of_rows(rows)
        ascending = np.argsort(ranks.astype(np.min_scalar_type(order.n_cuts)), kind="stable")
        counts = np.bincount(ranks)
        left = _leading(scales, rewards, ascending, counts, rows.least)
        right = _leading(scales, rewards, ascending[::-1], counts[::-1], rows.least)[::-1]
        values = np.where(order.allowed(rows), left + right, np.iinfo(np.int64).min)
        return int(values.max()), int(values.argmax())

    threads = n_jobs if work(rows) >= _WORK_FOR_THREADS else 1
    found = list(map_threads(best_cut, candidates, threads, "Searching"))
    roots: dict[int, Split] = {}
    for number in sorted(range(len(found)), key=lambda number: -found[number][0]):
        if (order := candidates[number]).column not in roots:
            roots[order.column] = order.split(rows, found[number][1])
    return list(roots.values())


def _scales(rows: Rows) -> Scales:
    codes, unordered = [], []
    for column, (present, places) in enumerate(rows.present):
        if len(present) < 2:
            continue
        any_subset = bool(rows.unordered[column]) or len(present) == 2
        own = [places] if any_subset else [order.of_rows(rows) for order in thresholds(rows, column)]
        codes += own
        unordered += [any_subset] * len(own)
    stacked = np.array(codes, np.int32)
    return Scales(stacked, stacked.max(axis=1).astype(np.int64) + 1, np.array(unordered))


def _leading(scales: Scales, rewards: Ints, order: Ints, counts: Ints, least: int) -> Ints:
    """What the best split earns on the first batch of `order`, the first two, ..., all but the last."""
    ends = counts[:-1].cumsum(dtype=np.int64)
    order = np.ascontiguousarray(order[: ends[-1]], np.int64)
    ordered = rewards.take(order, axis=1)
    totals = ordered.cumsum(axis=1).take(ends - 1, axis=1)
    best, size = totals.max(axis=0), 4 * scales.sizes.max()
    room = Room(np.empty_like(order), np.empty((size, 3), np.int64), np.empty(size, np.int64))
    best_splits(scales, Sweep(order, ends, ordered, totals, least), room, best)
    return best


def _under(rows: Rows, root: Split, depth: int, n_jobs: int) -> Node:
    """This root, with the best subtree on each side."""
    left, right = (search(side, depth, n_jobs) for side in rows.sides(root))
    return Branch(root, left, right)


def _improved(rows: Rows, tree: Node, depth: int, n_jobs: int) -> Node:
    """Find the best root for the two subtrees, then the best subtrees for that root, while it gains."""
    for _ in range(MAX_ROUNDS):
        if isinstance(tree, int):
            break
        options = [tree.left, tree.right]
        moved = best_switch(rows, np.array([rows.earned(option) for option in options]), options)
        if isinstance(moved, int) or rows.value(moved) <= rows.value(tree):
            break
        grown = _under(rows, moved.split, depth, n_jobs)
        if not rows.allows(moved) and rows.value(grown) <= rows.value(tree):
            break  # the move gained only by making a leaf too small
        tree = grown
    return tree


def _three_levels(rows: Rows, n_jobs: int) -> Node:
    """Never worse than the best tree of depth 2 with each of its sides searched again."""
    shallow, coarse = _two_levels(rows, n_jobs), rows.coarse
    likely = [*splits_of(shallow), *best_roots(coarse, n_jobs)]
    n_roots = int(np.clip(ROOTS_WORK / work(rows), FEWEST_ROOTS, MOST_ROOTS))
    roots = distinct(coarse, [*likely, *spread_roots(coarse, n_roots)])[:n_roots]
    if not roots:
        return shallow
    trees = map_threads(lambda root: _under(coarse, root, 2, n_jobs), roots, 1, "Searching")
    winner = _improved(coarse, coarse.best(list(trees)), 2, n_jobs)
    finalists = distinct(rows, [*splits_of(shallow)[:1], *splits_of(winner)[:1]])
    return rows.best([shallow, *(_under(rows, root, 2, n_jobs) for root in finalists)])


def spread_roots(rows: Rows, most: int) -> list[Split]:
    """Up to `most` splits: every column's middle one, then those at its quarters, its eighths, and so on."""
    candidates, keys = all_orders(rows, rows.rewards, subsets=True), []
    for column in range(len(rows.codes)):
        own = [number for number, order in enumerate(candidates) if order.column == column]
        ends = np.cumsum([0, *(candidates[number].n_cuts for number in own)])
        shares = (
            (2 * k + 1) / 2**level
            for level in range(1, most.bit_length() + 2)
            for k in range(2 ** (level - 1))
        )
        places = dict.fromkeys(int(share * ends[-1]) for share in shares) if own else {}
        for turn, place in enumerate(places):
            which = int(np.searchsorted(ends, place, side="right")) - 1
            keys.append((turn, own[which], place - int(ends[which])))
    return [candidates[number].split(rows, cut) for _, number, cut in sorted(keys)[:most]]


def distinct(rows: Rows, splits: list[Split]) -> list[Split]:
    """The first of those that part the rows alike, and none that leaves a side too small for a leaf."""
    found: dict[bytes, Split] = {}
    for split in splits:
        left = rows.goes_left(split)
        if rows.least <= left.sum() <= len(rows) - rows.least:
            found.setdefault(np.packbits(left ^ left[0]).tobytes(), split)
    return list(found.values())
