"""Undoing what fitting takes out of each unit's residuals, and counting how many units inform a term.

A fit is pulled towards the units that weigh most in it, so their residuals are too small. Bell and
McCaffrey (2002) restore them by (I − H)^(−1/2), with H the unit's block of the hat matrix: this is CR2, or
HC2 where units are rows. Their degrees of freedom are Satterthwaite's for the variance that results.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.data.design import nested

#: A leverage above this is 1 but for rounding: the unit fits that direction by itself.
ALONE = 1 - 1e-7
#: The same with several fixed effects, whose leverages are added up as if the panel were balanced.
NEARLY_ALONE = 0.9
#: Below this leverage a power series gains a digit with each pass over the rows. At most ten units per
#: regressor lie above it, and those are decomposed one by one.
SERIES = 0.1


class Restored(NamedTuple):
    sums: Floats  # (units, terms): each unit's part of the error, with its leverage undone
    freedom: Floats  # (terms,)
    unseen: Floats  # (terms,): the share of the variance in directions that one unit alone determines


class Units:
    """One way to divide the rows into independent units. A counted row without a cluster is several."""

    def __init__(self, codes: Ints | None, counts: Floats) -> None:
        self.codes = np.arange(len(counts)) if codes is None else codes
        self.counts, self.n = counts, int(self.codes.max()) + 1
        self.copies = counts if codes is None else np.ones(self.n)  # how many alike each unit stands for

    @cached_property
    def indicators(self) -> Any:
        """Sparse (units, rows)."""
        from scipy.sparse import csc_array

        n_rows = len(self.codes)
        return csc_array((np.ones(n_rows), self.codes, np.arange(n_rows + 1)), (self.n, n_rows))

    def sum(self, values: Floats) -> Floats:
        """(rows, k) to (units, k), for one copy of each unit."""
        return (self.indicators @ values) / self.copies[:, None]

    def squares(self, values: Floats) -> Floats:
        """Each unit's sum of squares over its single observations."""
        return self.sum(values**2 / self.counts[:, None])

    def design_effects(self, influence: Floats) -> Floats:
        """(units, terms): 1 + ρ (size − 1). Correlated rows make large clusters dominate still more.

        This follows Imbens and Kolesár (2016), with a ρ that no single row's size can sway.
        """
        others, squares = self.sum(self.counts[:, None]) - 1, self.squares(influence)
        noisy = squares > 1e-20 * squares.max(axis=0)  # the others are fitted exactly, but for rounding
        observed = np.divide(self.sum(influence) ** 2, squares, out=np.ones_like(squares), where=noisy)
        correlation = (observed - 1).sum(axis=0) / np.maximum((others * noisy).sum(axis=0), 1)
        return 1 + np.clip(correlation, 0, 1) * others


def in_regression(
    units: Units, lever: Floats, residuals: Floats, basis: Floats, weights: Floats, factors: Sequence[Ints]
) -> Restored:
    """For the errors lever'e of least squares. `basis` is orthonormal and spans √weights · regressors."""
    root, per_copy = np.sqrt(weights)[:, None], np.sqrt(units.copies[units.codes])[:, None]
    effects = [_Effect(units, codes, weights) for codes in factors if not _within(units, codes)]
    whitened, spanned = lever / root / per_copy, basis / per_copy
    # With P for the fixed effects, I − P − QQ' = (I − P)^½ (I − RR') (I − P)^½ for R = (I − P)^(−½) Q.
    reduced = spanned
    for effect in effects:
        reduced = effect.restore(reduced)
    restored, unseen = _restore(units, reduced, whitened, ALONE if len(factors) < 2 else NEARLY_ALONE)
    for effect in effects:
        restored = effect.restore(restored)

    own, raw = units.indicators @ whitened**2, units.squares(lever)
    unequal = np.divide(raw, own, out=np.zeros_like(own), where=own > 0)  # sampling weights add to it
    sums, freedom = [], []
    for residual in residuals.T:
        sums.append(units.indicators @ (restored * root * residual[:, None] / per_copy))
        scales = unequal * units.design_effects(lever * residual[:, None])
        for term, scale in enumerate(scales.T):
            column = restored[:, term] * np.sqrt(scale)[units.codes]
            links = [
                units.indicators @ (spanned * column[:, None]),
                *(each.links(column) for each in effects),
            ]
            freedom.append(_satterthwaite(scale * own[:, term], links, units.copies))
    hidden = unseen / np.maximum(units.copies @ own, np.finfo(float).tiny)
    return Restored(np.hstack(sums), np.array(freedom), np.tile(hidden, residuals.shape[1]))


