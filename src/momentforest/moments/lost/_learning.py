"""What the adjusters and the arms predict, by cross-fitting: outcomes, and hazards of leaving."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.adjusters import level_codes, unlearnable
from momentforest.data.columns import is_factor
from momentforest.data.design import ENOUGH_BLOCKS, SMALL_BLOCK
from momentforest.data.encoding import MAX_LEVELS
from momentforest.data.follow_up import FollowUp
from momentforest.data.sample import Sample
from momentforest.learners.adapter import Learner
from momentforest.learners.cross_fit import Nuisance, cross_fit
from momentforest.learners.features import Features
from momentforest.learners.folds import draw_folds
from momentforest.moments._regressors import treatments

N_FOLDS = 5  # as DML's default
FEWEST = 20  # occurrences from which a hazard is learnt: ten for each of two coefficients
#: Relative hazards may change between periods of at least so many occurrences. Time grows with the periods.
PER_PERIOD, MOST_PERIODS = 150, 3
NEWTON_STEPS = 30


class Rows:
    """A follow-up's rows, one for each observation, with its columns sorted into learnt and absorbed."""

    def __init__(self, record: FollowUp) -> None:
        n_rows, self.study = len(record.frame), record.study
        self.sample = Sample(record.frame, np.arange(n_rows), record.design, n_rows, {}).expanded()
        self.frame, self.design, self.weights = self.sample.frame, self.sample.design, self.sample.weights
        self.treatment = treatments(self.frame, self.study.treatments, self.study.base, quiet=True)
        #: A dose is one arm.
        self.arms = np.zeros(len(self), np.int64) if self.treatment.arms is None else self.treatment.arms
        self.n_arms = int(self.arms.max()) + 1

    def __len__(self) -> int:
        return len(self.sample)

    @cached_property
    def factors(self) -> dict[str, Ints]:
        """The adjusters that hold labels."""
        study, frame = self.study, self.frame
        labels = (name for name in study.adjusters if name in study.categorical or is_factor(frame[name]))
        return {name: level_codes(frame[name]) for name in labels}

    @cached_property
    def hidden(self) -> dict[str, Ints]:
        """The factors whose levels no learner can learn."""
        study, assigned = self.study, list(self.treatment.values.T)
        found = unlearnable(self.frame, study.adjusters, study.categorical, self.design, assigned=assigned)
        many = max(ENOUGH_BLOCKS, min(len(self) / SMALL_BLOCK, MAX_LEVELS))
        small = {name: codes for name, codes in self.factors.items() if codes.max() + 1 >= many}
        return small | {each.name: each.codes for each in found}

    @cached_property
    def features(self) -> Features | None:
        study = self.study
        names = [name for name in study.adjusters if name not in self.hidden or name not in self.factors]
        labels = [name for name in names if name in study.categorical]
        return Features(self.frame, names, labels) if names else None

    @cached_property
    def _units(self) -> Ints:
        tied = self.design.tied_by(list(self.hidden.values()))
        return (tied if tied.n_units >= ENOUGH_BLOCKS else self.design).units

    @cached_property
    def _folds(self) -> Ints:
        # A stream apart from the fit's own folds, and from the one with which data may have been simulated.
        rng = np.random.default_rng([self.study.seed, len(self), 1])
        return draw_folds(len(self), min(N_FOLDS, int(self._units.max()) + 1), rng, self._units, self.arms)

    @property
    def can_learn(self) -> bool:
        """Whether rows of one arm differ in anything that a learner sees."""
        return self.features is not None or self.treatment.arms is None

    def predict(self, name: str, target: Floats, exposure: Floats, given: Floats | None = None) -> Floats:
        """E[target | adjusters, given], out of fold, where each row appears in several versions.

        `target` and `exposure` are (versions, rows), and `given` is (versions, rows, columns). A version
        teaches by its exposure, which may be zero.
        """
        n_versions, features = len(target), self.features
        parts = [] if features is None else [np.tile(features.codes, (n_versions, 1))]
        parts += [] if given is None else [given.reshape(target.size, -1)]
        table = pd.DataFrame(np.hstack(parts)).rename(columns=str)
        labels = [] if features is None else [str(at) for at in np.flatnonzero(features.n_levels)]
        learner = Learner(None, Features(table, list(table.columns), labels))
        nuisance = Nuisance(name, target.ravel(), exposure.ravel() > 0, "rows that were followed")
        folds, units = np.tile(self._folds, n_versions), np.tile(self._units, n_versions)
        weights, study = (exposure * self.weights).ravel(), self.study
        found = cross_fit([nuisance], {name: learner}, folds, weights, units, [study.seed], study.n_jobs)
        return found[name].reshape(target.shape)

    def by_arm(self, values: Floats, weights: Floats) -> Floats:
        """Each arm's weighted mean, or zero if it has no weight."""
        totals = np.bincount(self.arms, weights, self.n_arms)
        return np.bincount(self.arms, weights * values, self.n_arms) / np.where(totals > 0, totals, 1)

    def hazards(
        self, name: str, last: Ints, happened: Bools, n_steps: int, every_arm: bool = False
    ) -> Iterator[Floats]:
        """Step by step, each row's chance that something happens now if it has not before.

        A row is at risk up to its `last` step, in which it may have `happened`. The learner gives relative
        hazards in a few periods, and each arm's baseline in each step is solved to match its count. So with
        nothing to learn from, these are Kaplan and Meier's. Each is (1, rows), or under `every_arm` (arms,
        rows).
        """
        periods, relative = self._relative_hazards(name, last, happened, n_steps, every_arm)
        rows, weights = np.arange(len(self)), self.weights
        for step in range(n_steps):
            risks, at_risk = relative[periods[step]], last >= step
            own = risks[self.arms, rows] if every_arm else risks[0]
            shares = self.by_arm(happened & (last == step), weights * at_risk)
            # Newton's steps on a concave function rise to its root.
            baseline, open_ = np.zeros(self.n_arms), (shares > 0) & (shares < 1)
            for _ in range(NEWTON_STEPS):
                spared = np.exp(-own * baseline[self.arms])
                short = open_ * (shares - self.by_arm(1 - spared, weights * at_risk))
                if np.abs(short).max() < 1e-12:
                    break
                baseline += short / np.where(open_, self.by_arm(own * spared, weights * at_risk), 1)
            baseline[shares >= 1] = np.inf
            yield -np.expm1(-risks * (baseline[:, None] if every_arm else baseline[self.arms]))

    def _relative_hazards(
        self, name: str, last: Ints, happened: Bools, n_steps: int, every_arm: bool
    ) -> tuple[Ints, Floats]:
        """Each step's period, and (periods, 1 or arms, rows) cumulative hazards over each period."""
        counts, n_versions = np.bincount(last[happened], minlength=n_steps), self.n_arms if every_arm else 1
        at_risk = np.bincount(last + 1, minlength=n_steps + 1)[::-1].cumsum()[::-1][1:]
        if not self.can_learn or min(counts.sum(), at_risk.sum() - counts.sum()) < FEWEST:
            return np.zeros(n_steps, np.int64), np.ones((1, n_versions, len(self)))
        n_periods = np.clip(counts.sum() // PER_PERIOD, 1, MOST_PERIODS)
        before = np.minimum(counts.cumsum() - counts, counts.sum() - 1)
        periods = np.unique(before * n_periods // counts.sum(), return_inverse=True)[1]
        member = periods == np.arange(periods.max() + 1)[:, None]
        # A row that leaves for another reason counts by the share of the period's hazard that it met.
        met = np.pad((member * counts / np.maximum(at_risk, 1)).cumsum(axis=1), ((0, 0), (1, 0)))
        target = happened & member[:, last]
        exposure = np.where(target, 1.0, met[:, last + 1] / met[:, -1:])
        shape = (len(member), n_versions, len(self))
        arms = np.arange(n_versions)[:, None]
        assigned = np.eye(n_versions)[:, None, 1:] if every_arm else self.treatment.values
        given = np.concatenate(
            [
                np.broadcast_to(np.arange(len(member))[:, None, None, None], (*shape, 1)),
                np.broadcast_to(assigned, (*shape, assigned.shape[-1])),
            ],
            axis=-1,
        )
        exposure = exposure[:, None] * (arms == self.arms if every_arm else 1)
        chances = self.predict(
            name,
            np.broadcast_to(1.0 * target[:, None], shape).reshape(-1, len(self)),
            exposure.reshape(-1, len(self)),
            given,
        )
        return periods, -np.log1p(-chances.clip(1e-4, 1 - 1e-4)).reshape(shape)
