"""Riesz weights: how much each row's residual counts toward a mean effect over a target population.

A term's weights γ are right if Σ w·γ·f = 0 for any baseline f, while Σ w·γ·treatment·h = Σ w·member·h for any
effect h. Inverse propensities do that on average. Calibration makes it exact for the levels of fixed effects.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.adjusters import tail_between
from momentforest.data.design import Design, nested
from momentforest.moments.algebra import absorb, sums_by

#: An arm's least propensity, as a share of its overall frequency. In a balanced design that is 0.025, and no
#: row then weighs more than 20 average ones.
CLIP = 0.05
#: A level counts in full if its dose varies by this share of what one average row's does. The
#: bound keeps a dose that barely varies from getting an enormous weight.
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


def in_blocks(arms: Ints, chance: Floats, factors: Sequence[Ints], floor: Floats) -> tuple[Floats, Floats]:
    """(rows, arms): each block's own shares of the arms, tilted by how `chance` differs within it.

    Also the chances that this tilt would give in an average block. Sampling weights have no part in either.
    """
    finest, assigned, ones = [max(factors, key=np.max)], np.eye(chance.shape[1])[arms], np.ones(len(arms))
    typical = assigned.mean(axis=0) + absorb(chance, finest, ones)
    tilted = (assigned - absorb(assigned, finest, ones)) * np.maximum(typical, floor) / assigned.mean(axis=0)
    return tilted / tilted.sum(axis=1, keepdims=True), typical


def arms_within(
    arms: Ints, chance: Floats, target: str, floor: Floats, factors: Sequence[Ints], design: Design
) -> tuple[Weights, tuple[Caution, ...]]:
    """`arm_weights` under fixed effects, and a caution if these leave another mean than the target's."""
    weights, assigned = design.weights, np.eye(chance.shape[1])[arms, 1:]
    known = design.propensities is not None
    own, typical = (chance, chance) if known else in_blocks(arms, chance, factors, floor)
    riesz, members, contrasts, _ = arm_weights(arms, own, target, floor)
    levels = [_Levels.of(codes, assigned, weights) for codes in factors]
    counted = np.min([each.shown > 0 for each in levels], axis=0)
    # A period in which nobody is treated yet still stands in for the later ones.
    kept = np.where(members > 0, counted, max(levels, key=lambda each: each.codes.max()).shown > 0)
    seen = _chance_counted(arms, counted, max(factors, key=np.max), design)
    riesz = _calibrated(
        riesz * kept, members * counted / np.maximum(seen, CLIP), levels, weights, gently=False
    )
    riesz = without_levels(riesz, factors, weights, outside(members, target))
    # Where each unit is assigned by itself, and alike in all levels, a level lacks an arm by chance alone.
    lacking = [each.codes for each in levels if not each.shown.all()]
    by_chance = not known and bool(lacking) and all(_at_random(arms, codes, design) for codes in lacking)
    counts = members * (seen >= CLIP) if (seen < 1).any() else riesz * assigned
    notes = () if by_chance else _misplaced(counts, members, factors, weights)
    return Weights(riesz, members, contrasts, arm_weights(arms, typical, target, floor).thin), notes


def _chance_counted(arms: Ints, counted: Bools, codes: Ints, design: Design) -> Floats:
    """(rows, terms): given a row's arm, the chance that its level has the term's arm and the base.

    It is 1 unless the propensities are known, and levels lack arms about as often as independent draws would.
    """
    chance, draws = design.propensities, np.ones((len(arms), 1))
    if chance is None or counted.all():
        return np.ones(counted.shape)
    if design.clusters is not None and nested(design.clusters, arms):
        cells = np.unique(design.clusters * (codes.max() + 1) + codes, return_inverse=True)[1]
        draws = 1 / np.bincount(cells)[cells, None]

    def no_other(each: Floats) -> Floats:
        logs = np.log(np.maximum(1 - each, 1e-12))
        return np.exp(sums_by(codes, draws * logs)[codes] - logs)

    is_base, is_own = arms[:, None] == 0, arms[:, None] == np.arange(1, chance.shape[1])
    seen = 1 - ~is_base * no_other(chance[:, :1]) - ~is_own * no_other(chance[:, 1:])
    seen += ~(is_base | is_own) * no_other(chance[:, :1] + chance[:, 1:])
    possible = seen > 1e-9
    return seen if 2 * (~counted * possible).sum() > ((1 - seen) * possible).sum() else np.ones(counted.shape)


