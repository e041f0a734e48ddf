"""A forest's scores, fitted to the groups, population or projection that is asked for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from momentforest.analysis.averages import average, group_codes
from momentforest.analysis.projection import project, regressors_of
from momentforest.core.errors import InputError, check_choice, warn
from momentforest.core.types import Bools, Floats, Ints
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.prepare.centring import Centring, varies_within
from momentforest.forest.prepare.overlap import floors, has_arms, indicators
from momentforest.forest.prepare.training import Training
from momentforest.forest.scores.robust import ForestScores, arm_residuals
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution

TARGETS = ("all", "treated", "untreated", "overlap")
MAX_JOINT = 50_000_000  # rows × coefficients solved together under fixed effects: 400 MB for each copy


def row_scores(scores: ForestScores, training: Training, terms: tuple[str, ...]) -> RowScores:
    # A logit's classes are its outcome's values, and a dose has none.
    arms = None if training.kind == "nonlinear" else scores.rows.arms
    return RowScores(terms, scores.values, training.design, scores.riesz, arms, notes=scores.notes)


def group_means(
    scores: ForestScores,
    training: Training,
    terms: tuple[str, ...],
    groups: pd.DataFrame,
    target: str,
    centring: Centring,
) -> Solution:
    """The mean of θ over the `target` population in each group."""
    check_choice("target", target, TARGETS)
    plain, codes = row_scores(scores, training, terms), group_codes(groups)
    if target in ("treated", "untreated") and not has_arms(scores.rows, training.kind):
        raise InputError(
            f"target={target!r} needs a Treatment with arms; use 'all' or 'overlap' for this model."
        )
    if scores.corrections is None:
        return average(plain if target == "all" else _reweighted(scores, plain, target, training), groups)
    members, tilts = _population(scores, target, centring)
    solved, unknown = _solved_by_group(scores, plain, codes, members, tilts)
    solution = _without_errors(
        average(solved, groups), (unknown[:, None] | _constant(training, terms, codes)).ravel()
    )
    if not groups.shape[1]:
        return solution
    basis = codes[:, None] == np.arange(codes.max() + 1)
    if target == "all":
        return jointly(solution, scores, training, basis, by_column=True)
    return _blurred(solution, training, basis, "Use target='all'.")


def projected(
    scores: ForestScores,
    training: Training,
    terms: tuple[str, ...],
    columns: pd.DataFrame,
    categorical: Sequence[str],
) -> Solution:
    """The best linear projection of θ on an intercept and the columns."""
    plain = row_scores(scores, training, terms)
    if scores.corrections is None:
        return project(plain, columns, categorical)
    everyone = np.ones((len(plain), 1))
    solved, _ = _solved_by_group(scores, plain, np.zeros(len(plain), np.int64), everyone, everyone)
    solution = project(solved, columns, categorical)
    if columns.isna().any(axis=None):  # the fixed effects were taken out over other rows
        codes = np.column_stack([pd.factorize(column)[0] for _, column in columns.items()])
        return _blurred(solution, training, codes, "Fit without the rows that have gaps.")
    return jointly(solution, scores, training, regressors_of(columns, categorical)[1], by_column=False)


def _reweighted(scores: ForestScores, plain: RowScores, target: str, training: Training) -> RowScores:
    """The efficient score for a population tilted by h(z): member·θ̂ + h·correction, over the members."""
    rows, known = scores.rows, training.design.propensities is not None
    assert isinstance(rows, LinearRows) and scores.propensities is not None
    arms, chance = indicators(rows), np.clip(scores.propensities, 1e-6, 1.0)
    chance, n_outcomes = chance / chance.sum(axis=1, keepdims=True), rows.outcomes.shape[1]
    if target == "overlap":  # Li, Morgan and Zaslavsky (2018); for two arms h = e (1 − e)
        ratio = arms / (chance * (1 / chance).sum(axis=1, keepdims=True))
        riesz, thin = ratio[:, 1:] - ratio[:, :1], np.zeros(len(arms), bool)
        members = ratio.sum(axis=1, keepdims=True).repeat(riesz.shape[1], axis=1) ** 2
    else:
        own, other = (slice(1, None), slice(0, 1)) if target == "treated" else (slice(0, 1), slice(1, None))
        floor = 0.0 if known else floors(rows)[other]
        riesz = arms[:, own] - arms[:, other] * chance[:, own] / np.maximum(chance[:, other], floor)
        riesz, members = riesz * (1 if target == "treated" else -1), arms[:, own] + 0 * riesz
        thin = (members * (chance[:, other] < floor)).any(axis=1)
    members, riesz = np.tile(members, n_outcomes), np.tile(riesz, n_outcomes)
    note = (
        f"Poor overlap: {thin.sum():,} of the {target} rows have almost no similar rows in the other arm. "
        "Their effects are extrapolated; target='overlap' leaves them out."
    )
    values = members * scores.theta + riesz * arm_residuals(rows, scores.theta)
    notes = (note,) * bool(thin.any()) + training.cautions
    return replace(plain, values=values, slopes=members, riesz=riesz, notes=notes)


def _population(scores: ForestScores, target: str, centring: Centring) -> tuple[Floats, Floats]:
    """Each row's membership of the population, and its mean given z. Both have one column, or one an arm."""
    assert scores.corrections is not None
    if target == "all":
        return np.ones((len(scores.theta), 1)), np.ones((len(scores.theta), 1))
    if target == "overlap":
        corrections, k = scores.corrections, scores.corrections.factor.shape[1]
        own = np.einsum("ikm,imk->i", corrections.lever[:, -k:], corrections.regressors[:, :, -k:]) / k
        return (own * corrections.information)[:, None], corrections.information[:, None]
    members = indicators(scores.rows)[:, slice(1, None) if target == "treated" else slice(0, 1)]
    return members, np.column_stack([centring.predict(column) for column in members.T]) + 1e-9


