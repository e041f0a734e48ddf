"""Completing censored times: the correction for a lost outcome, made again at each step of time.

With S the chance of surviving, h the event's hazard and G the chance of still being followed, a row's
completed survival is S*(k) = S*(k−1) (1 − h) + at risk / G × (h − died). Its mean given the arm and the
adjusters is S(k) if either hazard is right (Rubin and van der Laan; Cui, Kosorok, Sverdrup, Wager and Zhu).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError, listing
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.coding import code_outcome, code_treatment
from momentforest.data.columns import factorize, quantity
from momentforest.moments.lost._learning import Rows
from momentforest.moments.lost._loss import FLOOR, RARELY, TOLERATED, leaving_differs

#: Censoring is moved to the nearest of at most so many times. Rounding both ways leaves an error of the
#: order of the square of a step's hazard.
CENSORING_TIMES = 100
EVEN_TIMES = 20  # further steps, so that none is long where little is censored
FEW_FOLLOWED = 10  # rows of an arm at the horizon, below which its curve rests on single rows
ENDED = 0.1  # an arm's follow-up has run out if it keeps less than this share uncensored


class Step(NamedTuple):
    survival: Floats  # (1 or arms, rows): as predicted, after this step
    completed: Floats  # (rows,)
    followed: Floats  # (rows,): the chance of being uncensored in this step
    surprise: Floats  # (rows,): censoring at its end, less the hazard of that


class Times:
    """Follow-up as steps, which end at the times of `grid`. Censoring happens only at those ends."""

    def __init__(self, rows: Rows, also: Floats | None = None) -> None:
        assert rows.study.censoring is not None
        self.rows, (event, self.horizon, _) = rows, rows.study.censoring
        self.time, ended = _times(rows), _events(rows, event)
        self.died = ended & (self.time <= self.horizon)
        self.censored = ~ended & (self.time < self.horizon)
        self._check(ended)
        leaving = self.time[self.censored]
        points = np.unique(leaving)
        if len(points) > CENSORING_TIMES:
            shares = (np.arange(CENSORING_TIMES) + 0.5) / CENSORING_TIMES
            points = np.unique(np.quantile(leaving, shares, method="inverted_cdf"))
        even = np.linspace(0, self.horizon, EVEN_TIMES + 1)[1:]
        self.grid = np.unique(np.r_[points, even, () if also is None else also])
        moved = np.minimum(self.time, self.horizon)
        moved[self.censored] = points[np.searchsorted((points[1:] + points[:-1]) / 2, leaving)]
        self.last: Ints = np.searchsorted(self.grid, moved)

    def steps(self, every_arm: bool = False) -> Iterator[Step]:
        rows, n_steps, last = self.rows, len(self.grid), self.last
        # An event comes before censoring at the same time.
        exposed = last - ~self.censored
        deaths = rows.hazards("event", last, self.died, n_steps, every_arm)
        exits = rows.hazards("censoring", exposed, self.censored, n_steps)
        survival, completed, followed = np.ones((1, len(rows))), np.ones(len(rows)), np.ones(len(rows))
        for step, (hazards, (leaving,)) in enumerate(zip(deaths, exits, strict=True)):
            hazard = hazards[rows.arms * every_arm, np.arange(len(rows))]
            stand_for = (last >= step) / np.maximum(followed, FLOOR)
            completed = completed * (1 - hazard) + stand_for * (hazard - (self.died & (last == step)))
            survival = survival * (1 - hazards)
            surprise = (self.censored & (last == step)) - (exposed >= step) * leaving
            yield Step(survival, completed, followed, surprise)
            followed = followed * (1 - leaving)

    def _check(self, ended: Bools) -> None:
        rows, time, horizon = self.rows, self.time, self.horizon
        name = rows.study.outcomes[0]
        if horizon > time.max():
            raise InputError(
                f"horizon={horizon:g} is beyond the follow-up: the longest time in {name!r} is "
                f"{time.max():g}. Choose a horizon, in that column's unit, that many rows reach."
            )
        if not self.died.any():
            raise InputError(
                f"No row has an event by horizon={horizon:g}, so the arms cannot differ. Check that the "
                "event is 1 where it happened, and that the horizon is in the time's unit."
            )
        for arm in range(rows.n_arms):
            own, events = time[rows.arms == arm], ended[rows.arms == arm]
            if own.max() >= horizon:
                continue
            # An arm in which all have had the event is known to the end.
            uncensored = np.prod(1 - ~events[np.argsort(own)] / np.arange(len(own), 0, -1))
            if uncensored < ENDED or not events[own == own.max()].all():
                raise InputError(
                    f"horizon={horizon:g} is beyond the follow-up{_of_arm(rows, arm)}, whose longest time in "
                    f"{name!r} is {own.max():g}. Choose a horizon that many rows of every arm reach."
                )


def complete(rows: Rows) -> tuple[Floats, list[str]]:
    """Each row's time up to the horizon, or its survival past it, as if none were censored; and notes."""
    assert rows.study.censoring is not None
    times, by_time = Times(rows), rows.study.censoring.scale == "time"
    if not times.censored.any():
        return np.where(by_time, np.minimum(times.time, times.horizon), 1.0 - times.died), []
    died, last, grid = times.died, times.last, times.grid
    counts, sums = (np.bincount(last[died], each, len(grid)) for each in (None, times.time[died]))
    usual = np.where(counts > 0, sums / np.maximum(counts, 1), grid)  # the time of an event in each step
    lived, surprises, unseen = np.zeros((3, len(rows)))
    before = Step(*np.ones((4, 1, len(rows))))._replace(completed=np.ones(len(rows)))
    for at, step in enumerate(times.steps()):
        late = died * (last == at) * (times.time - usual[at]) / np.maximum(step.followed, FLOOR)
        lived += (before.completed - step.completed) * usual[at] + late
        unseen = np.maximum(unseen, before.survival[0] * (step.followed < RARELY))
        surprises, before = surprises + step.surprise, step
    values = lived + before.completed * times.horizon if by_time else before.completed
    note = (
        f"{times.censored.sum():,} of {len(rows):,} rows are censored before the horizon, and kept by a "
        "doubly robust adjustment. It assumes that they fare like the rows still followed with the same "
        "treatment and columns."
    )
    return values, [note, *_doubts(times, unseen, surprises)]


