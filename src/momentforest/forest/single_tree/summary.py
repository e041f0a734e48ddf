"""One tree that sums up a forest."""

import math
from dataclasses import replace

from momentforest.core.types import Ints
from momentforest.data.encoding import Encoding
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.space import subkey
from momentforest.forest.single_tree.fit import TreeFit
from momentforest.forest.single_tree.tree import MomentTree, estimate_nodes, grow_tree, tree_result
from momentforest.forest.specification import Specification
from momentforest.inference.row_scores import RowScores
from momentforest.moments.estimate import Estimate
from momentforest.moments.pooled import PooledFit


def summary_tree(
    forest: Specification,
    pooled: PooledFit,
    encoding: Encoding,
    engine: Engine,
    scores: RowScores,
    max_depth: int,
) -> TreeFit:
    """A tree on a forest's centred rows, whose nodes hold means of its doubly robust scores."""
    space = engine.space
    least = max(10, round(math.sqrt(len(space)) / 2))
    tree = MomentTree(
        forest.model, forest.by, forest.categorical, seed=forest.seed, max_depth=max_depth, min_leaf=least
    )
    engine = replace(engine, options=tree.options, key=subkey(forest.seed, "summary"))

    def mean_score(rows: Ints) -> Estimate:
        shares = scores.design.weights[rows] / scores.design.weights[rows].sum()
        mean = shares @ scores.values[rows]
        return Estimate(mean, mean, len(rows), scores.take(rows).variance())

    grown = grow_tree(engine, tree.significance)
    nodes, inside = estimate_nodes(engine, grown, mean_score)
    if not nodes.valid[0]:  # a mean score exists even where the model's own guards fail
        nodes.record(0, mean_score(inside[0]))
    return tree_result(tree, engine, pooled, encoding, None, grown, nodes)
