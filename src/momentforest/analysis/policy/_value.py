"""What a policy gains, on rows that had no part in choosing it.

As in `analysis.held_out`, the units are put in a random order, and each stretch gets the tree of the rows
before it. The stretches' errors are then uncorrelated. Those of ordinary folds are not when effects do not
vary, and their standard error would be too small just where it matters most. The gains are averaged over
several orders, and keep the standard error of one, which that of their mean cannot exceed.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Answer, Effects
from momentforest.analysis.held_out import STARTS
from momentforest.analysis.policy._growing import Settings, grow
from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.core.parallel import map_threads
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.columns import plain
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution
from momentforest.inference.variance import sandwich
from momentforest.resampling.intervals import critical_value

LEAST_UNITS = 20  # so that every stretch has three
N_ORDERS = 5


class Aim(NamedTuple):
    """What a policy pursues."""

    effects: Effects
    terms: list[int]  # of each arm beside the base
    sign: float  # −1 if lower outcomes are better
    costs: Floats  # (rows, arms); (1, arms) if they are the same for all rows

    @property
    def rewards(self) -> Floats:
        """(rows, arms): noisy, and for choosing rules only."""
        scores = self.effects.scores.values[:, self.terms]
        return np.column_stack([np.zeros(len(scores)), self.sign * scores]) - self.costs


def held_out_value(
    aim: Aim, values: Floats, n_levels: Ints, arms: pd.Series, settings: Settings, seed: int
) -> Solution:
    """The mean gain over the best single arm, and then over each arm."""
    design, n_arms, rng = aim.effects.design, len(arms), np.random.default_rng(seed)
    if design.n_units < LEAST_UNITS:
        raise InputError(
            f"A policy's value needs at least {LEAST_UNITS} rows or clusters; the data have {design.n_units}."
        )
    by_lottery = settings.budget is not None and settings.budget < 1
    n_lines = 2 * n_arms - 1 if by_lottery else n_arms
    gains, riesz, held = np.zeros((3, len(values), n_lines))
    known, variance = np.ones(n_lines, bool), np.zeros(n_lines)
    for _ in range(N_ORDERS):
        places = (rng.permutation(design.n_units) / design.n_units)[design.units]
        stretches = np.searchsorted(STARTS, places, side="right") - 1
        own = _gains(aim, _changes(aim, values, n_levels, settings, stretches)[:, :n_lines])
        gains, riesz, known = gains + own[0], riesz + own[1], known & own[2]
        held += stretches[:, None] >= 0
        variance += _plain_variance(own[0], stretches[:, None] >= 0, aim) / N_ORDERS
    of_mean = _plain_variance(gains, held, aim)
    wider = np.sqrt(np.maximum(variance / np.where(of_mean > 0, of_mean, np.inf), 1))

    names = [f"gain over {arms.name} = {plain(arm)!r}" for arm in arms]
    terms = (*(f"{name} for all" for name in names), *(f"{name} by lottery" for name in names[1:]))
    scores = RowScores(terms[:n_lines], gains, design, riesz, slopes=held, notes=aim.effects.scores.notes)
    scores = scores.take(held[:, 0].astype(bool) | gains.any(axis=1))
    rivals = np.r_[0, n_arms:n_lines] if by_lottery else np.arange(n_arms)
    least = rivals[np.argmin(np.where(known, design.weights @ gains, -np.inf)[rivals])]

    def solved(lines: Ints, *first: str) -> Solution:
        chosen = scores.of_terms(lines)
        chosen = replace(chosen, terms=(*first, *chosen.terms[len(first) :]))
        solution = Answer(chosen, None, known[lines]).solution(None)
        return replace(solution, se=solution.se * wider[lines])

    value = solved(np.r_[least, :n_arms], "gain over the best single arm" + " by lottery" * by_lottery)
    with quietly():
        return _reaching(value, solved(rivals).tidy()["lower"].to_numpy().min())


def _changes(aim: Aim, values: Floats, n_levels: Ints, settings: Settings, stretches: Ints) -> Floats:
    """(rows, rivals, arms): each arm's chance under the trees, less that under each arm and each lottery."""
    rewards, weights, one_hot = aim.rewards, aim.effects.design.weights, np.eye(aim.costs.shape[1])

    def choose(stretch: int) -> Floats:
        before, here = stretches < stretch, stretches == stretch
        # A leaf's least share of the rows stays that of the rule shown.
        scaled = settings._replace(min_leaf=math.ceil(settings.min_leaf * before.mean()))
        tree = grow(values[before], n_levels, rewards[before], weights[before], scaled, exact=False)
        chosen = tree.assign(values[here])
        # If the tree overspends on these rows, the lottery may too: treating more is no gain from targeting.
        share = max(settings.budget or 0.0, np.average(chosen > 0, weights=weights[here]))
        return one_hot[chosen, None] - np.vstack([one_hot, share * one_hot[1:] + (1 - share) * one_hot[0]])

    changes = np.zeros((len(values), 2 * len(one_hot) - 1, len(one_hot)))
    for stretch, found in enumerate(map_threads(choose, range(len(STARTS)), settings.n_jobs, "Valuing")):
        changes[stretches == stretch] = found
    return changes


def _gains(aim: Aim, changes: Floats) -> tuple[Floats, Floats, Bools]:
    """The rows' scores and Riesz weights for each rival, and whether the rows identify the gain over it."""
    gains = -(changes @ aim.costs[:, :, None])[:, :, 0]  # known, so no fixed effect mixes them
    riesz, known = np.zeros(changes.shape[:2]), np.ones(changes.shape[1], bool)
    for moved, term in zip(changes.transpose(2, 0, 1)[1:], aim.terms, strict=True):
        answer = aim.effects.weighted(moved, term)
        assert answer.scores.riesz is not None
        gains, riesz = gains + aim.sign * answer.scores.values, riesz + answer.scores.riesz
        known &= answer.known[:, 0] | ~moved.any(axis=0)
    return gains, riesz, known


def _plain_variance(gains: Floats, held: Floats | Bools, aim: Aim) -> Floats:
    design = aim.effects.design
    shares = design.weights[:, None] / (design.weights @ held)
    return np.diag(sandwich(shares * (gains - held * (shares * gains).sum(axis=0)), design))


def _reaching(value: Solution, lowest: float) -> Solution:
    """With the first 95% interval widened down to `lowest`: to beat the best rival is to beat each."""
    se = value.se.copy()
    critical = np.ravel(critical_value(0.95, value.freedom))[0]
    se[0] = np.maximum(se[0], (value.estimate[0] - lowest) / critical)
    return replace(value, se=se)
