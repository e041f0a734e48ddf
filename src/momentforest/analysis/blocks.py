"""What absorbed effects ask of a question's solution, since they tie the rows' residuals together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.adjusters import tail_between
from momentforest.data.design import ENOUGH_BLOCKS, nested, renumber
from momentforest.inference._leverage import orthonormal
from momentforest.moments.algebra import absorb, gram, independent, standardize, sums_by

LEAST_COUNT = 0.3  # of its rows' weight, for a block's own effect to be seen well enough to be moved
FALSE_ALARM = 0.01  # how often weights are rebalanced without need


class Blocks(NamedTuple):
    factors: tuple[Ints, ...]
    targets: Floats  # (rows, k) before anything was taken out of them, in the regressors' units
    #: (rows, any). Sharing a block's weight among its rows moves weight between rows that differ in these,
    #: so the effect's slope on them is solved for too.
    traits: Floats
    free: Bools | None = None  # the rows whose weights may move, where the others are the population itself
    inflation: float = 1.0  # of errors, for the degrees of freedom that the levels take
    between: Floats | None = None  # (rows, outcomes): the residuals before absorbing, if `assigned_in_pairs`
    assigned: bool = False  # whether the targets themselves were assigned, rather than an instrument

    @property
    def finest(self) -> Ints:
        return max(self.factors, key=np.max)

    @property
    def are_many(self) -> bool:
        return bool(self.finest.max() + 1 >= ENOUGH_BLOCKS)

    def take(self, rows: Ints) -> "Blocks":
        factors = tuple(np.asarray(renumber(codes, rows)) for codes in self.factors)
        free = None if self.free is None else self.free[rows]
        between = None if self.between is None else self.between[rows]
        return self._replace(
            factors=factors, targets=self.targets[rows], traits=self.traits[rows], free=free, between=between
        )

    def further(self, loadings: Floats) -> list[Floats]:
        """The columns to solve on beside the loadings."""
        if not self.are_many or _are_pairs(self.finest):
            return [self.traits] * self.are_many
        mates = np.maximum(np.bincount(self.finest)[self.finest] - 1, 1)
        return [self.traits, self.shared(loadings, self.traits) / mates[:, None]]

    def shared(self, loadings: Floats, *others: Floats) -> Floats:
        """The parts within blocks of those columns in which a block's rows are alike, but not equal.

        A row's effect counts partly by its blockmates' values, which in such a column say something of it.
        """
        columns, finest = np.hstack([loadings, *others]), self.finest
        within = absorb(columns, [finest], np.ones(len(columns)))
        varies = np.abs(within).max(axis=0) > 1e-9 * np.abs(columns).max(axis=0)
        # A question about some of the blocks, such as those held out, does not make their rows alike.
        asked = (np.abs(loadings) > 1e-9 * np.abs(loadings).max(axis=0)).any(axis=1)
        asked |= not (asked.any() and nested(finest, asked))
        alike = np.array([tail_between(column, finest[asked]) < 0.001 for column in columns[asked].T], bool)
        return within[:, varies & alike & self.are_many]

    def baseline(self, basis: Floats, loadings: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The columns along which the baseline may differ, and the targets.

        A group may have only rows of the population's arm, as an event time has. Its baseline is then that of
        the other rows, and the targets count from theirs.
        """
        free = self.free
        if free is None or not free.any() or np.ptp(self.targets[free], axis=0).any():
            return basis, self.targets
        if independent(gram(basis, basis, weights * free)).all():
            return basis, self.targets
        columns = standardize(np.hstack([np.ones((len(basis), 1)), loadings, self.traits]), weights).columns
        shown = orthonormal(columns[:, independent(gram(columns, columns, weights * free))])
        shown = np.hstack([shown * len(basis) ** 0.5, 0 * basis])[:, : basis.shape[1]]
        return shown, self.targets - self.targets[free][0]

    def rebalancing(
        self, riesz: Floats, basis: Floats, loadings: Floats, residual: Floats, weights: Floats
    ) -> Floats | None:
        """(rows, basis, k): a change of basis × `riesz` that lets a block's effect count by its loadings.

        It is needed where the treatment favours a group in some blocks only. It costs precision, most where a
        block has one treated row, so there is none unless the residuals show the need.
        """
        from scipy.special import ndtri

        if not (self.assigned and self.are_many) or _are_pairs(self.finest):
            return None
        moves = self._moves(riesz, loadings, weights)
        parts = (moves * weights[:, None, None])[..., None] * residual[:, None]
        parts = sums_by(self.finest, parts.reshape(len(moves), -1))
        critical = -ndtri(FALSE_ALARM / 2 / parts.shape[1])
        if not (np.abs(parts.sum(axis=0)) > critical * np.linalg.norm(parts, axis=0)).any():
            return None
        columns = np.hstack([loadings, np.ones((len(basis), 1)), self.traits])
        size = np.where(columns.any(axis=0), np.linalg.norm(columns, axis=0), 1.0)
        made = np.linalg.lstsq(columns / size, basis, rcond=1e-9)[0] / size[:, None]
        return np.einsum("ilk,lb->ibk", moves, made[: loadings.shape[1]])

    def _moves(self, riesz: Floats, loadings: Floats, weights: Floats) -> Floats:
        """(rows, loadings, k), in proportion to `riesz` within each block."""
        finest, k = self.finest, riesz.shape[1]
        within = absorb(loadings, [finest], weights)
        within[:, np.abs(within).max(axis=0) <= 1e-9 * np.abs(loadings).max(axis=0)] = 0.0
        counts = weights[:, None, None] * absorb(self.targets, [finest], weights)[:, :, None] * riesz[:, None]
        counts = counts.reshape(len(finest), -1)
        totals = sums_by(finest, counts).reshape(-1, k, k)
        seen = np.linalg.svd(totals, compute_uv=False)[:, -1] > LEAST_COUNT * np.bincount(finest, weights)
        inverse = np.zeros_like(totals)
        inverse[seen] = np.linalg.inv(totals[seen])
        shifts = (inverse @ sums_by(finest, counts * each[:, None]).reshape(-1, k, k) for each in within.T)
        return -np.stack([np.einsum("ij,ijk->ik", riesz, each[finest]) for each in shifts], axis=1)

    def across_pairs(
        self, riesz: Floats, residual: Floats, basis: Floats, steps: Floats, weights: Floats
    ) -> Floats:
        """Errors that count the pairs' sums too, since a difference cannot tell whose effect it holds."""
        assert self.between is not None
        left = self.between - np.einsum("ib,ik,bko->io", basis, self.targets, steps)
        left = absorb(left, [codes for codes in self.factors if codes is not self.finest], weights)
        left, known = (
            each - absorb(each, [self.finest], weights) for each in (left, np.hstack([basis, self.targets]))
        )
        root = np.sqrt(weights)[:, None]
        left -= known @ np.linalg.lstsq(known * root, left * root, rcond=1e-9)[0]
        errors = riesz @ (residual + left[:, None])[:, None]
        return errors - absorb(errors.reshape(len(errors), -1), [self.finest], weights).reshape(errors.shape)


def _are_pairs(codes: Ints) -> bool:
    return bool(np.mean(np.bincount(codes)[codes] <= 2) > 0.5)


def assigned_in_pairs(targets: Floats, factors: Sequence[Ints]) -> bool:
    """Whether the blocks are pairs, and no other factor decides who is treated, as a panel's period does."""
    finest = max(factors, key=np.max)
    others = (tail_between(column, codes) for codes in factors if codes is not finest for column in targets.T)
    return _are_pairs(finest) and all(tail > 0.001 for tail in others)
