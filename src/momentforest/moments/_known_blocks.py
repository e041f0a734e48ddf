"""Fixed effects in an experiment whose probabilities of assignment are known.

Weighting by the inverse probabilities already gives the mean effect, so fixed effects can only add precision.
Absorbing them would spoil it: a level's weighted mean depends on which of its rows were treated, and levels
would count by how evenly they happened to be split. Each factor is instead used in the first way that suits:

1. Absorbed, if each level has the arms in their planned shares, and one weight for all its rows. With two
   arms the weights 1 / (p (1 − p)) then make the regression equal the weighted difference of means.
2. As clusters, if its rows were not assigned independently, as in blocks with a fixed number treated, and its
   levels are so small or uneven that other rows' effects would distort the third way.
3. By subtracting from each row the mean of its level's other rows, which its own arm does not affect.
"""

from dataclasses import replace

import numpy as np

from momentforest.core.types import Floats, Ints
from momentforest.data.design import ENOUGH_BLOCKS, Design, join_groups, nested
from momentforest.moments.algebra import absorb, centred, sums_by
from momentforest.moments.equations import Equations, LinearEquations

DEPENDENT = 3.0  # standard errors. A false alarm costs only precision, about once in 300 fits.
PLANNED = 0.02  # a share this near its probability, relatively, equals it: 1/3 may be written 0.33
FEW_DRAWS = 8  # subtracting from m dependent rows overstates the variance by m / (m − 1): 14% at this size

_SUBTRACTED = (
    "With known probabilities, the pooled estimate adjusts each row by the mean of the other rows in its "
    "fixed effect's level, so that it stays the mean effect over all rows."
)
_CLUSTERED = (
    "Rows that share a fixed effect were not assigned independently, so the pooled estimate rests on the "
    "known probabilities alone, and its standard error treats the levels as clusters."
)


def for_mean_effect(equations: Equations) -> Equations:
    """Equations whose solution is the mean effect. Without known probabilities, the same ones."""
    design = equations.sample.design
    if not isinstance(equations, LinearEquations) or design.propensities is None or not equations.controls:
        return equations
    arms, weights, controls = equations.arms, equations.weights, equations.controls
    assert arms is not None
    chances = design.propensities
    assigned = np.eye(chances.shape[1])[arms]
    steady = design.weights / chances.prod(axis=1) if chances.shape[1] == 2 else weights
    absorbed: list[Ints] = []
    subtracted: list[_Levels] = []
    notes, blocks = [], design.blocks
    for codes in sorted(controls.fixed_effects, key=lambda codes: -int(codes.max())):
        levels = _Levels(codes, arms, design)
        if _as_planned(codes, assigned, chances, steady, design.copies):
            absorbed.append(codes)
        elif levels.sensitive(design.weights) and levels.dependent(assigned, chances):
            joined = join_groups(design.units if blocks is None else blocks, codes)
            # Levels that cross the clusters would join them all. Leaving them out errs on the wide side.
            if joined.max() >= min(codes.max(), design.n_units - 1, ENOUGH_BLOCKS):
                blocks = joined
                notes.append(_CLUSTERED)
        elif not any(nested(finer.codes, codes) and finer.has_others.all() for finer in subtracted):
            subtracted.append(levels)
            notes.append(_SUBTRACTED)

    outcomes, values = equations.outcomes, controls.values
    if subtracted:
        rest = absorb(centred(outcomes, weights), [arms], weights)
        arm_means, values = outcomes - rest, centred(values, weights)
        for levels in reversed(subtracted):
            rest, values = levels.less_others(rest), levels.less_others(values)
        outcomes = arm_means + rest
    return replace(
        equations,
        sample=replace(equations.sample, design=replace(design, blocks=blocks)),
        weights=steady / steady.mean() if absorbed else weights,
        outcomes=outcomes,
        controls=replace(controls, values=values, fixed_effects=tuple(absorbed)),
        notes=(*equations.notes, *dict.fromkeys(notes)),
    )


def _as_planned(codes: Ints, assigned: Floats, chances: Floats, weights: Floats, copies: Floats) -> bool:
    shares, each = assigned - absorb(assigned, [codes], copies), (weights / copies)[:, None]
    uneven = absorb(each, [codes], copies) / each
    return bool(np.abs(shares / chances - 1).max() < PLANNED and np.abs(uneven).max() < 1e-9)


class _Levels:
    """A factor's levels, and what was assigned within them: whole clusters if each has one arm, else rows."""

    def __init__(self, codes: Ints, arms: Ints, design: Design) -> None:
        self.codes, self._copies = codes, design.copies[:, None]
        self._cells: Ints | None = None
        for clusters in (design.clusters, design.crossing):
            if clusters is not None and self._cells is None and nested(clusters, arms):
                self._cells = np.unique(clusters * (codes.max() + 1) + codes, return_inverse=True)[1]
        ones = np.ones_like(self._copies)
        self._draws = self._copies / self._own(ones)  # each row's part of an assignment
        self._n_others = self._others(ones)
        self.has_others = self._n_others > 0

    def sensitive(self, weights: Floats) -> bool:
        """Whether subtracting would do harm, were the number treated in each level fixed.

        A row's effect would then count for an `extra` share of its weight. The bias is at most the spread of
        these shares times that of the effects, and is set against an error of 1 / √n.
        """
        sizes, each = sums_by(self.codes, self._draws), weights[:, None] / self._copies
        extra = self._others(each) / each / np.maximum(self._n_others * (sizes[self.codes] - 1), 1)
        spread = weights @ centred(extra, weights) ** 2 / weights.sum()
        return bool(sizes.mean() < FEW_DRAWS or spread.item() * sizes.sum() > 1)

    def dependent(self, assigned: Floats, chances: Floats) -> bool:
        """Whether the products of surprises within levels are too far from zero for independent draws."""

        def products(values: Floats) -> Floats:
            sums = sums_by(self.codes, self._draws * values)
            return (sums**2).sum(axis=0) - (self._draws * values**2).sum(axis=0)

        variance = 2 * products(chances * (1 - chances))
        return bool((products(assigned - chances) ** 2 > DEPENDENT**2 * variance + 1e-6).any())

    def less_others(self, columns: Floats) -> Floats:
        """Centred (rows, k) `columns`, less their means over any others in each row's level."""
        return columns - self.has_others * self._others(columns) / np.maximum(self._n_others, 1)

    def _own(self, columns: Floats) -> Floats:
        return columns if self._cells is None else sums_by(self._cells, self._copies * columns)[self._cells]

    def _others(self, columns: Floats) -> Floats:
        return sums_by(self.codes, self._copies * columns)[self.codes] - self._own(columns)
