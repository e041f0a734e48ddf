"""Kernels of the additive trend: functions of one column each, linear between their nodes."""

import math
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.trees._jit import kernel, step


class Places(NamedTuple):
    """Where rows lie: in each column, between a node and the next."""

    node: Ints  # (rows, columns)
    onward: Floats  # (rows, columns): the share of the way to the next node


@kernel
def locate(column: Floats, knots: Floats, first_node: int, j: int, places: Places) -> None:
    """Fill in column `j`. Values beyond the knots lie on the last, and gaps on the node that follows it."""
    last = len(knots) - 1
    for row in range(len(column)):
        value, below = column[row], 0
        if last < 32:  # counting has no branch to mispredict
            for knot in knots[1:]:
                below += knot <= value
        else:
            above = last + 1
            while above - below > 1:
                middle = (below + above) // 2
                below, above = (middle, above) if knots[middle] <= value else (below, middle)
        onward = 1.0 if np.isnan(value) else 0.0
        if np.isnan(value):
            below = last
        elif below < last and value > knots[0]:
            onward = (value - knots[below]) / (knots[below + 1] - knots[below])
        places.node[row, j], places.onward[row, j] = first_node + below, onward


@kernel
def evaluate(places: Places, fit_of_row: Ints, at_nodes: Floats, fitted: Floats) -> None:
    """Add to (rows, terms) `fitted` the value of each row's own fit, from (nodes, fits, terms) `at_nodes`."""
    for row in range(len(fitted)):
        fit = fit_of_row[row]
        for term in range(fitted.shape[1]):
            total = 0.0
            for j in range(places.node.shape[1]):
                node, onward = places.node[row, j], places.onward[row, j]
                total += (1 - onward) * at_nodes[node, fit, term] + onward * at_nodes[node + 1, fit, term]
            fitted[row, term] += total


@kernel
def sum_at_nodes(places: Places, folds: Ints, values: Floats, sums: Floats) -> None:
    """Share each row's value among its nodes, in (folds, nodes) `sums`."""
    for row in range(len(values)):
        for j in range(places.node.shape[1]):
            node, onward = places.node[row, j], places.onward[row, j]
            sums[folds[row], node] += (1 - onward) * values[row]
            sums[folds[row], node + 1] += onward * values[row]


@kernel
def sum_products(places: Places, rows: Ints, weights: Floats, products: Floats) -> None:
    """Half of the rows' (nodes, nodes) Gram matrix: adding the transpose completes it."""
    n_columns = places.node.shape[1]
    for j in range(n_columns):  # one column's nodes at a time stay in the cache
        for row in rows:
            nodes, onwards = places.node[row], places.onward[row]
            for side in range(2):
                share = weights[row] * (onwards[j] if side else 1 - onwards[j])
                if share == 0:  # a level or a value on a knot
                    continue
                line = products[np.uint32(nodes[j] + side)]
                for other in range(j, n_columns):
                    own, node = share if other > j else share / 2, np.uint32(nodes[other])
                    line[node] += own * (1 - onwards[other])
                    line[node + np.uint32(1)] += own * onwards[other]


class Blocks(NamedTuple):
    """A regression's coefficients, in blocks that are each absent or Gaussian. Arrays begin with the fits."""

    edges: Ints  # (blocks + 1,)
    kind: Ints  # (blocks,): those of one kind learn their prior from each other
    gram: Floats  # (fits, k, k)
    sizes: Floats  # (fits, k): the eigenvalues of each block of `gram`, rising; 0 where it has no information
    axes: Floats  # (fits, k, widest block): line i is the eigenvector of sizes[i]
    cost: Floats  # (fits, blocks, signals): the log determinant in each signal's evidence


class Beliefs(NamedTuple):
    """What is believed of each block's signal-to-noise ratio."""

    signals: Floats  # (signals,): the candidates
    posteriors: Floats  # (fits, blocks, signals)
    totals: Floats  # (fits, kinds, signals): the prior's counts plus all posteriors of that kind


@kernel
def sweep(blocks: Blocks, beliefs: Beliefs, cross: Floats, noise: float, beta: Floats, work: Floats) -> None:
    """Move each block of (fits, k) `beta` to its posterior mean given the others. `work` is (3, widest)."""
    for fit in range(len(beta)):
        for j in range(len(blocks.kind)):
            first, stop = blocks.edges[j], blocks.edges[j + 1]
            left, signal, evidence = work[0], work[1], work[2]
            for a in range(first, stop):
                left[a - first] = cross[fit, a] - _dot(blocks.gram[fit, a], beta[fit])
            for a in range(first, stop):
                axis = blocks.axes[fit, a, : stop - first]
                signal[a - first] = (
                    _dot(axis, left) + _dot(axis, beta[fit, first:stop]) * blocks.sizes[fit, a]
                )
            sizes = blocks.sizes[fit, first:stop]
            posterior, total = beliefs.posteriors[fit, j], beliefs.totals[fit, blocks.kind[j]]
            most = -np.inf
            for s in range(len(posterior)):
                explained = 0.0
                for a in range(len(sizes)):
                    explained += _shrink(beliefs.signals[s], sizes, a) * signal[a] ** 2
                evidence[s] = (explained / noise - blocks.cost[fit, j, s]) / 2
                most = max(most, evidence[s])
            _update(posterior, total, evidence, most)
            for a in range(first, stop):
                beta[fit, a] = 0.0
            for a in range(len(sizes)):
                mean = 0.0
                for s in range(len(posterior)):
                    mean += posterior[s] * _shrink(beliefs.signals[s], sizes, a) * signal[a]
                for b in range(len(sizes)):
                    beta[fit, first + b] += mean * blocks.axes[fit, first + a, b]


@step
def _dot(first: Floats, second: Floats) -> float:
    """Over the length of the first. Four running sums keep the adder busy, in an order that never changes."""
    a = b = c = d = 0.0
    whole = len(first) // 4 * 4
    for i in range(0, whole, 4):
        a, b = a + first[i] * second[i], b + first[i + 1] * second[i + 1]
        c, d = c + first[i + 2] * second[i + 2], d + first[i + 3] * second[i + 3]
    for i in range(whole, len(first)):
        a += first[i] * second[i]
    return (a + b) + (c + d)


@step
def _shrink(signal: float, sizes: Floats, axis: int) -> float:
    """v / (1 + v·size), for the prior variance v at which the block's largest axis has this signal."""
    return signal / (max(sizes[-1], 1e-12) + signal * sizes[axis]) if sizes[axis] > 0 else 0.0


@step
def _update(posterior: Floats, total: Floats, evidence: Floats, most: float) -> None:
    """Bayes' rule, with the other blocks' posteriors and the prior's counts as the prior."""
    mass = 0.0
    for s in range(len(posterior)):
        total[s] -= posterior[s]
        posterior[s] = total[s] * math.exp(evidence[s] - most)
        mass += posterior[s]
    for s in range(len(posterior)):
        posterior[s] /= mass
        total[s] += posterior[s]
