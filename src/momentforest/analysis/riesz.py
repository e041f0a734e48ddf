"""Riesz weights: how much each row's residual counts toward a mean effect over a target population.

A term's weights γ are right if Σ w·γ·f = 0 for any baseline f, while Σ w·γ·treatment·h = Σ w·member·h for any
effect h. Inverse propensities do that on average. `calibrate` makes it exact for the levels of fixed effects.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.types import Bools, Floats, Ints
from momentforest.moments.algebra import absorb, sums_by

#: A level counts in full if its treatment varies by this share of what one average row's does. Any level
#: with two arms does; the bound keeps a dose that barely varies from getting an enormous weight.
LEAST_VARIATION = 0.2
MISPLACED = 0.02  # the share of a population's weight that may go to other rows without a caution
#: Crossed factors may ask for totals that only wild weights meet. Such directions are given up.
DAMPING = 1e-2


class Weights(NamedTuple):
    """Arrays are (rows, arms − 1): one column for each arm's contrast with the base."""

    riesz: Floats
    members: Floats  # how much each row belongs to the population
    contrasts: Floats  # the estimand applied to the Riesz weight itself, for sensitivity bounds
    thin: Bools  # (rows,): members whose propensity was raised to the floor


def arm_weights(arms: Ints, chance: Floats, target: str = "all", floor: Floats | float = 0.0) -> Weights:
    """In a population of density h, a row weighs h / e in a term's arm, and −h / e in the base.

    `chance` is (rows, arms), base first. No propensity that divides is taken below its arm's `floor`.
    """
    assigned = np.eye(chance.shape[1])[arms]
    low = chance < floor
    chance = np.maximum(chance, floor) if target == "all" else chance
    chance = np.maximum(chance, 1e-6 if target == "overlap" else 1e-12)
    chance = chance / chance.sum(axis=1, keepdims=True)
    if target == "all":
        members, thin = np.ones((len(arms), 1)), low.any(axis=1)
        own, base = 1 / chance[:, 1:], 1 / chance[:, :1]
    elif target == "overlap":  # Li, Morgan and Zaslavsky (2018); for two arms h = e (1 − e)
        ratios = 1 / (chance * (1 / chance).sum(axis=1, keepdims=True))
        members, thin = (assigned * ratios).sum(axis=1, keepdims=True) ** 2, np.zeros(len(arms), bool)
        own, base = ratios[:, 1:], ratios[:, :1]
    elif target == "treated":
        members, thin = assigned[:, 1:], (arms > 0) & low[:, 0]
        own, base = np.ones_like(members), chance[:, 1:] / np.maximum(chance, floor)[:, :1]
    else:
        members, thin = assigned[:, :1], (arms == 0) & low[:, 1:].any(axis=1)
        own, base = chance[:, :1] / np.maximum(chance, floor)[:, 1:], np.ones_like(members)
    riesz = assigned[:, 1:] * own - assigned[:, :1] * base
    return Weights(riesz, np.broadcast_to(members, riesz.shape), members * (own + base), np.asarray(thin))


def in_blocks(arms: Ints, chance: Floats, factors: Sequence[Ints], weights: Floats, floor: Floats) -> Floats:
    """(rows, arms): each block's own shares of the arms, tilted by how `chance` differs within it."""
    finest, assigned = [max(factors, key=np.max)], np.eye(chance.shape[1])[arms]
    overall = np.average(assigned, axis=0, weights=weights)
    tilt = np.maximum(overall + absorb(chance, finest, weights), floor) / overall
    tilted = (assigned - absorb(assigned, finest, weights)).round(12) * tilt
    return tilted / tilted.sum(axis=1, keepdims=True)