def _solved_by_group(
    scores: ForestScores, plain: RowScores, codes: Ints, members: Floats, tilts: Floats
) -> tuple[RowScores, Bools]:
    """Scores whose mean in each group zeroes its moments, and which groups do not identify the parameters."""
    assert scores.corrections is not None and plain.riesz is not None
    weights, n_terms = plain.design.weights, len(plain.terms)
    column_of = np.arange(n_terms) % members.shape[1]
    members, values, unknown = (
        members[:, column_of],
        np.empty_like(plain.values),
        np.zeros(codes.max() + 1, bool),
    )
    for group, rows in enumerate(
        np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    ):
        for column, tilt in enumerate(tilts[rows].T):
            solved = scores.corrections.solve(rows, weights[rows] * tilt)
            unknown[group] |= solved is None
            step, errors = solved or (0.0, scores.correction[rows])
            share = weights[rows] @ members[rows] / (weights[rows] @ tilt)
            own = members[rows] * (scores.theta[rows] + step) + tilt[:, None] * share * errors
            values[np.ix_(rows, column_of == column)] = own[:, column_of == column]
    slopes = None if (members == 1).all() else members
    return replace(plain, values=values, slopes=slopes, riesz=plain.riesz * tilts[:, column_of]), unknown


def _constant(training: Training, terms: tuple[str, ...], codes: Ints) -> Bools:
    """(groups, terms): whether a term's own column never varies in a group, though its centred value does."""
    constant = np.zeros((codes.max() + 1, len(terms)), bool)
    for position, term in enumerate(terms):
        name = next((name for name in training.frame if term == name or term.endswith(f":{name}")), None)
        # In a discontinuity nothing is centred, and "jump" names no column.
        if name is not None and training.kind != "rdd" and isinstance(training.rows, LinearRows):
            constant[:, position] = training.frame[name].groupby(codes).nunique().to_numpy() < 2
    return constant


