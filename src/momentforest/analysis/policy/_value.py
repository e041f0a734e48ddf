"""What a policy gains, on rows that had no part in choosing it.

As in `analysis.held_out`, the units are put in a random order, and each stretch gets the tree, and the best
single arm, of the rows before it. The stretches' errors are then uncorrelated. Those of ordinary folds are
not when effects do not vary, and their standard error would be too small just where it matters most.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Answer, Effects
from momentforest.analysis.held_out import STARTS
from momentforest.analysis.policy._growing import Settings, grow
from momentforest.analysis.policy._rows import whole
from momentforest.core.errors import InputError
from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import plain
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution

LEAST_UNITS = 20  # so that every stretch has three


class Aim(NamedTuple):
    """What a policy pursues."""

    effects: Effects
    terms: list[int]  # of each arm beside the base
    sign: float  # −1 if lower outcomes are better
    costs: Floats  # (arms,)

    @property
    def rewards(self) -> Floats:
        """(rows, arms): noisy, and for choosing rules only."""
        scores = self.effects.scores.values[:, self.terms]
        return np.column_stack([np.zeros(len(scores)), self.sign * scores]) - self.costs


def held_out_value(
    aim: Aim, values: Floats, n_levels: Ints, arms: pd.Series, settings: Settings, seed: int
) -> Solution:
    """The mean gain over the best single arm, and then over each arm."""
    design, rewards, n_arms, budget = aim.effects.design, aim.rewards, len(arms), settings.budget
    if design.n_units < LEAST_UNITS:
        raise InputError(
            f"A policy's value needs at least {LEAST_UNITS} rows or clusters; the data have {design.n_units}."
        )
    places = (np.random.default_rng(seed).permutation(design.n_units) / design.n_units)[design.units]
    stretches, weights, one_hot = (
        np.searchsorted(STARTS, places, side="right") - 1,
        design.weights,
        np.eye(n_arms),
    )

    def choose(stretch: int) -> tuple[Floats, Floats]:
        """Each arm's chance under the tree, for each of the stretch's rows, and under the best single arm."""
        before, here = stretches < stretch, stretches == stretch
        tree = grow(values[before], n_levels, rewards[before], weights[before], settings, exact=False)
        chosen = tree.assign(values[here])
        best = whole((rewards[before] - rewards[before, :1]).T * weights[before]).sum(axis=1).argmax()
        # If the tree overspends on these rows, the lottery may too: treating more is no gain from targeting.
        share = 1.0 if budget is None else max(budget, np.average(chosen > 0, weights=weights[here]))
        return one_hot[chosen], share * one_hot[best] + (1 - share) * one_hot[0]

    policy, rival = np.zeros((2, *rewards.shape))
    for stretch, chances in enumerate(map_threads(choose, range(len(STARTS)), settings.n_jobs, "Valuing")):
        policy[stretches == stretch], rival[stretches == stretch] = chances
    held = stretches[:, None] >= 0
    # (rows, lines, arms)
    changes = np.stack([policy - rival, *(policy - held * arm for arm in one_hot)], axis=1)
    gains, riesz, known = -changes @ aim.costs, np.zeros(changes.shape[:2]), np.ones(n_arms + 1, bool)
    for moved, term in zip(changes.transpose(2, 0, 1)[1:], aim.terms, strict=True):
        answer = aim.effects.weighted(moved, term)
        assert answer.scores.riesz is not None
        gains, riesz = gains + aim.sign * answer.scores.values, riesz + answer.scores.riesz
        known &= answer.known[:, 0] | ~moved.any(axis=0)
    first = "the best single arm" + (" by lottery" if budget is not None and budget < 1 else "")
    terms = (f"gain over {first}", *(f"gain over {arms.name} = {plain(arm)!r} for all" for arm in arms))
    scores = RowScores(
        terms, gains, design, riesz, slopes=held.astype(np.float64), notes=aim.effects.scores.notes
    )
    return Answer(scores.take(held[:, 0] | gains.any(axis=1)), None, known).solution(None)