def calibrate(
    start: Floats, members: Floats, varied: Floats, assigned: Floats, factors: Sequence[Ints], weights: Floats
) -> Floats:
    """The weights nearest to `start` under which each level counts by its members, and has no intercept.

    Arrays are (rows, k). `assigned` are the treatments, and `varied` the part of them whose effects are to
    be counted. A level that cannot show a term's effect is left out of that term.
    """
    from scipy import sparse

    (n_rows, k), root = start.shape, np.sqrt(weights)[:, None]
    size = np.sqrt(np.average(absorb(varied, factors, weights) ** 2, axis=0, weights=weights))
    size = np.where(size > 0, size, 1.0)
    levels = [_Levels.of(codes, varied / size, weights) for codes in factors]
    shown = [each.shown for each in levels]
    if assigned is not varied:
        shown += [_Levels.of(codes, assigned / size, weights).shown for codes in factors]
    counted = np.min(shown, axis=0)
    start, constraints, wanted = start * counted * size * root, [], []
    for codes, each in zip(factors, levels, strict=True):
        totals = sums_by(codes, weights[:, None] * members * counted)
        wanted.append(np.concatenate([0 * totals[:, None], each.whitening * totals[:, None]], axis=1))
        lines = np.column_stack(
            [
                np.bincount(codes, weights)[codes] ** -0.5,
                np.einsum("ijk,ik->ij", each.whitening[codes], each.within),
            ]
        )
        places = (codes[:, None] * (k + 1) + np.arange(k + 1)).ravel(), np.arange(n_rows).repeat(k + 1)
        constraints.append(sparse.csr_array(((lines * root).ravel(), places)))
    matrix = sparse.vstack(constraints, format="csr")
    gaps = np.concatenate(wanted).reshape(-1, k) - matrix @ start
    return (start + _least(matrix, gaps, DAMPING * (len(factors) > 1))) / root / size


class _Levels(NamedTuple):
    """How the treatments vary within each level of one factor."""

    within: Floats  # (rows, k)
    whitening: Floats  # (levels, k, k): the inverse root of their Gram matrix, where it has one
    shown: Floats  # (rows, k) in [0, 1]: how far the row's level identifies each term

    @classmethod
    def of(cls, codes: Ints, columns: Floats, weights: Floats) -> "_Levels":
        within, k = absorb(columns, [codes], weights), columns.shape[1]
        products = (weights[:, None, None] * within[:, :, None] * within[:, None]).reshape(len(codes), -1)
        sizes, axes = np.linalg.eigh(sums_by(codes, products).reshape(-1, k, k))
        # A level of small weights is no less informative for that.
        least = (np.bincount(codes) / np.bincount(codes, 1 / weights))[:, None]
        kept = sizes > 1e-9 * least
        inverse = kept / np.where(kept, sizes, 1.0)
        whitening = axes * np.sqrt(inverse)[:, None] @ axes.transpose(0, 2, 1)
        identified = np.einsum("ljk,lk->lj", axes**2, 1.0 * kept) > 1 - 1e-6
        noise = np.einsum("ljk,lk->lj", axes**2, inverse) * least
        return cls(within, whitening, (identified / np.maximum(LEAST_VARIATION * noise, 1.0))[codes])


def without_levels(columns: Floats, factors: Sequence[Ints], weights: Floats, free: Bools | None) -> Floats:
    """The nearest columns that sum to zero in every level, moving only the `free` rows where that can be."""
    if free is not None:
        from scipy import sparse

        root, rows = np.sqrt(weights * free), np.arange(len(weights))
        parts, gaps = [], []
        for codes in factors:
            size = np.sqrt(np.bincount(codes, weights * free))
            size[size == 0] = np.inf
            parts.append(sparse.csr_array((root / size[codes], (codes, rows))))
            gaps.append(-sums_by(codes, weights[:, None] * columns) / size[:, None])
        moves = _least(sparse.vstack(parts, format="csr"), np.concatenate(gaps), 0.0)
        columns = columns + moves / np.sqrt(weights)[:, None]
    return absorb(columns, factors, weights)


def _least(matrix: Any, gaps: Floats, damping: float) -> Floats:
    """For each column of `gaps`, the shortest move that closes it, or comes nearest."""
    from scipy.sparse.linalg import lsqr

    return np.column_stack([lsqr(matrix, gap, damping, 1e-13, 1e-13, iter_lim=3000)[0] for gap in gaps.T])


def misplaced(
    riesz: Floats, members: Floats, varied: Floats, factors: Sequence[Ints], weights: Floats
) -> tuple[Caution, ...]:
    """A caution if the levels' effects do not count as their members do, so that the mean is another one."""
    share = 0.0
    for codes in factors:
        got, wanted = (sums_by(codes, weights[:, None] * each) for each in (riesz * varied, members))
        total = got.sum(axis=0)
        apart = np.abs(got / np.where(total == 0, np.inf, total) - wanted / wanted.sum(axis=0))
        share = max(share, apart.sum(axis=0).max() / 2)
    note = (
        f"About {share:.0%} of the rows averaged over lie in levels of the fixed effects with one arm only, "
        "or too little variation in the treatment. This is a weighted mean of the other levels' effects, "
        "carried over to similar rows."
    )
    if len(factors) > 1:
        note += " In a panel with staggered adoption, ask for target='treated', or use DiD."
    return (Caution("estimand", note),) * int(share > MISPLACED)
