"""For whom the data can tell an effect: the rows that have counterparts in the other arms."""

from dataclasses import dataclass

import numpy as np

from momentforest.analysis.riesz import CLIP
from momentforest.core.types import Bools, Floats, Ints

#: How every warning about overlap begins.
POOR_OVERLAP = "Poor overlap"
#: The share of a population that may lack counterparts. It is a convention: with more, extrapolation can
#: move the average by a noticeable part of the effect's range.
TOLERATED = 0.02


def relative_floor(arms: Ints, weights: Floats) -> Floats:
    """The least propensity of each arm that a forest's average accepts."""
    return CLIP * np.bincount(arms, weights) / weights.sum()


@dataclass(frozen=True, eq=False)
class Support:
    propensities: Floats  # (rows, arms), the base first
    arms: Ints
    weights: Floats
    floor: Floats  # (arms,): below it, similar rows are almost never in that arm
    warned: bool  # whether the fit warned of poor overlap

    def _lacking(self, target: str) -> Bools:
        """The rows without the counterparts that an average over `target` needs."""
        rare = self.propensities < self.floor
        return np.asarray(rare[:, {"treated": [0], "untreated": [1]}.get(target, slice(None))].any(axis=1))

    def members(self, target: str) -> Bools:
        """The rows that an average over `target` speaks of."""
        if target == "overlap":
            return ~self._lacking("all")
        return {"treated": self.arms > 0, "untreated": self.arms == 0}.get(target, self.arms >= 0)

    def holds(self, target: str) -> bool:
        if not self.warned or target == "overlap":
            return True
        members = self.members(target)
        return bool(np.average(self._lacking(target)[members], weights=self.weights[members]) <= TOLERATED)

    @property
    def targets(self) -> tuple[str, ...]:
        two_arms = self.propensities.shape[1] == 2
        return ("all", "treated", "untreated", "overlap") if two_arms else ("all", "overlap")

    @property
    def widest(self) -> str:
        """The first population, in the order of `targets`, that nearly all has counterparts."""
        return next(target for target in self.targets if self.holds(target))
