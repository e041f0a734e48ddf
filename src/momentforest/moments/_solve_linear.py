"""Least squares and two-stage least squares, with absorbed fixed effects and parameters by group."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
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
from momentforest.moments.estimate import Estimate, clusters_of, sandwich, unit_sums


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
    rank: int


def solve_linear(
    equations: LinearEquations, rows: Ints | None, groups: Ints | None, covariance: bool
) -> list[Estimate | None]:
    system = _build(equations, rows, groups)
    solution = _two_stage(system)
    n_own = equations.nuisances.shape[1] + equations.targets.shape[1]
    targets, back = slice(equations.nuisances.shape[1], n_own), system.standard.back
    clusters = clusters_of(equations.sample.clusters, rows) if covariance else None
    inflation = _inflation(system, solution.rank, clusters) if covariance else 1.0
    counts = [len(system.weights)] if groups is None else np.bincount(groups).tolist()
    shares = system.weights / system.weights.sum()

    estimates: list[Estimate | None] = []
    for positions, count in zip(system.positions, counts, strict=True):
        if not solution.identified[positions[back[targets].any(axis=0)]].all():
            estimates.append(None)
            continue
        parameters = back @ solution.coefficients[positions]
        if (constant := system.standard.constant) is not None:
            outcomes = equations.outcomes if rows is None else equations.outcomes[rows]
            parameters[constant] += back[constant, constant] * (shares @ outcomes)
        estimate = Estimate(parameters[:n_own], parameters[targets].T.ravel(), count)
        if covariance:
            lever = solution.fitted @ (solution.bread[:, positions] @ back[targets].T) * shares[:, None]
            influence = np.hstack([lever * residual[:, None] for residual in solution.residuals.T])
            estimate = replace(
                estimate, covariance=sandwich(influence, clusters) * inflation, influence=influence
            )
            if groups is None and system.instruments.shape[1]:
                estimate = _with_diagnostics(estimate, system, solution.residuals, clusters, inflation)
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
    return _Solution(coefficients, identified, residuals, fitted, bread, int(kept.sum()))


def _inflation(system: _System, rank: int, clusters: Ints | None) -> float:
    """n / (n - absorbed levels), without which many small fixed effects make the sandwich far too small.

    Levels that lie within clusters cost nothing, as the clusters' sums are unaffected by them.
    """
    n_rows, absorbed, crossing = len(system.weights), 0, 0
    for codes in system.factors:
        levels = int(codes.max())
        absorbed += levels
        if clusters is None or len(np.unique(codes * (int(clusters.max()) + 1) + clusters)) > levels + 1:
            crossing += levels
    if n_rows <= rank + absorbed + bool(system.factors):
        raise Unidentified(
            f"{n_rows} rows are too few for {rank + absorbed + bool(system.factors)} parameters"
        )
    return n_rows / (n_rows - crossing)


def _with_diagnostics(
    estimate: Estimate, system: _System, residuals: Floats, clusters: Ints | None, inflation: float
) -> Estimate:
    """Add the first-stage F and Hansen's J. Neither changes when exogenous columns are partialled out."""
    weights = system.weights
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
        own = own - treatments[:, others] @ slopes
        noise = partial_out(own, instruments, weights)
        if np.abs(noise).max() < 1e-10:
            strengths.append(np.inf)
            continue
        variance, signal = sandwich(weighted * noise, clusters) * inflation, (weighted.T @ own).ravel()
        strengths.append(signal @ np.linalg.pinv(variance, 1e-12, hermitian=True) @ signal / (surplus + 1))
    estimate = replace(estimate, first_stage_f=float(min(strengths)))

    sums = unit_sums(weighted * residuals[:, :1], clusters)
    if surplus == 0 or len(sums) <= instruments.shape[1] or not full_rank(sums.T @ sums):
        return estimate
    whiten = np.linalg.inv(np.linalg.cholesky(sums.T @ sums * inflation))
    slope, moments = whiten @ weighted.T @ treatments, whiten @ sums.sum(axis=0)
    left_over = moments - slope @ np.linalg.lstsq(slope, moments)[0]
    return replace(estimate, j_statistic=float(left_over @ left_over), j_freedom=surplus)
