"""A tree that earns much while it treats no more than a budget allows. Any arm but the first is treatment.

With a budget the two sides of a split compete, so the exact search does not apply. Putting a price on
treatment and searching as usual suggests roots. Under each, the best pair of splits is found exactly.
"""

from dataclasses import replace

import numpy as np

from momentforest.analysis.policy._cuts import all_orders, cut_sums
from momentforest.analysis.policy._rows import Branch, Node, Rows, Split, splits_of
from momentforest.analysis.policy._search import MAX_ROUNDS, distinct, search, spread_roots
from momentforest.core.types import Floats

MAX_PRICES = 6  # each is a coarse search; by then the trees on both sides of the budget seldom change
#: Beside those that prices suggest, as many roots are tried as fit into this many rows × columns.
ROOTS_WORK, MOST_ROOTS = 1e6, 64


class Menu:
    """What each of two options alone, and every split with one of them on each side, earns and spends.

    An option is a list of nodes that spend alike, such as the treated arms. A side gets the best of them.
    """

    def __init__(self, rows: Rows, first: list[Node], second: list[Node]) -> None:
        earned = np.array([rows.earned(node) for node in (*first, *second)])
        self._rows, self._options = rows, (first, second)
        self._orders = all_orders(rows, earned, subsets=True)
        self._starts = np.cumsum([0, *(order.n_cuts for order in self._orders)])
        self._pairs = [(0, 1), (1, 0), *[(1, 1)] * (len(second) > 1)]
        quantities = np.vstack([earned, rows.spent(first[0]), rows.spent(second[0])])
        totals = quantities.sum(axis=1, keepdims=True)

        def by_option(sums: Floats) -> Floats:
            """(earned or spent, options, cuts)."""
            return np.array([[sums[: len(first)].max(axis=0), sums[len(first) : -2].max(axis=0)], sums[-2:]])

        entries = [by_option(totals)[:, :, 0]]
        for order, sums in zip(self._orders, cut_sums(rows, self._orders, quantities), strict=True):
            left, right = by_option(sums), by_option(totals - sums)
            left[1][:, ~order.allowed(rows)] = np.inf  # beyond any budget
            entries.append(np.stack([left[:, a] + right[:, b] for a, b in self._pairs], 2).reshape(2, -1))
        self.earned, self.spent = np.hstack(entries)

    def node(self, entry: int) -> Node:
        if entry < len(self._options):
            return self._rows.best(self._options[entry])
        place, pair = divmod(entry - len(self._options), len(self._pairs))
        which = int(np.searchsorted(self._starts, place, side="right")) - 1
        split = self._orders[which].split(self._rows, place - self._starts[which])
        (left, right), (a, b) = self._rows.sides(split), self._pairs[pair]
        return Branch(split, left.best(self._options[a]), right.best(self._options[b]))

    def best(self, budget: float, otherwise: Node = 0) -> Node:
        within = np.flatnonzero(self.spent <= budget)
        return self.node(int(within[self.earned[within].argmax()])) if len(within) else otherwise

    def frontier(self, budget: float) -> np.ndarray:
        """The entries within the budget that earn more than any cheaper one, from the cheapest."""
        entries = np.flatnonzero(self.spent <= budget)
        entries = entries[np.argsort(self.spent[entries], kind="stable")]
        records = np.maximum.accumulate(self.earned[entries])
        return entries[np.diff(records, prepend=-np.inf) > 0]


def _one_level(rows: Rows) -> Menu:
    return Menu(rows, [0], list(range(1, len(rows.rewards))))


def search_within(rows: Rows, depth: int, budget: float, n_jobs: int) -> Node:
    """`budget` is in the units of the rows' weights."""
    if depth == 1:
        return _one_level(rows).best(budget)
    shallow, price = _two_levels(rows, budget, n_jobs)
    if depth == 2:
        return shallow
    deep = search(_at_price(rows, price) if price else rows, 3, n_jobs)
    if not price and rows.spent(deep).sum() <= budget:
        return deep
    return rows.best([shallow, *(_deepened(rows, tree, budget, n_jobs) for tree in (shallow, deep))])