def _without_errors(solution: Solution, unknown: Bools) -> Solution:
    unknown = unknown & ~np.isnan(solution.se)
    if not unknown.any():
        return solution
    note = (
        f"The rows of {unknown.sum()} of these estimates do not identify the parameters. The estimates come "
        "from the forest alone, and have no standard error."
    )
    warn(note)
    se, errors = (np.where(unknown, np.nan, each) for each in (solution.se, solution.repeat_errors))
    return replace(solution, se=se, repeat_errors=errors, notes=(*solution.notes, note))


def _blurred(apart: Solution, training: Training, basis: np.ndarray, remedy: str) -> Solution:
    """With a warning if these groups or columns needed `jointly`, which does not serve this request."""
    factors = () if training.absorbed is None else training.absorbed.controls.fixed_effects
    if not factors or (len(factors) == 1 and not varies_within(basis.astype(np.float64), factors[0])):
        return apart
    note = (
        f"These groups or columns cut across the fixed effects, so their differences may be biased. {remedy}"
    )
    warn(note)
    return replace(apart, notes=(*apart.notes, note))


def jointly(
    apart: Solution, scores: ForestScores, training: Training, basis: np.ndarray, by_column: bool
) -> Solution:
    """The coefficients of θ on `basis` again, in one regression with the fixed effects, where there are any.

    Demeaning mixes the residuals of a block's rows. If those lie in different groups, solving group by group,
    as in `apart`, blurs the differences. The terms go column by column, or else parameter by parameter.
    """
    absorbed, corrections, design = training.absorbed, scores.corrections, training.design
    if absorbed is None or corrections is None:
        return apart
    factors, basis = absorbed.controls.fixed_effects, basis.astype(np.float64)
    if len(factors) == 1 and not varies_within(basis, factors[0]):
        return apart
    n_rows, n_terms, k = len(basis), scores.theta.shape[1], corrections.factor.shape[1]
    if basis.size * n_terms > MAX_JOINT:
        raise InputError(
            f"{basis.shape[1]} groups or columns are too many to estimate beside fixed effects; use fewer."
        )
    weights = design.weights / design.weights.sum()
    size = np.sqrt(weights @ basis**2)
    basis = basis / size

    def by_basis(columns: Floats) -> Floats:
        return absorbed.controls.residualize(
            (basis[:, :, None] * columns[:, None, :]).reshape(n_rows, -1), design.weights
        )

    assert isinstance(scores.rows, LinearRows)
    instruments, regressors = (
        by_basis(corrections.lever[:, -k:, 0]),
        by_basis(absorbed.targets / scores.rows.spread),
    )
    lever = instruments @ np.linalg.pinv((instruments.T * weights) @ regressors, 1e-9).T
    steps = (lever.T * weights) @ corrections.residual[:, 0]
    residual = corrections.residual[:, 0] - regressors @ steps

    def to_terms(each: Floats) -> Floats:
        """(rows, columns, terms) from (rows, columns × k, outcomes)."""
        return corrections.to_terms(each.reshape(-1, k, each.shape[2])).reshape(
            len(each), basis.shape[1], n_terms
        )

    hat = basis @ np.linalg.inv((basis.T * weights) @ basis)
    fitted = (hat.T * weights) @ scores.theta
    values = fitted + to_terms(steps[None]) + hat[:, :, None] * (scores.theta - basis @ fitted)[:, None, :]
    values = (values + to_terms(lever[:, :, None] * residual[:, None, :])) / size[:, None]
    riesz = to_terms(lever[:, :, None].repeat(residual.shape[1], axis=2))
    flat = [(each if by_column else each.transpose(0, 2, 1)).reshape(n_rows, -1) for each in (values, riesz)]
    joint = average(RowScores(apart.terms, flat[0], design, flat[1]), pd.DataFrame(index=range(n_rows)))
    unknown = np.isnan(apart.se)
    se, errors = (np.where(unknown, np.nan, each) for each in (joint.se, joint.repeat_errors))
    notes = tuple(dict.fromkeys((*apart.notes, *joint.notes)))
    return replace(joint, terms=apart.terms, labels=apart.labels, se=se, repeat_errors=errors, notes=notes)
