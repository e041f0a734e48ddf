"""Least squares and two-stage least squares, with absorbed fixed effects and parameters by group."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design
from momentforest.inference.variance import inflation, robust_variance, sandwich
from momentforest.moments.algebra import (
    Standard,
    absorb,
    centred,
    full_rank,
    gram,
    independent,
    join,
    partial_out,
    standardize,
)
from momentforest.moments.equations import LinearEquations, Unidentified
from momentforest.moments.estimate import Estimate, count, design_of, second_moments
from momentforest.moments.first_stage import strength


class _System(NamedTuple):
    """A regression on the standardised scale, with fixed effects already absorbed."""

    exogenous: Floats
    instruments: Floats
    targets: Floats
    outcomes: Floats
    weights: Floats
    factors: tuple[Ints, ...]
    standard: Standard  # of (nuisances, targets, controls), before groups and fixed effects
    positions: Ints  # (groups, columns of `standard`): where each is in (exogenous, targets)


class _Solution(NamedTuple):
    coefficients: Floats  # (exogenous + targets, outcomes); 0 for a redundant column
    identified: Bools
    residuals: Floats
    fitted: Floats  # the regressors' projection on the instruments
    bread: Floats  # inverse of its Gram matrix; 0 in the lines of a redundant column
    kept: Bools  # the columns that are not redundant


def solve_linear(
    equations: LinearEquations, rows: Ints | None, groups: Ints | None, covariance: bool
) -> list[Estimate | None]:
    system = _build(equations, rows, groups)
    solution = _two_stage(system)
    n_own = equations.nuisances.shape[1] + equations.targets.shape[1]
    targets, back = slice(equations.nuisances.shape[1], n_own), system.standard.back
    design, counts = None, [count(equations, rows)]
    if covariance:
        design = design_of(equations, rows)
        _require_rows(counts[0], system, int(solution.kept.sum()))
        if groups is not None:
            counts = np.bincount(groups, design.copies).astype(int).tolist()
    shares = system.weights / system.weights.sum()

    estimates: list[Estimate | None] = []
    for positions, n in zip(system.positions, counts, strict=True):
        if not solution.identified[positions[back[targets].any(axis=0)]].all():
            estimates.append(None)
            continue
        parameters = back @ solution.coefficients[positions]
        if (constant := system.standard.constant) is not None:
            outcomes = equations.outcomes if rows is None else equations.outcomes[rows]
            parameters[constant] += back[constant, constant] * (shares @ outcomes)
        estimate = Estimate(parameters[:n_own], parameters[targets].T.ravel(), n)
        if design is not None:
            lever = solution.fitted @ (solution.bread[:, positions] @ back[targets].T) * shares[:, None]
            influence = np.hstack([lever * residual[:, None] for residual in solution.residuals.T])
            variance = robust_variance(
                lever,
                solution.residuals,
                solution.fitted[:, solution.kept],
                system.weights,
                design,
                system.factors,
            )
            estimate = replace(estimate, variance=variance, influence=influence)
            if groups is None and system.instruments.shape[1]:
                estimate = _with_diagnostics(estimate, system, solution.residuals, design)
        estimates.append(estimate)
    return estimates


def common_part(equations: LinearEquations, groups: Ints | None) -> Floats:
    """(rows, outcomes): the fitted part of the controls and fixed effects."""
    assert equations.controls is not None
    system = _build(equations, None, groups)
    solution = _two_stage(system)
    n_own = equations.nuisances.shape[1] + equations.targets.shape[1]
    parameters = system.standard.back @ solution.coefficients[system.positions[0]]
    if system.standard.constant is None or system.standard.constant >= equations.nuisances.shape[1]:
        return equations.controls.values @ parameters[n_own:]  # the intercept is a target, so levels matter
    own = system.standard.columns[:, :n_own]
    by_group = solution.coefficients[system.positions[:, :n_own]]
    fitted = own @ by_group[0] if groups is None else np.einsum("ik,iko->io", own, by_group[groups])
    return centred(centred(equations.outcomes, system.weights) - fitted - solution.residuals, system.weights)


def _build(equations: LinearEquations, rows: Ints | None, groups: Ints | None) -> _System:
    chosen = slice(None) if rows is None else rows
    weights, outcomes = equations.weights[chosen], equations.outcomes[chosen]
    controls = (
        equations.controls if equations.controls is None or rows is None else equations.controls.take(rows)
    )
    parts = [equations.nuisances[chosen], equations.targets[chosen], *([controls.values] if controls else [])]
    standard = standardize(join(*parts), weights)
    k, t = parts[0].shape[1], parts[1].shape[1]
    nuisances, targets, common = np.split(standard.columns, [k, k + t], axis=1)
    instruments = equations.instruments[chosen]
    if standard.constant is not None:
        outcomes = centred(outcomes, weights)
    if instruments.shape[1]:  # these models have a constant
        instruments = standardize(centred(instruments, weights), weights).columns

    n_groups = 1 if groups is None else int(groups.max()) + 1
    if groups is not None:
        member = groups[:, None] == np.arange(n_groups)
        nuisances, targets, instruments = (
            (member[:, :, None] * block[:, None, :]).reshape(len(groups), -1)
            for block in (nuisances, targets, instruments)
        )
    n_exogenous, group = n_groups * k + common.shape[1], np.arange(n_groups)[:, None]
    positions = np.hstack(
        [
            group * k + np.arange(k),
            n_exogenous + group * t + np.arange(t),
            0 * group + np.arange(n_groups * k, n_exogenous),
        ]
    )
    factors = controls.fixed_effects if controls else ()
    exogenous, instruments, targets, outcomes = (
        absorb(block, factors, weights) for block in (join(nuisances, common), instruments, targets, outcomes)
    )
    return _System(exogenous, instruments, targets, outcomes, weights, factors, standard, positions)


def _two_stage(system: _System) -> _Solution:
    weights, n_exogenous = system.weights, system.exogenous.shape[1]
    fitted = regressors = join(system.exogenous, system.targets)
    if system.instruments.shape[1]:
        unexplained = partial_out(system.targets, join(system.exogenous, system.instruments), weights)
        fitted = join(system.exogenous, system.targets - unexplained)
    products = gram(fitted, fitted, weights)
    kept = independent(products)
    bread = np.zeros_like(products)
    bread[np.ix_(kept, kept)] = np.linalg.inv(products[np.ix_(kept, kept)])

    coefficients, residuals = np.zeros((len(kept), system.outcomes.shape[1])), system.outcomes
    for _ in range(2):  # the second pass recovers the digits that normal equations lose
        coefficients += bread @ gram(fitted, residuals, weights)
        residuals = system.outcomes - regressors @ coefficients
    # Dropping a redundant nuisance is harmless. A redundant target takes with it whatever it is made of.
    lost = ~kept & (np.arange(len(kept)) >= n_exogenous)
    identified = ~lost & ~(np.abs(bread @ products[:, lost]) > 1e-6).any(axis=1)
    identified[:n_exogenous] = True
    return _Solution(coefficients, identified, residuals, fitted, bread, kept)


def _require_rows(n_rows: int, system: _System, rank: int) -> None:
    n_parameters = rank + sum(int(codes.max()) for codes in system.factors) + bool(system.factors)
    if n_rows <= n_parameters:
        raise Unidentified(f"{n_rows} rows are too few for {n_parameters} parameters")


def _with_diagnostics(estimate: Estimate, system: _System, residuals: Floats, design: Design) -> Estimate:
    """Add the first-stage F and Hansen's J. Neither changes when exogenous columns are partialled out."""
    weights, factor = system.weights, inflation(design, system.factors)
    instruments = partial_out(system.instruments, system.exogenous, weights)
    instruments = instruments[:, independent(gram(instruments, instruments, weights))]
    treatments = partial_out(system.targets, system.exogenous, weights)
    fitted = treatments - partial_out(treatments, instruments, weights)
    surplus = instruments.shape[1] - treatments.shape[1]
    weighted = instruments * weights[:, None]

    # Sanderson and Windmeijer (2016): what the instruments explain of one column beyond the others.
    strengths = []
    for position in range(treatments.shape[1]):
        others, own = np.arange(treatments.shape[1]) != position, treatments[:, [position]]
        slopes = np.linalg.solve(
            gram(fitted[:, others], fitted[:, others], weights), gram(fitted[:, others], own, weights)
        )
        own = (own - treatments[:, others] @ slopes)[:, 0]
        strengths.append(strength(own, instruments, system.exogenous, weights, design))
    least = min(strengths) * instruments.shape[1] / (surplus + 1) / factor
    estimate = replace(estimate, first_stage_f=least)

    contributions = weighted * residuals[:, :1]
    if surplus == 0 or design.n_independent <= instruments.shape[1]:
        return estimate
    spread = (
        second_moments(contributions, design) if design.crossing is None else sandwich(contributions, design)
    )
    if not full_rank(spread):
        return estimate
    whiten = np.linalg.inv(np.linalg.cholesky(spread * factor))
    slope, moments = whiten @ weighted.T @ treatments, whiten @ contributions.sum(axis=0)
    left_over = moments - slope @ np.linalg.lstsq(slope, moments)[0]
    return replace(estimate, j_statistic=float(left_over @ left_over), j_freedom=surplus)