def in_ratio(units: Units, influence: Floats, slopes: Floats, lever: Floats) -> Restored:
    """For terms that each solve their own equation. `slopes` are the rows' shares of its derivative."""
    leverage = units.sum(slopes)
    alone = np.abs(leverage - 1) < 1 - ALONE
    # With an instrument a share can be negative or above 1, and is then no leverage.
    leverage = np.clip(leverage, 0, np.where(leverage < ALONE, 1, NEARLY_ALONE))
    variances = units.squares(lever) * units.design_effects(influence)
    links = np.sqrt(variances * leverage / (1 - leverage))
    freedom = [
        _satterthwaite(variances[:, term], [links[:, [term]]], units.copies) for term in range(links.shape[1])
    ]
    return Restored(
        units.sum(influence) / np.sqrt(1 - leverage), np.array(freedom), alone.max(axis=0).astype(np.float64)
    )


def in_system(units: Units, influence: Floats, slopes: Floats) -> Restored:
    """For equations solved jointly (Kauermann and Carroll, 2001).

    `slopes` is (rows, p, p): J⁻¹ times each row's part of the Jacobian J.
    """
    n_terms, working = influence.shape[1], (influence.T / units.counts) @ influence
    scale = np.sqrt(np.diag(working))
    scale[scale == 0] = 1.0
    leverage = units.sum(slopes.reshape(len(slopes), -1)).reshape(-1, n_terms, n_terms)
    leverage *= scale / scale[:, None]
    shares = np.abs(np.einsum("gjk,kj->gj", leverage, working / scale / scale[:, None]))
    unseen = np.zeros(n_terms)
    for unit in np.flatnonzero(np.abs(leverage).sum(axis=2).max(axis=1) > NEARLY_ALONE):
        values, vectors = np.linalg.eig(leverage[unit])
        alone = np.abs(values - 1) < 1e-5  # the Jacobian may be numerical
        unseen += np.abs(vectors[:, alone]).sum(axis=1)
        leverage[unit] *= NEARLY_ALONE / max(np.abs(values).max(), NEARLY_ALONE)
    sums = _series(lambda term: np.einsum("gjk,gk->gj", leverage, term), units.sum(influence) / scale)
    variances = shares * units.design_effects(influence)
    # The number of equal units that would be as concentrated, less one for the term itself.
    return Restored(sums * scale, np.maximum(effective_number(variances, units.copies) - 1, 1), unseen)


def effective_number(variances: Floats, copies: Floats) -> Floats:
    """(Σ v)² / Σ v² of each column: how many equal units would be as concentrated."""
    largest = variances.max(axis=0)
    shares = variances / np.where(largest > 0, largest, 1)
    return np.where(largest > 0, (copies @ shares) ** 2 / np.maximum(copies @ shares**2, 1), copies.sum())


def orthonormal(columns: Floats) -> Floats:
    """A basis of the columns' span."""
    scale = np.linalg.norm(columns, axis=0)
    columns = columns / np.where(scale > 0, scale, 1)
    for _ in range(2):  # the second pass recovers the digits that the Gram matrix loses
        values, vectors = np.linalg.eigh(columns.T @ columns)
        kept = values > 1e-13 * values.max(initial=0)
        columns = columns @ (vectors[:, kept] / np.sqrt(values[kept]))
    return columns


