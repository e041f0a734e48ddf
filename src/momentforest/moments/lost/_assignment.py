"""Weights that make each arm stand for all rows that were assigned, lost or not."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import tail_between
from momentforest.data.coding import code_treatment
from momentforest.data.design import Design, nested
from momentforest.inference.variance import mean_variance
from momentforest.moments._propensity import with_propensities
from momentforest.moments.algebra import absorb, centred, sums_by
from momentforest.moments.lost._learning import Rows

#: Columns are taken to predict the arm at this significance. A false alarm costs only precision.
PREDICTS = 0.02
CLIP = 0.02  # the least chance of an arm, as a part of its share
SCALINGS = 200  # rounds; one factor alone needs one


class Assignment(NamedTuple):
    levels: tuple[Any, ...]  # the base first
    design: Design  # rows without counterparts in every arm have no weight
    arms: Ints
    stand_for: Floats  # (rows, arms): zero outside the arm, and of weighted mean one
    notes: tuple[str, ...]

    def mean(self, arm: int, values: Floats) -> tuple[float, Floats]:
        """What the mean of `values` would be if all rows were in this arm, and each row's influence on it."""
        mean = float(np.average(values, weights=self.design.weights * self.stand_for[:, arm]))
        return mean, self.stand_for[:, arm] * (values - mean)


def assignment(rows: Rows) -> Assignment:
    """By known propensities, or else by the arms' shares, adjusted for whatever predicts them."""
    study, design, (name, *others) = rows.study, rows.design, rows.study.treatments
    if rows.treatment.arms is None:
        raise InputError(
            f"This compares arms, but {listing(study.treatments)} holds a dose or overlapping treatments; "
            "make one column of arms, and name its `base`."
        )
    levels = ("none", name, *others) if others else code_treatment(rows.frame[name], study.base, True).levels
    member, weights, notes = np.eye(rows.n_arms)[rows.arms], rows.weights, list[str]()
    if study.propensity is not None:
        chances = with_propensities(rows.sample, study.propensity, name, study.base)[0].design.propensities
        assert chances is not None
        notes.append("Rows are weighted by the inverse of their known probability of assignment.")
    else:
        chances, weights, notes = _estimated(rows, member)
    if study.supplied:
        doubt = (
            "This ignores the probabilities of treatment that the fit was given, so it is biased if they "
            "follow anything but the controls. Give them as the name of a column that has no gap."
        )
        notes.append(Caution("confounding", doubt))
    stand_for = (weights > 0)[:, None] * member / chances
    stand_for /= np.average(stand_for, 0, weights)
    return Assignment(
        levels, replace(design, weights=weights / weights.mean()), rows.arms, stand_for, (*notes,)
    )


def _estimated(rows: Rows, member: Floats) -> tuple[Floats, Floats, list[str]]:
    weights, notes = rows.weights, list[str]()
    blocks = {
        name: codes
        for name, codes in (rows.factors | rows.hidden).items()
        if not nested(codes, rows.arms) and _is_block(rows, name, codes, member)
    }
    for _ in blocks:  # leaving out one factor's levels may empty another's
        for codes in blocks.values():
            weights = weights * (sums_by(codes, member * weights[:, None]).min(axis=1) > 0)[codes]
    if not weights.any():
        raise InputError(
            f"No level of {listing(blocks)} has every arm, so the arms cannot be compared in them."
        )
    if left_out := int((weights == 0).sum()):
        doubt = f"This leaves out {left_out:,} rows, in levels of {listing(blocks)} that lack an arm."
        notes.append(Caution("estimand", doubt))
    shares = np.average(member, 0, weights)
    alone = len(rows.study.adjusters) == len(rows.factors) == 1  # then its levels' shares say all
    learnt = None if alone else _learnt(rows, member, list(blocks.values()))
    chances = np.tile(shares, (len(rows), 1)) if learnt is None else learnt
    # Scaling makes each level's expected arms its actual ones. Without a learner, those are its shares.
    for _ in range(SCALINGS):
        before = chances
        for codes in blocks.values():
            actual, expected = (
                sums_by(codes, each * weights[:, None]) + 1e-300 for each in (member, chances)
            )
            chances = chances * (actual / expected)[codes]
            chances /= chances.sum(axis=1, keepdims=True)
        if np.abs(chances - before).max() < 1e-9:
            break
    sources = [f"the levels of {listing(blocks)}"] * bool(blocks) + ["the columns"] * (learnt is not None)
    if sources:
        notes.append(f"Rows are weighted by the inverse chance of their arm, given {' and '.join(sources)}.")
    elif rows.study.adjusters:
        notes.append("No column predicts the arm, so the arms are compared as in a randomised trial.")
    if learnt is not None:
        doubt = (
            "The columns predict the arm, so this rests on estimated chances of assignment, whose error the "
            "intervals leave out. If the chances are known, give them as `propensity`."
        )
        notes.append(Caution("unsteady", doubt))
        if (rare := np.average((chances < CLIP * shares).any(axis=1), weights=weights)) > 0.02:
            notes.append(
                Caution("overlap", f"Poor overlap: {rare:.0%} of the rows have no like in some arm.")
            )
        chances = np.maximum(chances, CLIP * shares)
    return chances, weights, notes


def _is_block(rows: Rows, name: str, codes: Ints, member: Floats) -> bool:
    """A fixed effect whose every level has all arms, or any factor with which the arms' shares vary."""
    if name in rows.study.fixed_effects and (sums_by(codes, member) > 0).all():
        return True
    return min(tail_between(arm, codes) for arm in member.T) < PREDICTS / (rows.n_arms - 1)


def _learnt(rows: Rows, member: Floats, factors: list[Ints]) -> Floats | None:
    """Cross-fitted chances of the arms, unless they predict no better than chance within the `factors`."""
    from scipy.special import ndtri

    if rows.features is None:
        return None
    everyone = np.ones((1, len(rows)))
    columns = member.T[1:] if rows.n_arms == 2 else member.T
    chances = np.vstack([rows.predict("treatment", arm[None], everyone) for arm in columns]).T.clip(
        1e-3, 0.999
    )
    chances = (
        np.hstack([1 - chances, chances]) if rows.n_arms == 2 else chances / chances.sum(axis=1)[:, None]
    )
    found, actual = (absorb(centred(each, rows.weights), factors, rows.weights) for each in (chances, member))
    agreement = (found * actual).sum(axis=1)
    clear = (
        np.average(agreement, weights=rows.weights)
        > -ndtri(PREDICTS) * mean_variance(agreement, rows.design).se
    )
    return chances if clear[0] else None
