"""One tree that sums up a forest."""

import math
from dataclasses import replace

import numpy as np

from momentforest.analysis.effects import Effects
from momentforest.core.cautions import raised
from momentforest.core.types import Ints
from momentforest.data.encoding import Encoding
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.space import subkey
from momentforest.forest.single_tree.fit import TreeFit
from momentforest.forest.single_tree.tree import MomentTree, estimate_nodes, grow_tree, tree_result
from momentforest.forest.specification import Specification
from momentforest.moments.equations import Unidentified
from momentforest.moments.estimate import Estimate
from momentforest.moments.pooled import PooledFit
from momentforest.trees.sampling import half_rows


def summary_tree(
    forest: Specification,
    pooled: PooledFit,
    encoding: Encoding,
    engine: Engine,
    effects: Effects,
    max_depth: int,
) -> TreeFit:
    """A tree on a forest's centred rows, whose nodes hold doubly robust mean effects."""
    space = engine.space
    least = max(10, round(math.sqrt(len(space)) / 2))
    tree = MomentTree(
        forest.model, forest.by, forest.categorical, seed=forest.seed, max_depth=max_depth, min_leaf=least
    )
    engine = replace(engine, options=tree.options, key=subkey(forest.seed, "summary"))

    estimation = np.isin(np.arange(len(space)), half_rows(engine.sampling, 0, engine.estimation_half))

    def mean_effect(rows: Ints) -> Estimate:
        # The other half gets a mean of its own, so that its outcomes, which chose the node, stay out of it.
        inside = np.isin(np.arange(len(space)), rows)
        scores, _, known = effects.weighted(np.column_stack([inside, estimation]))
        if not known[0].all() and len(rows) < estimation.sum():
            raise Unidentified("the node's rows do not identify its effect")
        scores = scores.of_terms(list(range(len(effects.terms))))
        scores = replace(scores, arms=effects.scores.arms).take(inside | scores.values.any(axis=1))
        assert scores.slopes is not None
        mean = scores.design.weights @ scores.values / (scores.design.weights @ scores.slopes)
        return Estimate(mean, mean, len(rows), scores.variance())

    grown = grow_tree(engine, tree.significance)
    nodes, inside = estimate_nodes(engine, grown, mean_effect)
    if not nodes.valid[0]:  # a mean effect exists even where the model's own guards fail
        nodes.record(0, mean_effect(inside[0]))
    pooled = replace(pooled, notes=tuple(dict.fromkeys((*pooled.notes, *raised(*effects.scores.notes)))))
    return tree_result(tree, engine, pooled, encoding, None, grown, nodes)
