"""Honest re-estimation: what one half of each tree's sample says in each of its nodes."""

import numpy as np

from momentforest.core.types import Bools, Floats
from momentforest.trees._jit import as_int, kernel
from momentforest.trees._score import BATCH, Batch, at, clear, count_rows, eliminate, new_batch, solve
from momentforest.trees._simd_sums import add_line
from momentforest.trees.arrays import LEAF, Columns, Layout, Sampling, Trees
from momentforest.trees.route import Routing, block_size, new_routing, route
from momentforest.trees.sampling import Half, gather, new_half


@kernel
def _sum_nodes(
    statistics: Floats, columns: Columns, sampling: Sampling, first_tree: int, which: int,
    trees: Trees, half: Half, block: Floats, work: Routing, sums: Floats,
) -> None:  # fmt: skip
    """Add each tree's rows to the leaves that they reach, then each pair of children to their parent."""
    root = as_int(0)
    for position in range(len(trees.sizes)):
        n_cells = gather(statistics, columns, sampling, first_tree + position, which, half)
        for first in range(0, n_cells, block.shape[1]):
            cells = half.cells[first : min(first + block.shape[1], n_cells)]
            for column in range(len(block)):
                for i in range(len(cells)):
                    block[column, i] = columns.values[column, cells[i]]
            route(trees, root, block, len(cells), work)
            for i in range(len(cells)):
                add_line(sums, work.leaf[i], half.statistics, first + i, 1.0)
        root += trees.sizes[position]
    for node in range(len(sums) - 1, -1, -1):
        if trees.column[node] != LEAF:
            left = node + trees.to_left[node]
            for s in range(sums.shape[1]):
                sums[node, s] = sums[left, s] + sums[left + 1, s]


@kernel
def _node_values(sums: Floats, layout: Layout, batch: Batch, values: Floats, valid: Bools) -> None:
    """Solve each node in `batch.left` to test its rank, and partial out the exogenous in `batch.right`."""
    k = layout.n_exogenous
    for first in range(0, len(sums), BATCH):
        n = min(BATCH, len(sums) - first)
        clear(batch, n)
        for s in range(sums.shape[1]):
            for i in range(n):
                batch.left[s, i] = sums[first + i, s]
        count_rows(batch, batch.left, n, layout, 1.0)
        # Sums become means, so that rank is judged against the standardised data's unit variances.
        for s in range(sums.shape[1]):
            for i in range(n):
                batch.right[s, i] = batch.left[s, i] = batch.left[s, i] / batch.n_rows[i]
        solve(batch, batch.left, n, layout, bool(as_int(1)))
        eliminate(batch, batch.right, n, layout, as_int(0), k)
        for i in range(n):
            valid[first + i] = ok = batch.penalty[i] == 0
            values[first + i, 0] = batch.n_rows[i] if ok else 0.0
            for s in range(1, values.shape[1]):
                values[first + i, s] = batch.right[at(layout, k, k) + s - 1, i] if ok else 0.0


def estimate(
    statistics: Floats,
    layout: Layout,
    columns: Columns,
    sampling: Sampling,
    trees: Trees,
    first_tree: int,
    half: int,
) -> tuple[Floats, Bools]:
    """Each node's value, and whether its rows identify the parameters.

    A value is the node's row count, then the upper triangle of its Gram matrix per row, with the
    exogenous variables partialled out. It is all zeros where the node is not valid.
    """
    n_nodes, size = len(trees.column), layout.size - layout.n_exogenous
    sums = np.zeros((n_nodes, statistics.shape[1]))
    block = np.empty((len(columns.values), block_size(*columns.values.T.shape)))
    drawn, work = new_half(statistics, columns, sampling), new_routing(block.shape[1])
    _sum_nodes(statistics, columns, sampling, first_tree, half, trees, drawn, block, work, sums)
    batch = new_batch(statistics.shape[1])
    batch.total[:] = 1.0
    values, valid = np.empty((n_nodes, 1 + size * (size + 1) // 2)), np.empty(n_nodes, np.bool_)
    _node_values(sums, layout, batch, values, valid)
    return values, valid
