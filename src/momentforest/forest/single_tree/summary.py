"""One tree that sums up a forest."""

import math
from dataclasses import replace

from momentforest.core.types import Ints
from momentforest.data.design import Design
from momentforest.data.encoding import Encoding
from momentforest.forest.engine.space import subkey
from momentforest.forest.scores import RobustScores
from momentforest.forest.single_tree.fit import TreeFit
from momentforest.forest.single_tree.tree import MomentTree, estimate_nodes, grow_tree, tree_result
from momentforest.forest.specification import Specification
from momentforest.inference.variance import mean_variance
from momentforest.moments.estimate import Estimate
from momentforest.moments.pooled import PooledFit


def summary_tree(
    forest: Specification, pooled: PooledFit, encoding: Encoding, scores: RobustScores, max_depth: int
) -> TreeFit:
    """A tree on a forest's centred rows, whose nodes hold means of its doubly robust scores."""
    space = scores.engine.space
    least = max(10, round(math.sqrt(len(space)) / 2))
    tree = MomentTree(
        forest.model, forest.by, forest.categorical, seed=forest.seed, max_depth=max_depth, min_leaf=least
    )
    engine = replace(scores.engine, options=tree.options, key=subkey(forest.seed, "summary"))

    def mean_score(rows: Ints) -> Estimate:
        shares = scores.weights[rows] / scores.weights[rows].sum()
        mean = shares @ scores.values[rows]
        design = Design(scores.weights, space.clusters).take(rows)
        return Estimate(mean, mean, len(rows), mean_variance(scores.values[rows], design))

    grown = grow_tree(engine, tree.significance)
    nodes, inside = estimate_nodes(engine, grown, mean_score)
    if not nodes.valid[0]:  # a mean score exists even where the model's own guards fail
        nodes.record(0, mean_score(inside[0]))
    return tree_result(tree, engine, pooled, encoding, None, grown, nodes)