def _doubts(times: Times, unseen: Floats, surprises: Floats) -> Iterator[Caution]:
    rows, reached = times.rows, times.time >= times.horizon
    followed = np.bincount(rows.arms, reached)
    # Few may be left because nearly all have had the event, which is no lack of follow-up.
    lacking = (followed < FEW_FOLLOWED) & (np.bincount(rows.arms, times.censored) > followed)
    remedy = "The estimate extrapolates, and its interval may be too short; choose an earlier horizon."
    if lacking.any():
        arm = int(np.where(lacking, followed, np.inf).argmin())
        count = f"only {followed[arm]:.0f} of the rows{_of_arm(rows, arm)} are followed to the horizon"
        yield Caution("attrition", f"Thin follow-up: {count}. {remedy}")
    elif (share := rows.by_arm(unseen, rows.weights)).max() > TOLERATED:
        yield Caution(
            "attrition",
            f"Thin follow-up: about {share.max():.0%} of the rows{_of_arm(rows, int(share.argmax()))} "
            f"outlive the time to which {RARELY:.0%} of similar rows are followed. {remedy}",
        )
    for factor in leaving_differs(rows, surprises):
        yield Caution(
            "attrition",
            f"Censoring differs between the levels of {factor!r}, which are too small to be learnt. That "
            "biases the estimate if their survival differs too; add columns that describe the levels.",
        )


def _of_arm(rows: Rows, arm: int) -> str:
    name, *others = rows.study.treatments
    if others or rows.n_arms == 1:
        return " of one arm" * (rows.n_arms > 1)
    return f" of the arm {code_treatment(rows.frame[name], rows.study.base, quiet=True).levels[arm]!r}"


def _times(rows: Rows) -> Floats:
    name = rows.study.outcomes[0]
    time = quantity(rows.frame[name])
    if negative := int((time < 0).sum()):
        raise InputError(
            f"Column {name!r} has {negative:,} negative times; it must count from the start of follow-up."
        )
    return time


def _events(rows: Rows, name: str) -> Bools:
    column = rows.frame[name]
    refusal = InputError(
        f"Column {name!r} must be 1 where the event happened and 0 where the time is censored, but it holds "
        f"{listing(factorize(column)[1], 4)}; recode it."
    )
    try:
        coded = code_outcome(column, quiet=True)
    except InputError:
        raise refusal from None
    if coded.guessed or not np.isin(coded.values, (0, 1)).all():
        raise refusal
    return np.asarray(coded.values == 1)
