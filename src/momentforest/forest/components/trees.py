"""The honest trees, as a component."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from momentforest.core.parallel import map_threads
from momentforest.core.types import Bools, Floats, Ints
from momentforest.forest.engine.aggregate import combine
from momentforest.forest.engine.growing import Bag, Engine, sum_over_trees
from momentforest.trees.arrays import Layout, Sampling, Trees, check_trees, join_trees
from momentforest.trees.prune import prune_honestly
from momentforest.trees.sampling import out_of_bag


def grow_forest(engine: Engine, grown: Trees | None, about: list[Floats]) -> tuple[Trees, list[Floats]]:
    """Algorithm 2: each tree draws a sample, grows on one half of it and is estimated on the other.

    Returns the trees and their nodes' values, which `Ensemble` averages. Further versions of the values
    follow, one for what is left by each fit in `about`. Trees that are already `grown` are only estimated.
    """
    batches, structures, label = engine.structures(grown)
    others = [engine.rows.statistics_about(fitted) for fitted in about]

    def honest_trees(batch: range) -> tuple[Trees, list[Floats]]:
        trees = structures(batch)  # Algorithm 1
        values, valid = engine.node_values(trees, batch.start)
        versions = [
            values,
            *(engine.sum_nodes(other, trees, batch.start)[0] * valid[:, None] for other in others),
        ]
        pruned, sources = prune_honestly(trees, valid, engine.options.keep_sibling)
        return pruned, [each.take(sources, axis=0) for each in versions]

    parts, values = zip(*map_threads(honest_trees, batches, engine.n_jobs, label, bounded=False), strict=True)
    return join_trees(parts), [np.concatenate(version) for version in zip(*values, strict=True)]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Trees whose leaves are combined by a rule. Its size follows its leaves."""

    trees: Trees
    table: Floats  # (leaves, k), from `leaf_table`
    rule: str
    layout: Layout
    sampling: Sampling | None = None  # tells which units each tree drew

    def _after_load(self) -> None:
        check_trees(self.trees, len(self.table))
        if self.sampling is not None and self.sampling.unit_of_row.max() >= self.sampling.n_units:
            raise ValueError("a row's unit does not exist")

    def predict(self, values: Floats, n_jobs: int = 1, bag: Bag | None = None) -> Floats:
        blocks = sum_over_trees(self.trees, self.table, values, bag, n_jobs)
        return np.concatenate([combine(self.rule, sums, self.layout) for sums in blocks])

    def predict_unseen(self, rows: Ints, values: Floats, n_jobs: int = 1) -> Floats:
        units, left_out = self._bag
        return self.predict(values, n_jobs, (units[rows], left_out))

    def for_prediction(self) -> "Ensemble":
        return replace(self, sampling=None)

    @cached_property
    def _bag(self) -> Bag:
        assert self.sampling is not None
        return self.sampling.unit_of_row, out_of_bag(self.sampling, range(len(self.trees.sizes)))

    def always_drawn(self) -> Bools:
        """The training rows that no tree left out."""
        units, left_out = self._bag
        return np.unpackbits(np.bitwise_or.reduce(left_out), bitorder="little")[units] == 0