def _two_levels(rows: Rows, budget: float, n_jobs: int) -> tuple[Node, float]:
    """The best tree found, and the price of treatment at which about the budget is spent."""
    free = search(rows, 2, n_jobs)
    if rows.spent(free).sum() <= budget:
        return free, 0.0
    single, (priced, price) = _one_level(rows).best(budget), _priced(rows, free, budget, n_jobs)
    roots = [split for tree in (single, *priced) for split in splits_of(tree)]
    roots += spread_roots(rows.coarse, int(min(ROOTS_WORK / rows.codes.size, MOST_ROOTS)))
    trees = [_under(rows, root, budget, coarse=True) for root in distinct(rows, roots)]
    return _improved(rows, rows.best([single, *trees]), budget), price


def _at_price(rows: Rows, price: float) -> Rows:
    treats = np.arange(len(rows.rewards))[:, None] > 0
    return replace(rows.coarse, rewards=rows.rewards - treats * np.rint(price * rows.weights))


def _priced(rows: Rows, free: Node, budget: float, n_jobs: int) -> tuple[list[Node], float]:
    """The best trees of depth 2 at prices that close in on the budget, and the last price.

    Each price makes the nearest trees on the two sides of the budget tie. `free` spends too much.
    """
    under, over = (rows.value(0), 0.0), (rows.value(free), rows.spent(free).sum())
    found = [free]
    for _ in range(MAX_PRICES):
        price = (over[0] - under[0]) / (over[1] - under[1])
        found.append(search(_at_price(rows, price), 2, n_jobs))
        point = rows.value(found[-1]), rows.spent(found[-1]).sum()
        if not under[1] < point[1] < over[1]:
            break
        under, over = (point, over) if point[1] <= budget else (under, point)
    return found[::-1], price


def _under(rows: Rows, root: Split, budget: float, coarse: bool = False) -> Branch:
    """The best tree of depth 2 with this root."""
    goes_left, searched = rows.goes_left(root), rows.coarse if coarse else rows
    left, right = (_one_level(searched.take(side)) for side in (goes_left, ~goes_left))
    first, second = left.frontier(budget), right.frontier(budget)
    partners = second[np.searchsorted(right.spent[second], budget - left.spent[first], side="right") - 1]
    best = (left.earned[first] + right.earned[partners]).argmax()
    return Branch(root, left.node(int(first[best])), right.node(int(partners[best])))


def _moved(rows: Rows, tree: Branch, budget: float) -> Node:
    """With the best root for its two subtrees, if that gains."""
    return rows.best([tree, Menu(rows, [tree.left], [tree.right]).best(budget, tree)])


def _improved(rows: Rows, tree: Node, budget: float) -> Node:
    """Find the best splits under the root, then the best root for those splits, while it gains."""
    for _ in range(MAX_ROUNDS):
        if isinstance(tree, int) or not distinct(rows, [tree.split]):
            break
        grown = _under(rows, tree.split, budget)
        moved = _moved(rows, grown, budget)
        tree = rows.best([tree, moved])
        if moved is grown:
            break
    return tree


def _deepened(rows: Rows, tree: Node, budget: float, n_jobs: int) -> Node:
    """Each side in turn becomes the best tree of depth 2 within what the other leaves.

    `tree` may overspend, and the result does not.
    """
    if isinstance(tree, int) or not distinct(rows, [tree.split]):
        return 0
    sides, subtrees = rows.sides(tree.split), [tree.left, tree.right]
    spent = [side.spent(subtree).sum() for side, subtree in zip(sides, subtrees, strict=True)]
    for own in (0, 1) if spent[0] >= spent[1] else (1, 0):
        left_over = max(budget - spent[1 - own], 0)
        kept = [subtrees[own]] if spent[own] <= left_over else []
        subtrees[own] = sides[own].best([*kept, search_within(sides[own], 2, left_over, n_jobs)])
        spent[own] = sides[own].spent(subtrees[own]).sum()
    return _moved(rows, Branch(tree.split, *subtrees), budget)
