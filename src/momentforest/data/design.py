"""How the rows came about. Every split, fold, resample and variance asks this for the independent units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from momentforest.core.types import Floats, Ints

#: Rows in an average block. Up to the first, the correlation is 0.1 or more and blocks are always kept whole.
#: Up to the second it is 0.02 or more, and they are kept whole if that leaves enough units for inference.
TINY_BLOCK, SMALL_BLOCK = 11, 50
ENOUGH_BLOCKS = 30


@dataclass(frozen=True, eq=False)
class Design:
    """The rows' sampling weights, and which rows may depend on one another."""

    weights: Floats  # sampling weights times `counts`, with mean one
    clusters: Ints | None = None  # codes 0 .. G-1, as are the blocks
    blocks: Ints | None = None  # whole clusters, joined where small absorbed effects tie their rows
    propensities: Floats | None = None  # (rows, arms), base first, if the assignment is known
    crossing: Ints | None = None  # a second dimension of clusters, which folds and resamples cut
    counts: Ints | None = None  # how many observations each row stands for; only pooled fits keep these
    small_sample: bool = True  # False in results saved before few clusters were corrected for
    excess: float = 1.0  # of every variance, where a jackknifed instrument holds other units' noise
    events: Ints | None = None  # (rows, any): not 0 where an outcome that mostly has one value has another

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def groups(self) -> Ints | None:
        """Codes 0 .. U-1 of the rows that are sampled and held out together; None if every row is alone."""
        return self.clusters if self.blocks is None else self.blocks

    @cached_property
    def units(self) -> Ints:
        """Each row's independent unit."""
        return np.arange(len(self)) if self.groups is None else self.groups

    @cached_property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @property
    def copies(self) -> Floats:
        """How many observations each row stands for."""
        return np.ones(len(self)) if self.counts is None else self.counts.astype(np.float64)

    @property
    def n_observations(self) -> int:
        return len(self) if self.counts is None else int(self.counts.sum())

    @property
    def n_independent(self) -> int:
        """Units, with a counted row that has no cluster standing for several."""
        return self.n_observations if self.groups is None else self.n_units

    def take(self, rows: np.ndarray) -> "Design":
        """The design of some rows, given as positions or as a mask."""
        weights = self.weights[rows]
        return Design(
            weights / weights.mean(),
            renumber(self.clusters, rows),
            renumber(self.blocks, rows),
            None if self.propensities is None else self.propensities[rows],
            renumber(self.crossing, rows),
            None if self.counts is None else self.counts[rows],
            self.small_sample,
            self.excess,
            None if self.events is None else self.events[rows],
        )

    def along(self, assigned: Sequence[Floats]) -> "Design":
        """With that dimension of clusters first whose rows are mostly treated alike, if the second is one.

        Folds that cut those clusters would let a learner recall a row's treatment from its cluster's others.
        """
        if self.clusters is None or self.crossing is None or self.blocks is not None or not len(assigned):
            return self
        first, second = (
            max(share_between(each, codes) for each in assigned) for codes in (self.clusters, self.crossing)
        )
        swapped = replace(self, clusters=self.crossing, crossing=self.clusters)
        return swapped if second > max(first + 1e-9, 0.5) else self

    def tied_by(self, factors: Sequence[Ints]) -> "Design":
        """With rows kept together where absorbing these fixed effects makes them depend on one another.

        Demeaning a block of m rows correlates them by -1 / (m - 1), which matters only in small blocks.
        """
        design = self
        for codes in sorted(factors, key=lambda codes: -int(codes.max())):
            size, joined = len(self) / (codes.max() + 1), join_groups(design.units, codes)
            n_left = int(joined.max()) + 1
            # A factor that crosses the units, as years cross firms, would join them all.
            affordable = n_left >= (
                ENOUGH_BLOCKS if size > TINY_BLOCK else min(codes.max() + 1, ENOUGH_BLOCKS)
            )
            if size <= SMALL_BLOCK and affordable and 1 < n_left < design.n_units:
                design = replace(design, blocks=joined)
        return design


def share_between(values: Floats, codes: Ints) -> float:
    """The share of the variance that lies between the groups, beyond chance."""
    within = values - (np.bincount(codes, values) / np.bincount(codes))[codes]
    freedom = len(values) - codes.max() - 1
    return float(1 - within @ within / freedom / values.var(ddof=1)) if freedom and np.ptp(values) else 0.0


def join_groups(first: Ints, second: Ints) -> Ints:
    """The smallest groups that keep both groupings whole."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    offset = int(first.max()) + 1
    size = offset + int(second.max()) + 1
    links = coo_array(
        (np.ones(len(first)), (first.astype(np.int32), (offset + second).astype(np.int32))),
        shape=(size, size),
    )
    return connected_components(links, directed=False)[1][first].astype(np.int64)


def nested(inner: Ints, outer: Ints) -> bool:
    """Whether each group of `inner` lies within one of `outer`."""
    home = np.empty(int(inner.max()) + 1, outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())


def renumber(codes: Ints | None, rows: np.ndarray) -> Ints | None:
    """Some rows' codes, again from 0 with none skipped."""
    return None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
