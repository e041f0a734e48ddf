"""A sparse additive trend in θ(z), which corrects the trees where they build slopes out of steps.

Each column has a line and a curve, or an effect for each level. Each such block is either absent or
Gaussian with an unknown variance, and is shrunk to its posterior mean by backfitting. A column
without signal thus adds next to nothing, and a smooth one is fitted at nearly the parametric rate.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.forest.components.contract import Recipe
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.space import Space, subkey

if TYPE_CHECKING:
    from scipy.sparse import csr_array

N_FOLDS = 10  # each held-out prediction then rests on nine tenths of the rows
MAX_KNOTS = 16
# Bounds on time and memory: the knots and levels of all columns together, and the rows fitted or predicted.
MAX_NODES, MAX_ROWS, _BLOCK_ROWS = 1200, 200_000, 50_000
_SIGNALS = np.r_[0.0, np.geomspace(2.0, 2.0**25, 25)]  # a block's signal-to-noise ratio; 0 is absent
# The prior, chosen by squared error on the simulated designs of the accuracy study.
_PRESENT = _SIGNALS[1:] ** -0.4 / (_SIGNALS[1:] ** -0.4).sum()  # weak signals are the common ones
_EXPECTED = (3.0, 1.0)  # how many plain blocks, and how many curves, are present a priori
_CONFIDENCE = 2.0  # that prior counts as this many blocks, beside the posteriors of the others


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions of one column each, given by their values at nodes: knots or levels, and one for gaps.

    They are linear between knots and flat beyond the last, so nothing is extrapolated.
    """

    columns: tuple[int, ...]
    knots: tuple[Floats, ...]

    @property
    def edges(self) -> Ints:
        return np.cumsum([0, *(len(knots) + 1 for knots in self.knots)])

    def matrix(self, values: Floats) -> "csr_array":
        """(rows, nodes) interpolation weights."""
        from scipy.sparse import csr_array

        shape, edges = (len(values), len(self.columns), 2), self.edges
        nodes, shares = np.empty(shape, np.int32), np.empty(shape)
        for j, (column, knots) in enumerate(zip(self.columns, self.knots, strict=True)):
            position = np.interp(values[:, column], knots, np.arange(len(knots)))
            position[np.isnan(values[:, column])] = len(knots)
            below = np.minimum(position.astype(np.int32), len(knots) - 1)
            nodes[:, j, 0], nodes[:, j, 1] = edges[j] + below, edges[j] + below + 1
            shares[:, j, 0], shares[:, j, 1] = 1 - (position - below), position - below
        starts = np.arange(len(values) + 1, dtype=np.int32) * (2 * len(self.columns))
        return csr_array((shares.ravel(), nodes.ravel(), starts), shape=(len(values), edges[-1]))


@dataclass(frozen=True, eq=False)
class Trend:
    basis: Basis
    at_nodes: Floats  # (nodes, fits, terms): the fit without each fold, then the fit on all rows
    folds: Ints | None  # of the training rows

    def predict(self, values: Floats, n_jobs: int = 1) -> Floats:
        return self._predict(values, None)

    def predict_unseen(self, rows: Ints, values: Floats, n_jobs: int = 1) -> Floats:
        assert self.folds is not None
        return self._predict(values, self.folds[rows])

    def _predict(self, values: Floats, folds: Ints | None) -> Floats:
        n_nodes, _, n_terms = self.at_nodes.shape
        fitted = np.empty((len(values), n_terms))
        for first in range(0, len(values), _BLOCK_ROWS):
            block = slice(first, first + _BLOCK_ROWS)
            matrix = self.basis.matrix(values[block])
            if folds is None:
                fitted[block] = matrix @ self.at_nodes[:, -1]
            else:
                every = (matrix @ self.at_nodes.reshape(n_nodes, -1)).reshape(matrix.shape[0], -1, n_terms)
                fitted[block] = every[np.arange(len(every)), folds[block]]
        return fitted

    def times(self, weight: float) -> "Trend":
        return Trend(self.basis, weight * self.at_nodes, self.folds)

    def for_prediction(self) -> "Trend":
        return Trend(self.basis, self.at_nodes[:, -1:].copy(), None)


def _knots(column: Floats, most: int) -> Floats:
    """Evenly spaced on a scale halfway between the values and their ranks, which suits skewed columns."""
    present = np.sort(column[~np.isnan(column)])
    if len(present) == 0:
        return np.zeros(1)
    distinct = np.unique(present)
    if len(distinct) <= most:
        return distinct
    quantiles = present[np.linspace(0.002 * len(present), 0.998 * len(present) - 1, 200).astype(int)]
    scale = np.linspace(0, 1, 200) + (quantiles - quantiles[0]) / (np.ptp(quantiles) or 1.0)
    return np.unique(np.interp(np.linspace(0, scale[-1], most), scale, quantiles))


