"""Completing an outcome that some rows lack: m + seen / p × (y − m), which has the mean of y.

That holds, given the arm and the adjusters, if either the expected outcome m or the chance p of being seen is
right, and an error in one matters only times an error in the other.
"""

from collections.abc import Iterator

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.adjusters import tail_between
from momentforest.data.coding import code_outcome
from momentforest.data.design import nested
from momentforest.moments.algebra import SINGULAR, absorb
from momentforest.moments.lost._learning import Rows

FLOOR = 0.02  # of a chance of being seen: no row stands for more than 50
#: A caution is due if more than the second share of rows have a lower chance than the first.
RARELY, TOLERATED = 0.05, 0.02
LARGE_LEVEL = 8  # rows, from which a level's own share of seen rows is steady enough to divide by
TRACE = 1e-8  # the weight of a lost row, which keeps a level without seen rows solvable


def complete(rows: Rows, name: str) -> tuple[Floats, list[str]]:
    """The outcome `name` for every row, and notes."""
    seen, weights = rows.frame[name].notna().to_numpy(), rows.weights
    if not (rows.by_arm(seen, weights) > 0).all():
        raise InputError(f"Column {name!r} is missing in every row of an arm, so nothing can stand for them.")
    values = np.zeros(len(rows))
    values[seen] = code_outcome(rows.frame[name][seen]).values
    if seen.all():
        return values, []
    chance = 1 - next(rows.hazards("loss", np.zeros(len(rows), np.int64), ~seen, 1))[0]
    stand_for = seen / np.maximum(chance, FLOOR)
    expected = np.zeros(len(rows))
    if rows.can_learn:
        expected = rows.predict("outcome", values[None], 1.0 * seen[None], rows.treatment.values[None])[0]
    expected += rows.by_arm(values - expected, weights * stand_for)[rows.arms]
    residuals = seen * (values - expected)
    factors = [codes for codes in rows.hidden.values() if _varies_within(rows, codes)]
    correction = _within(rows, factors, residuals, stand_for, chance) if factors else stand_for * residuals
    note = (
        f"{name!r} is missing in {(~seen).sum():,} of {len(rows):,} rows, which are kept by a doubly robust "
        "adjustment. It assumes that lost rows are like the seen rows with the same treatment and columns."
    )
    idle = Caution(
        "attrition",
        f"There are no controls or other columns to explain why {name!r} is lost, so the estimate is that of "
        "dropping those rows. Name some, or see attrition() and its bounds().",
    )
    return expected + correction, [
        note,
        *[idle] * (not rows.study.adjusters),
        *_doubts(rows, name, seen, chance),
    ]


def _varies_within(rows: Rows, codes: Ints) -> bool:
    assigned = rows.treatment.values
    return bool((absorb(assigned, [codes], rows.weights).var(axis=0) > SINGULAR * assigned.var(axis=0)).all())


def _within(rows: Rows, factors: list[Ints], residuals: Floats, stand_for: Floats, chance: Floats) -> Floats:
    """The correction where levels have effects that no learner saw, and that may go with loss.

    Each level's effect joins the expected outcome. What is left compares seen rows of one level, so in a
    small level it counts by the inverse chance that both were seen. A large one is reweighted to its size.
    """
    weights, assigned, finest = rows.weights, rows.treatment.values, max(factors, key=np.max)
    fullness = (np.bincount(finest, weights * stand_for) / np.bincount(finest, weights))[finest]
    large = np.bincount(finest)[finest] >= LARGE_LEVEL
    stand_for = stand_for * np.where(large, 1 / np.maximum(fullness, TRACE), fullness)
    counted = weights * (stand_for + TRACE)
    left, compared = absorb(residuals[:, None], factors, counted)[:, 0], absorb(assigned, factors, counted)
    # The seen rows must say as much of the treatment as all would have, or the learner's error would remain.
    shown = (counted @ compared**2).sum() / (weights @ absorb(assigned, factors, weights) ** 2).sum()
    if shown < FLOOR:
        raise InputError(
            "Almost no level of the fixed effects has seen outcomes under different treatments, so lost "
            "outcomes cannot be adjusted for within them."
        )
    some_seen = -np.expm1(np.bincount(finest, np.log1p(-chance.clip(FLOOR, 1 - TRACE))))[finest]
    return (residuals - left) / some_seen + stand_for * left / shown


def _doubts(rows: Rows, name: str, seen: Bools, chance: Floats) -> Iterator[Caution]:
    if (rare := np.average(chance < RARELY, weights=rows.weights)) > TOLERATED:
        yield Caution(
            "attrition",
            f"For {rare:.0%} of the rows, similar ones have {name!r} less than {RARELY:.0%} of the time. "
            "Their outcomes are extrapolated, and the intervals do not allow for that.",
        )
    for factor in leaving_differs(rows, seen - chance):
        yield Caution(
            "attrition",
            f"The share of {name!r} that is lost differs between the levels of {factor!r}, which are too "
            "small to be learnt. The estimate may lean toward the levels that lost least.",
        )


def leaving_differs(rows: Rows, surprises: Floats) -> Iterator[str]:
    """The unlearnt factors whose levels leave at different rates, and hold more than a cluster each."""
    clusters = rows.design.clusters
    for name, codes in rows.hidden.items():
        compared = clusters is not None and nested(codes, clusters) and not _varies_within(rows, codes)
        if not compared and tail_between(surprises, codes) < 0.001:
            yield name