def doses_within(
    start: Floats, varied: Floats, raw: Floats, factors: Sequence[Ints], weights: Floats
) -> tuple[Floats, tuple[Caution, ...]]:
    """The same for the weights `start` of doses, whose `raw` values are `varied` once centred."""
    size = np.sqrt(np.average(absorb(varied, factors, weights) ** 2, axis=0, weights=weights))
    size, ones = np.where(size > 0, size, 1.0), np.ones_like(start)
    levels = [_Levels.of(codes, varied / size, weights) for codes in factors]
    levels = [
        each._replace(shown=np.minimum(each.shown, _Levels.of(each.codes, raw / size, weights).shown))
        for each in levels
    ]
    # Noise that differs between levels scales the weights, which adding to them would only mimic.
    finest = max(levels, key=lambda each: each.codes.max())
    start = absorb(start, [finest.codes], weights)
    count, wanted = (
        sums_by(finest.codes, weights[:, None] * each)[finest.codes]
        for each in (start * size * finest.within, ones)
    )
    start = start * np.divide(
        wanted, count, out=ones.copy(), where=(finest.shown >= 1) & (count > CLIP * wanted)
    )
    riesz = absorb(_calibrated(start * size, ones, levels, weights, gently=True) / size, factors, weights)
    return riesz, _misplaced(riesz * varied, ones, factors, weights)


def outside(members: Floats, target: str) -> Bools | None:
    """The rows that stand in for the population, if it is an arm. Its own weights are right as they are."""
    return members.sum(axis=1) == 0 if target in ("treated", "untreated") else None


def _calibrated(
    start: Floats, members: Floats, levels: Sequence["_Levels"], weights: Floats, gently: bool
) -> Floats:
    """The weights nearest to `start` under which each level counts by its members, and has no intercept.

    If `gently`, a level whose treatment barely varies goes only part of the way.
    """
    from scipy import sparse

    (n_rows, k), root = start.shape, np.sqrt(weights)[:, None]
    constraints, gaps = [], []
    for codes, within, whitening, shown in levels:
        whitened = np.einsum("ijk,ik->ij", whitening[codes], within)
        lines = np.column_stack([np.bincount(codes, weights)[codes] ** -0.5, whitened])
        places = (codes[:, None] * (k + 1) + np.arange(k + 1)).ravel(), np.arange(n_rows).repeat(k + 1)
        constraints.append(sparse.csr_array(((lines * root).ravel(), places)))
        gap = -(constraints[-1] @ (start * root)).reshape(-1, k + 1, k)
        gap[:, 1:] += whitening * sums_by(codes, weights[:, None] * members)[:, None]
        if gently:
            gap[:, 1:] *= (sums_by(codes, shown) / np.bincount(codes)[:, None])[:, None]
        gaps.append(gap.reshape(-1, k))
    matrix = sparse.vstack(constraints, format="csr")
    return start + _least(matrix, np.concatenate(gaps), DAMPING * (len(levels) > 1)) / root


class _Levels(NamedTuple):
    """How the treatments vary within each level of one factor."""

    codes: Ints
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
        return cls(codes, within, whitening, (identified / np.maximum(LEAST_VARIATION * noise, 1.0))[codes])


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


def _at_random(arms: Ints, codes: Ints, design: Design) -> bool:
    """Whether the arms' shares differ between levels as much as chance explains, and no more or less."""
    rows = np.arange(len(arms))
    if design.clusters is not None and nested(design.clusters, arms):
        rows = np.unique(design.clusters, return_index=True)[1]
    tails = [tail_between(1.0 * (arms[rows] == arm), codes[rows]) for arm in range(1, arms.max() + 1)]
    return all(0.02 < tail < 0.999 for tail in tails)


def _misplaced(
    effects: Floats, members: Floats, factors: Sequence[Ints], weights: Floats
) -> tuple[Caution, ...]:
    """A caution if the rows' `effects` do not count as their membership does, level by level."""
    share = 0.0
    for codes in factors:
        got, wanted = (sums_by(codes, weights[:, None] * each) for each in (effects, members))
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
