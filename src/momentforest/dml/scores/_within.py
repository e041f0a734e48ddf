"""Fixed effects beside controls that act in any way: target = g(controls) + effects + noise.

A learner cannot be given the levels, as those of a held-out cluster are never seen. Nor can it be given the
raw target, as it would credit the controls with whatever part of the effects they predict. So each fold
first estimates the effects on its training rows, jointly with a stepwise model of g, and the learner learns
g from the target less those effects. The effects are then taken out of the out-of-fold residuals.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from momentforest.core.errors import InputError
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design, nested
from momentforest.learners.cross_fit import Nuisance
from momentforest.learners.features import Features
from momentforest.learners.scaling import Scaling
from momentforest.learners.stepwise import Atoms, Effects, Penalties, Stepwise
from momentforest.moments.algebra import Absorber

#: The default learner's usual choices on simulated smooth signals, but with every straight column kept: one
#: left out would pass into the effects. Wide tables get a firm ridge instead.
PENALTIES, WIDE_PENALTIES = Penalties(0.75, 4.0, 1.0), Penalties(0.75, 4.0, 100.0)
MAX_CELLS = 8_000_000  # rows × atoms from which the stepwise model learns: 64 MB a copy


class Within:
    """The fixed effects of one table."""

    def __init__(self, factors: Sequence[Ints], controls: Features | None, design: Design) -> None:
        self._factors, self._controls, self._design = factors, controls, design
        self.absorb = Absorber(factors, design.weights)

    def prepare(self, nuisance: Nuisance) -> Nuisance:
        """The nuisance as a learner should see it. Its predictions will include the effects."""
        targets = nuisance.target.reshape(len(nuisance.target), -1)
        by_fold: dict[bytes, Floats] = {}  # each of several columns asks for all

        def retarget(training: Bools) -> Floats:
            if (key := np.packbits(training).tobytes()) not in by_fold:
                by_fold[key] = self._less_effects(targets, np.flatnonzero(training))
            return by_fold[key]

        def complete(predicted: Floats) -> Floats:
            return nuisance.target - self.absorb(nuisance.target - predicted)

        return replace(nuisance, retarget=retarget, complete=complete)

    @cached_property
    def _columns(self) -> tuple[Atoms, Floats] | None:
        if self._controls is None:
            return None
        scaling = Scaling(self._controls.codes, self._controls.n_levels > 0)
        if not scaling.n_straight:
            return None
        features = scaling.transform(self._controls.codes)
        return Atoms(scaling, features), features

    def _less_effects(self, targets: Floats, train: Ints) -> Floats:
        """The targets, less effects estimated from the `train` rows alone; zero in the other rows."""
        result = np.zeros_like(targets)
        if self._columns is None:
            return result
        (atoms, features), weights = self._columns, self._design.weights
        absorb, rows = self._absorber(train), self._some_blocks(train, MAX_CELLS // len(atoms.every))
        inner = absorb if len(rows) == len(train) else self._absorber(rows)
        # Choosing terms needs few digits, and a factor whose levels are barely linked converges slowly.
        effects = Effects(lambda values: inner(values.T, 1e-5).T, inner.n_parameters)
        wide = 5 * len(atoms.lines) > len(rows) - inner.n_parameters
        for column, target in enumerate(targets.T):
            net = np.zeros(len(target))
            net[train] = absorb(target[train])
            if scale := net[train].std():
                stepwise = Stepwise(atoms, features[rows], net[rows] / scale, weights[rows], effects)
                fitted = scale * stepwise.linear(WIDE_PENALTIES if wide else PENALTIES).predict(
                    features[train]
                )
                result[train, column] = fitted + net[train] - absorb(fitted)
        return result

    def _absorber(self, rows: Ints) -> Absorber:
        return Absorber([codes[rows] for codes in self._factors], self._design.weights[rows])

    def _some_blocks(self, rows: Ints, most: int) -> Ints:
        """About `most` of the rows, in runs of neighbours within the finest factor's levels."""
        stride, run = -(-len(rows) // max(most, 2000)), 200
        finest = max(self._factors, key=np.max)[rows]
        order = np.argsort(finest, kind="stable")
        return np.sort(rows[order[np.arange(len(rows)) // run % stride == 0]])

    @cached_property
    def inflation(self) -> float:
        """The factor by which absorbing shrinks standard errors, and by which they must be raised.

        Effects that lie within the independent units cost nothing. Each other one takes a degree of freedom.
        """
        groupings = [each for each in (self._design.groups, self._design.crossing) if each is not None]
        alone = np.any([np.bincount(codes)[codes] == 1 for codes in self._factors], axis=0)
        counts = [(len(np.unique(codes[~alone])), codes) for codes in self._factors]
        inside = [n for n, codes in counts if any(nested(codes, groups) for groups in groupings)]
        n_outside = sum(
            n - 1
            for position, (n, codes) in enumerate(counts)
            if not any(nested(codes, groups) for groups in groupings)
            and not any(
                nested(other, codes) and (m, -j) > (n, -position) for j, (m, other) in enumerate(counts)
            )
        )
        n_left = int((~alone).sum()) - max(inside, default=0)
        if n_left <= n_outside + 1:
            raise InputError("The fixed effects have about as many levels as there are rows; use fewer.")
        return float(np.sqrt(n_left / (n_left - n_outside)))
