"""Each row's part in the moments that correct a guess of the effects, and solving them on a basis.

Averaging the rows' own corrections is one step from the guess. Solving does better in three ways: it takes
out the error that the rows' weights share, it finishes the steps of a nonlinear model, and under fixed
effects it separates the effects of rows whose residuals demeaning has mixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from momentforest.analysis.blocks import Blocks
from momentforest.analysis.riesz import without_levels
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.adjusters import weights_follow_arms
from momentforest.data.design import Design
from momentforest.inference._leverage import orthonormal
from momentforest.inference.variance import inflation
from momentforest.moments.algebra import absorb, centred, gram, independent

#: (index, outcome) -> each row's information and score.
Scoring = Callable[[Floats, Floats], tuple[Floats, Floats]]
MAX_STEPS = 40  # of Newton's method, which takes about six where a solution exists


class Index(NamedTuple):
    """What a logit, probit or Poisson model needs to take further steps."""

    outcome: Floats
    guess: Floats  # each row's index at the guess
    information: Floats  # where the row was linearised
    unit: float  # of the residuals

    def take(self, rows: Ints) -> "Index":
        return Index(self.outcome[rows], self.guess[rows], self.information[rows], self.unit)


class Solved(NamedTuple):
    step: Floats  # (rows, terms): what each row's guess lacks, as far as the basis shows
    errors: Floats  # (rows, loadings, terms): each row's part in the error
    riesz: Floats  # (rows, loadings, terms)
    known: Bools  # (loadings, terms)


@dataclass(frozen=True, eq=False)
class Corrections:
    """Each row's Newton step for its parameters, lever @ residual, of which the last k are the targets'.

    lever @ regressors averages to the identity among similar rows, times their share in the population.
    """

    lever: Floats  # (rows, parameters, moments)
    regressors: Floats  # (rows, moments, parameters)
    residual: Floats  # (rows, moments, outcomes)
    factor: Floats  # (outcomes, k): from standardised targets to θ
    information: Floats  # (rows,): of similar rows, against the average
    n_weak: int = 0  # rows whose information was raised to the floor
    blocks: Blocks | None = None
    index: Index | None = None

    @classmethod
    def of(
        cls,
        riesz: Floats,
        targets: Floats,
        residuals: Floats,
        design: Design,
        factors: Sequence[Ints] = (),
        between: Floats | None = None,
        assigned: bool = False,
    ) -> "Corrections":
        """From (rows, k) weights and treatments, and (rows, outcomes) residuals, in their own units."""
        weights, targets = design.weights, centred(targets, design.weights)
        size = np.sqrt(np.average(targets**2, axis=0, weights=weights))
        blocks = None
        if factors:
            finest = max(factors, key=np.max)
            known = () if design.propensities is None else design.propensities.T[1:]
            own = weights * _is_trait(targets / size, factors, design)
            traits = np.column_stack([own, 1 / np.bincount(finest)[finest], *known])
            traits = traits[:, np.ptp(traits, axis=0) > 1e-9 * traits.max(axis=0)]
            wider = inflation(design, factors) ** 0.5
            blocks = Blocks(tuple(factors), targets / size, traits, None, wider, between, assigned)
        unscaled = cls(
            riesz[:, :, None],
            absorb(targets / size, factors, weights)[:, None],
            absorb(residuals, factors, weights)[:, None],
            np.tile(1 / size, (residuals.shape[1], 1)),
            np.ones(len(weights)),
            blocks=blocks,
        )
        return unscaled.reweighed(riesz, np.ones((len(weights), 1)), weights)

    def reweighed(self, riesz: Floats, members: Floats, weights: Floats) -> "Corrections":
        """With these (rows, k) weights for the targets, on the scale at which they count the `members`."""
        k, lever = riesz.shape[1], self.lever.copy()
        total = weights @ (riesz * self.regressors[:, 0, -k:])
        lever[:, -k:, 0] = riesz * (weights @ members) / np.where(np.abs(total) > 1e-9, total, np.inf)
        return replace(self, lever=lever)

    def to_terms(self, steps: Floats) -> Floats:
        """(..., terms) from (..., parameters, outcomes)."""
        scaled = steps[..., -self.factor.shape[1] :, :].swapaxes(-1, -2) * self.factor
        return scaled.reshape(*steps.shape[:-2], -1)

    @property
    def values(self) -> Floats:
        return self.to_terms(self.lever @ self.residual)

    @property
    def riesz(self) -> Floats:
        return self._sizes(self.lever)

    def _sizes(self, lever: Floats) -> Floats:
        """With several moments, the size of their weights."""
        weights = lever if lever.shape[-1] == 1 else np.linalg.norm(lever, axis=-1, keepdims=True)
        return self.to_terms(weights.repeat(len(self.factor), axis=-1))

    def tilted(self, tilt: Floats) -> "Corrections":
        """For a population of this density."""
        return replace(self, lever=self.lever * tilt[:, None, None])

    def take(self, rows: Ints) -> "Corrections":
        return Corrections(
            self.lever[rows], self.regressors[rows], self.residual[rows], self.factor, self.information[rows],
            self.n_weak, self.blocks and self.blocks.take(rows), self.index and self.index.take(rows),
        )  # fmt: skip

    def solve(self, loadings: Floats, members: Floats, weights: Floats, scoring: Scoring | None) -> Solved:
        """For the mean of loading × member × θ. `loadings` is (rows, any) and `members` (rows, terms)."""
        (n_rows, n_loadings), k, shares = loadings.shape, self.factor.shape[1], weights / weights.sum()
        basis = self._basis(loadings, shares)
        lever, regressors = self._on(basis, loadings, weights)
        weighted = lever * shares[:, None, None]
        steps, inverse, jacobian, residual = self._newton(weighted, regressors, scoring)
        if self.blocks is not None and basis.shape[1] > 1 and (members == 1).all():
            moves = self.blocks.rebalancing(self.lever[:, -k:, 0], basis, loadings, residual, weights)
            if moves is not None:
                moves = np.dstack([0 * basis, moves]).reshape(n_rows, -1)
                lever = lever + absorb(moves, self.blocks.factors, weights)[:, :, None]
                weighted = lever * shares[:, None, None]
                steps, inverse, jacobian, residual = self._newton(weighted, regressors, scoring)

        wanted = np.zeros((n_loadings, k, basis.shape[1], lever.shape[1] // basis.shape[1]))
        for term in range(k):
            wanted[:, term, :, term - k] = (loadings.T * shares * members[:, term]) @ basis
        wanted = wanted.reshape(n_loadings * k, -1)
        through = wanted @ inverse
        size = np.abs(wanted).max(axis=1)
        known = (np.abs(through @ jacobian - wanted).max(axis=1) <= 1e-6 * size) & (size > 0)
        riesz = (through @ lever).reshape(n_rows, n_loadings, k, -1)
        errors, steps = riesz @ residual[:, None], steps.reshape(basis.shape[1], -1, steps.shape[1])
        if self.blocks is not None:
            if self.blocks.between is not None and self.blocks.shared(loadings).size:
                riesz = loadings[:, :, None, None] * self.lever[:, None, -k:]
                errors = self.blocks.across_pairs(riesz, residual, basis, steps[:, -k:], weights)
            errors += (self.blocks.inflation - 1) * (errors - np.tensordot(shares, errors, 1))
        errors, step = self.to_terms(errors), basis @ self.to_terms(steps)
        return Solved(step, errors, self._sizes(riesz), np.tile(known.reshape(-1, k), len(self.factor)))

    def balanced(self, weights: Floats) -> Floats:
        """(rows, k): the weights of one outcome's overall mean, with the blocks' traits solved for."""
        ones = np.ones((len(weights), self.factor.shape[1]))
        return self.solve(ones[:, :1], ones, weights, None).riesz[:, 0]

    def without_traits(self) -> "Corrections":
        """For weights that are `balanced` already."""
        assert self.blocks is not None
        return replace(self, blocks=self.blocks._replace(traits=self.blocks.traits[:, :0]))

    def _basis(self, loadings: Floats, shares: Floats) -> Floats:
        """Orthonormal columns that span the loadings, a constant and, given enough blocks, their traits."""
        columns, root = [np.ones((len(shares), 1)), loadings], np.sqrt(shares)[:, None]
        columns += self.blocks.further(loadings) if self.blocks else []
        return orthonormal(np.hstack(columns) * root) / root

    def _on(self, basis: Floats, loadings: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The lever and regressors of parameters that are linear in the basis, column by column."""
        lever, regressors, n_rows = self.lever, self.regressors, len(basis)
        blocks = self.blocks if basis.shape[1] > 1 else None
        if blocks is not None:
            baseline, targets = blocks.baseline(basis, loadings, weights)
            lever, regressors = lever[:, -self.factor.shape[1] :], targets[:, None]
        lever = (basis[:, :, None, None] * lever[:, None]).reshape(n_rows, -1, lever.shape[2])
        regressors = (basis[:, None, :, None] * regressors[:, :, None]).reshape(n_rows, lever.shape[2], -1)
        if blocks is None:
            return lever, regressors
        # The baseline may differ along the basis too, so each column gets an intercept before its targets.
        baseline = absorb(baseline, blocks.factors, weights)[:, :, None]
        lever, regressors = (
            np.dstack([baseline, part.reshape(*basis.shape, -1)]).reshape(n_rows, -1)
            for part in (
                without_levels(lever[:, :, 0], blocks.factors, weights, blocks.free),
                absorb(regressors[:, 0], blocks.factors, weights),
            )
        )
        return lever[:, :, None], regressors[:, None]

    def _newton(
        self, weighted: Floats, regressors: Floats, scoring: Scoring | None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The steps, the Jacobian's inverse and the Jacobian, and the residuals that the steps leave."""
        slopes, residual, index = regressors, self.residual, self.index
        steps = np.zeros((regressors.shape[2], residual.shape[2]))
        for _ in range(MAX_STEPS):
            jacobian = np.tensordot(weighted, slopes, ([0, 2], [0, 1]))
            inverse = _inverse(jacobian)
            step = inverse @ np.tensordot(weighted, residual, ([0, 2], [0, 1]))
            if index is None or scoring is None:
                return step, inverse, jacobian, residual - slopes @ step
            move = index.unit * np.sqrt(np.mean((regressors @ step) ** 2))
            steps += step / max(move, 1.0)
            if move < 1e-10:
                return steps, inverse, jacobian, residual - slopes @ step
            moved = index.guess + index.unit * (regressors @ steps)[:, 0, 0]
            information, score = scoring(np.minimum(moved, 300.0), index.outcome)
            slopes = regressors * (information / index.information)[:, None, None]
            residual = (score / index.information / index.unit)[:, None, None]
        return 0 * steps, 0 * inverse, jacobian, self.residual  # as when a regressor separates the outcomes


def _is_trait(targets: Floats, factors: Sequence[Ints], design: Design) -> bool:
    """Whether the effect can be seen to vary with the sampling weight, apart from the arm itself."""
    weights = design.weights
    if np.ptp(weights) == 0 or weights_follow_arms(max(factors, key=np.max), list(targets.T), design):
        return False
    trait = centred(weights[:, None], weights) / weights.std()
    columns = absorb(np.hstack([targets, trait, trait * targets]), factors, weights)
    return bool(independent(gram(columns, columns, weights))[-targets.shape[1] :].all())


def _inverse(jacobian: Floats) -> Floats:
    """A pseudo-inverse. The Jacobian's entries are of order one, unless they are rounding error."""
    left, sizes, right = np.linalg.svd(jacobian)
    kept = sizes > 1e-9 * max(sizes[0], 1e-3)
    return right[kept].T / sizes[kept] @ left[:, kept].T