class _Effect:
    """A fixed effect that crosses the units. It takes from each unit the share that it has of a level."""

    def __init__(self, units: Units, codes: Ints, weights: Floats) -> None:
        self.units, self.codes = units, codes
        cells = np.unique(units.codes * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
        self.cells = Units(cells, units.counts)
        own = weights / units.copies[units.codes]
        self.root = np.sqrt(own / np.bincount(codes, weights)[codes])

    def restore(self, columns: Floats) -> Floats:
        root, cells = self.root[:, None], self.cells
        return columns + root * (_gain(cells.sum(root**2), ALONE) * cells.sum(root * columns))[cells.codes]

    def links(self, column: Floats) -> Any:
        """Sparse (units, levels)."""
        from scipy.sparse import csr_array

        return csr_array((self.root * column, (self.units.codes, self.codes)))


def _within(units: Units, codes: Ints) -> bool:
    """Levels that lie within units cost nothing, as the units' sums are unaffected by them."""
    return bool((units.copies == 1).all()) and nested(codes, units.codes)


def _gain(leverage: Floats, alone: float) -> Floats:
    """((1 − h)^(−½) − 1) / h, in a form that bears h = 0. A direction fitted by one unit is left out."""
    root = np.sqrt(1 - np.minimum(leverage, alone))
    return np.where(leverage < alone, 1 / (root * (1 + root)), -1 / np.maximum(leverage, alone))


def _restore(units: Units, basis: Floats, lever: Floats, alone: float) -> tuple[Floats, Floats]:
    """(I − Q_g Q_g')^(−½) lever in each unit g, and the squared length lost where that has no inverse."""
    large = np.bincount(units.codes, np.einsum("ik,ik->i", basis, basis)) > SERIES
    in_large = large[units.codes]
    restored, unseen = np.empty_like(lever), np.zeros(lever.shape[1])

    def hat(column: Floats) -> Floats:
        return np.einsum("ik,ik->i", basis, (units.indicators @ (basis * column[:, None]))[units.codes])

    for term, column in enumerate(lever.T):
        restored[:, term] = _series(hat, np.where(in_large, 0.0, column))
    rows = np.flatnonzero(in_large)
    rows = rows[np.argsort(units.codes[rows], kind="stable")]
    for own in np.split(rows, np.flatnonzero(np.diff(units.codes[rows])) + 1) if len(rows) else ():
        block = basis[own]
        if len(own) < block.shape[1]:
            leverage, vectors = np.linalg.eigh(block @ block.T)
            directions = vectors * np.sqrt(np.maximum(leverage, 0))
        else:
            leverage, vectors = np.linalg.eigh(block.T @ block)
            directions = block @ vectors
        along = directions.T @ lever[own]
        restored[own] = lever[own] + directions @ (_gain(leverage, alone)[:, None] * along)
        unseen += (along[leverage >= alone] ** 2).sum(axis=0)
    return restored, unseen


def _series(apply: Callable[[Floats], Floats], start: Floats) -> Floats:
    """(I − H)^(−½) start = start + ½ H start + ⅜ H² start + ..., for eigenvalues of H up to 0.9."""
    total, term, negligible = start.copy(), start, 1e-11 * np.abs(start).max()
    for power in range(1, 300):
        term = apply(term) * (1 - 0.5 / power)
        total += term
        if np.abs(term).max() <= negligible:
            break
    return total


def _satterthwaite(variances: Floats, links: list[Any], copies: Floats) -> float:
    """tr(M)² / tr(M²) for M with the units' `variances` on its diagonal, and −links·links' off it.

    `links` are blocks of columns, the first dense and the others sparse.
    """
    total = copies @ variances
    if not total > 0:
        return float(max(copies.sum() - 1, 1))
    root = np.sqrt(copies / total)[:, None]
    blocks = [links[0] * root, *(block.multiply(root).tocsr() for block in links[1:])]
    lengths = sum((block * block).sum(axis=1) for block in blocks)
    products = sum(
        _squared_norm(left, right) * (1 if left is right else 2)
        for position, left in enumerate(blocks)
        for right in blocks[position:]
    )
    spread = copies @ (variances / total) ** 2 + max(products - (lengths**2 / copies).sum(), 0)
    return float(np.clip(1 / spread, 1, max(copies.sum() - 1, 1)))


def _squared_norm(left: Any, right: Any) -> float:
    """Of left'right. A block's product with itself has the same norm from its shorter side."""
    product = left @ left.T if left is right and left.shape[0] < left.shape[1] else right.T @ left
    return float((product * product).sum())
