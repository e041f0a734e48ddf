"""A forest's `Effects`, in the population that is asked for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from momentforest.analysis.blocks import Blocks
from momentforest.analysis.corrections import Corrections, Scoring
from momentforest.analysis.effects import LONE_UNIT, Effects
from momentforest.analysis.riesz import outside
from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError, check_choice
from momentforest.core.types import Floats
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.prepare.centring import Centring
from momentforest.forest.prepare.overlap import has_arms
from momentforest.forest.prepare.training import Training
from momentforest.forest.scores.robust import ForestScores, arm_residuals
from momentforest.forest.scores.weights import assignment_weights
from momentforest.inference.row_scores import RowScores
from momentforest.moments.algebra import absorb, centred

TARGETS = ("all", "treated", "untreated", "overlap", "compliers")
_OUTDATED = Caution(
    "outdated",
    "This fit was saved by a version under whose fixed effects an average could be a weighted mean; "
    "fit it again.",
)


def row_scores(scores: ForestScores, training: Training, terms: tuple[str, ...]) -> RowScores:
    # A logit's classes are its outcome's values, and a dose has none.
    arms = None if training.kind == "nonlinear" else scores.rows.arms
    return RowScores(terms, scores.values, training.design, scores.riesz, arms, notes=scores.notes)


def forest_effects(
    scores: ForestScores,
    training: Training,
    terms: tuple[str, ...],
    target: str,
    centring: Centring,
    scoring: Scoring | None,
) -> Effects:
    check_choice("target", target, TARGETS)
    rows, plain, corrections = scores.rows, row_scores(scores, training, terms), scores.corrections
    if corrections is not None and training.absorbed is not None and corrections.blocks is None:
        assert isinstance(rows, LinearRows)
        targets = centred(training.absorbed.targets, plain.design.weights) / rows.spread
        blocks = Blocks(training.absorbed.controls.fixed_effects, targets, targets[:, :0])
        corrections, plain = (
            replace(corrections, blocks=blocks),
            replace(plain, notes=(*plain.notes, _OUTDATED)),
        )
    effects = Effects(plain, scores.theta, corrections, scoring)
    if corrections is not None:
        effects = replace(effects, assigned=_assigned(training, terms))
    if target == "compliers":
        return _compliers(effects, scores, training, centring)
    if has_arms(rows, training.kind):
        return _among_arms(effects, scores, training, target, centring)
    if target in ("treated", "untreated"):
        raise InputError(
            f"target={target!r} needs a Treatment with arms; use 'all' or 'overlap' for this model."
        )
    return effects if target == "all" else _overlap(effects, scores, training)


def _lasting(effects: Effects) -> list[str]:
    """The cautions that hold in any population."""
    return [note for note in effects.scores.notes if note in (_OUTDATED, LONE_UNIT)]


def _among(effects: Effects, members: Floats, corrections: Corrections, notes: tuple[str, ...]) -> Effects:
    assert effects.theta is not None
    members = np.tile(members, effects.theta.shape[1] // members.shape[1])
    values = members * effects.theta + corrections.values
    notes = tuple(dict.fromkeys((*notes, *_lasting(effects))))
    scores = replace(effects.scores, values=values, riesz=corrections.riesz, slopes=members, notes=notes)
    return replace(effects, scores=scores, corrections=corrections)


def _among_arms(
    effects: Effects, scores: ForestScores, training: Training, target: str, centring: Centring
) -> Effects:
    rows, corrections = scores.rows, effects.corrections
    assert isinstance(rows, LinearRows)
    if target == "all" and corrections is not None:
        return effects
    found, n_outcomes = assignment_weights(rows, training, target, centring), rows.outcomes.shape[1]
    notes = (*found.notes, *training.cautions, *_lasting(effects))
    if corrections is not None and corrections.blocks is not None:
        blocks = corrections.blocks._replace(free=outside(found.members, target))
        corrections = replace(corrections, blocks=blocks)
        reweighed = corrections.reweighed(found.riesz, found.members, effects.design.weights)
        return _among(effects, found.members, reweighed, notes)
    assert found.contrasts is not None
    riesz, members, contrasts = (
        np.tile(each, n_outcomes) for each in (found.riesz, found.members, found.contrasts)
    )
    residuals, own = arm_residuals(rows, scores.theta), effects.scores
    if target != "all":
        own = replace(
            own, values=members * scores.theta + riesz * residuals, slopes=members, riesz=riesz, notes=notes
        )
    return replace(effects, scores=own, residuals=residuals, contrasts=contrasts)


def _overlap(effects: Effects, scores: ForestScores, training: Training) -> Effects:
    """Rows count by what they say of the parameters, as in a regression."""
    corrections, rows, weights = effects.corrections, scores.rows, effects.design.weights
    assert corrections is not None
    k = corrections.factor.shape[1]
    if corrections.blocks is None:
        corrections = corrections.tilted(corrections.information)
    else:
        assert isinstance(rows, LinearRows)
        best = absorb(rows.standardized[1], corrections.blocks.factors, weights)
        corrections = corrections.reweighed(best, np.ones((len(best), 1)), weights)
    members = np.einsum("ikm,imk->i", corrections.lever[:, -k:], corrections.regressors[:, :, -k:]) / k
    notes = scores.notes if corrections.blocks is None else training.cautions
    return _among(effects, members[:, None], corrections, notes)


def _compliers(effects: Effects, scores: ForestScores, training: Training, centring: Centring) -> Effects:
    """The offer's mean effect on the outcome over its mean effect on the treatment (Frölich, 2007)."""
    rows, corrections, weights = scores.rows, effects.corrections, effects.design.weights
    if not isinstance(rows, LinearRows) or not rows.instruments.size or rows.targets.shape[1] > 1:
        raise InputError("target='compliers' needs an IV or fuzzy RDD model of one treatment.")
    assert corrections is not None
    offer = assignment_weights(rows, training, "all", centring)
    taken = corrections.regressors[:, 0, -1:]
    if corrections.blocks is not None:
        taken, factors = rows.demean(rows.targets), corrections.blocks.factors
        offered = offer.varied
        if rows.arms is not None and rows.arms.max() == 1:
            offered = rows.arms[:, None].astype(np.float64)
        of_offer = Corrections.of(offer.riesz, offered, 0 * taken, effects.design, factors)
        offer, corrections = offer._replace(riesz=of_offer.balanced(weights)), corrections.without_traits()
    first_stage = centring.predict((offer.riesz * taken)[:, 0])[:, None]
    members = first_stage + offer.riesz * (taken - first_stage * offer.varied)
    members /= np.average(members[:, 0], weights=weights)
    reweighed = corrections.reweighed(offer.riesz, members, weights)
    return _among(effects, members, reweighed, (*offer.notes, *training.cautions))


def _assigned(training: Training, terms: tuple[str, ...]) -> Floats:
    """(rows, terms): codes of each term's own column, or NaN where it has none."""
    assigned = np.full((len(training.frame), len(terms)), np.nan)
    for position, term in enumerate(terms):
        name = next((name for name in training.frame if term == name or term.endswith(f":{name}")), None)
        # In a discontinuity nothing is centred, and "jump" names no column.
        if name is not None and training.kind != "rdd" and isinstance(training.rows, LinearRows):
            assigned[:, position] = pd.factorize(training.frame[name])[0]
    return assigned