def _choose_basis(space: Space) -> Basis:
    """Wide data get fewer knots; the columns with the most levels are left to the trees if need be."""
    most = int(np.clip(MAX_NODES // (2 * len(space.n_levels)), 2, MAX_KNOTS))
    knots = [
        np.arange(float(n_levels)) if n_levels else _knots(column, most)
        for column, n_levels in zip(space.values.T, space.n_levels, strict=True)
    ]
    sizes = np.array([len(each) + 1 for each in knots])
    order = np.argsort(sizes, kind="stable")
    kept = sorted(order[np.cumsum(sizes[order]) <= MAX_NODES].tolist())
    return Basis(tuple(kept), tuple(knots[j] for j in kept))


def _shapes(knots: Floats, categorical: bool, has_gaps: bool) -> list[Floats]:
    """A column's blocks: (nodes, k) functions whose coefficients have equal prior variances."""
    k = len(knots)
    if categorical:
        return [np.eye(k + 1)]
    blocks = []
    if k > 1:
        blocks.append(((knots - knots.mean()) / knots.std())[:, None])
    if k > 2:
        frequency = np.arange(1, k)
        waves = np.cos(np.pi * np.outer((np.arange(k) + 0.5) / k, frequency)) / frequency**1.5
        blocks.append(waves - blocks[0] @ (blocks[0].T @ waves) / k)
    blocks = [np.vstack([block, np.zeros(block.shape[1])]) for block in blocks]
    return blocks + [np.eye(k + 1)[:, -1:]] * has_gaps


class _Regression(NamedTuple):
    """One weighted additive regression for each fit, with the intercept partialled out."""

    shapes: Floats  # (nodes, k)
    means: Floats  # (fits, k) of the shapes
    total: Floats  # (fits,) weight
    gram: Floats  # (fits, k, k)
    blocks: list[tuple[slice, Floats, Floats]]  # with the eigenvalues and eigenvectors of each


def _leave_out(per_fold: Floats) -> Floats:
    total = per_fold.sum(axis=0)
    return np.concatenate([total - per_fold, total[None]])


def _prepare(parts: list["csr_array"], weights: list[Floats], blocks: list[Floats]) -> _Regression:
    shapes = np.hstack(blocks)
    pairs = list(zip(parts, weights, strict=True))
    at_nodes = np.stack([(part.T @ (part * weight[:, None])).toarray() for part, weight in pairs])
    total = np.maximum(_leave_out(np.array([weight.sum() for weight in weights])), 1e-12)
    means = _leave_out(np.stack([part.T @ weight for part, weight in pairs])) @ shapes / total[:, None]
    gram = (
        _leave_out(shapes.T @ at_nodes @ shapes) - total[:, None, None] * means[:, :, None] * means[:, None]
    )
    spans, edges = [], np.cumsum([0, *(block.shape[1] for block in blocks)])
    for span in map(slice, edges[:-1], edges[1:]):
        sizes, axes = np.linalg.eigh(gram[:, span, span])
        spans.append((span, np.where(sizes > 1e-9 * total[:, None], sizes, 0.0), axes))
    return _Regression(shapes, means, total, gram, spans)


def _backfit(regression: _Regression, is_curve: Ints, cross: Floats, noise: float, beta: Floats) -> None:
    """Move each block of (fits, k) `beta` in turn to its posterior mean given the others."""
    gram, counts = regression.gram, np.bincount(is_curve, minlength=2)
    present = (_EXPECTED / np.maximum(counts, 6))[:, None]
    priors = np.hstack([1 - present, present * _PRESENT])
    posteriors = np.repeat(priors[is_curve, None], len(beta), axis=1)  # (blocks, fits, signals)
    totals = np.stack(
        [_CONFIDENCE * priors[kind] + posteriors[is_curve == kind].sum(axis=0) for kind in (0, 1)]
    )
    tables = []
    for _, sizes, _ in regression.blocks:
        # (fits, signals, k): the prior variance, and what it means for the posterior and the evidence
        variance = _SIGNALS[:, None] / np.maximum(sizes[:, -1], 1e-12)[:, None, None] * (sizes > 0)[:, None]
        ratio = variance * sizes[:, None]
        tables.append((variance / (1 + ratio), np.log1p(ratio).sum(axis=2)))
    for _ in range(12):
        before = beta.copy()
        for j, ((span, sizes, axes), (shrink, cost)) in enumerate(
            zip(regression.blocks, tables, strict=True)
        ):
            left = cross[:, span] - (gram[:, span] @ beta[:, :, None])[:, :, 0]
            signal = (left[:, None] @ axes + beta[:, None, span] @ axes * sizes[:, None])[:, 0]
            others = totals[is_curve[j]] - posteriors[j]
            evidence = np.log(others) + ((shrink @ (signal**2)[:, :, None])[:, :, 0] / noise - cost) / 2
            posterior = np.exp(evidence - evidence.max(axis=1, keepdims=True))
            posterior /= posterior.sum(axis=1, keepdims=True)
            posteriors[j], totals[is_curve[j]] = posterior, others + posterior
            beta[:, span] = (axes @ ((posterior[:, None] @ shrink)[:, 0] * signal)[:, :, None])[:, :, 0]
        change = beta - before
        if (change[:, None] @ gram @ change[:, :, None]).max() < 0.1 * noise:
            return


def fit_trend(engine: Engine) -> Trend | None:
    """The trend in the standardised δ; None if no column varies."""
    scores, space, key = engine.rows.scores(), engine.space, subkey(engine.key, "trend")
    used = space.at_most(MAX_ROWS, subkey(key, "rows"))
    all_folds = (space.places(key) * N_FOLDS).astype(np.int8)
    folds = all_folds[used]
    order = np.argsort(folds, kind="stable")
    folds, scores, space = folds[order], scores.take(used[order]), space.take(used[order])
    basis = _choose_basis(space)
    edges, blocks, is_curve = basis.edges, [], []
    for j, (column, knots) in enumerate(zip(basis.columns, basis.knots, strict=True)):
        has_gaps = bool(np.isnan(space.values[:, column]).any())
        for block in _shapes(knots, space.n_levels[column] > 0, has_gaps):
            is_curve.append(int(block.shape[1] > 1 and not space.n_levels[column]))
            blocks.append(np.zeros((edges[-1], block.shape[1])))
            blocks[-1][edges[j] : edges[j + 1]] = block
    if not blocks:
        return None
    cuts = np.searchsorted(folds, np.arange(N_FOLDS + 1))
    spans, matrix = list(map(slice, cuts[:-1], cuts[1:])), basis.matrix(space.values)
    parts = [matrix[span] for span in spans]
    regressions = [_prepare(parts, [weight[span] for span in spans], blocks) for weight in scores.weight.T]

    # Terms are fitted one at a time. Rounds let each see the others' trends and the remaining noise.
    _, n_outcomes, n_targets = scores.value.shape
    beta = np.zeros((n_outcomes, n_targets, N_FOLDS + 1, regressions[0].shapes.shape[1]))
    at_nodes = np.zeros((edges[-1], N_FOLDS + 1, n_outcomes, n_targets))
    delta, noise = np.zeros_like(scores.value), np.array([np.inf])
    for _ in range(4):
        residual = scores.residual(delta)
        noise, before = np.maximum(space.variance(residual.reshape(len(folds), -1)), 1e-12), noise
        if (noise > 0.9 * before).all():
            break
        response = residual + scores.weight[:, None] * delta
        for term, (outcome, target) in enumerate(np.ndindex(n_outcomes, n_targets)):
            regression, own = regressions[target], [response[span, outcome, target] for span in spans]
            total = _leave_out(np.array([each.sum() for each in own]))
            cross = _leave_out(np.stack([part.T @ each for part, each in zip(parts, own, strict=True)]))
            coefficients = beta[outcome, target]
            _backfit(
                regression,
                np.array(is_curve),
                cross @ regression.shapes - total[:, None] * regression.means,
                noise[term],
                coefficients,
            )
            at_nodes[:, :, outcome, target] = regression.shapes @ coefficients.T
            # The intercept goes to the first column's nodes, whose weights sum to one in every row.
            intercept = total / regression.total - (regression.means * coefficients).sum(axis=1)
            at_nodes[: edges[1], :, outcome, target] += intercept
        for fold, (part, span) in enumerate(zip(parts, spans, strict=True)):
            delta[span] = (part @ at_nodes[:, fold].reshape(edges[-1], -1)).reshape(delta[span].shape)
    return Trend(basis, at_nodes.reshape(edges[-1], N_FOLDS + 1, -1), all_folds)


# The trend shrinks itself, so where the loss is undecided it is a better guess than bare stumps.
TREND = Recipe(fit_trend, wanted=lambda options: options.trend, prior=3.0)
