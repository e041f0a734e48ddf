"""Where the rows lie: their splitting values, and the units (rows or clusters) that are sampled."""

import zlib
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from momentforest.core.parallel import map_threads
from momentforest.core.types import Floats, Ints
from momentforest.trees.arrays import Columns
from momentforest.trees.index import index_columns

_ROWS_FOR_THREADS = 20_000  # fewer are sorted before threads have started


@dataclass(frozen=True, eq=False)
class Space:
    values: Floats  # (rows, columns); a category is its code, a gap is NaN
    n_levels: Ints  # (columns,); 0 for a continuous column
    clusters: Ints | None = None  # codes 0 .. G-1

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def units(self) -> Ints:
        return (np.arange(len(self)) if self.clusters is None else self.clusters).astype(np.uint32)

    @cached_property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    def columns(self, n_jobs: int = 1) -> Columns:
        """The columns as the kernels read them. The first call sorts them."""
        if "_columns" not in vars(self):
            spread = partial(map_threads, n_jobs=n_jobs if len(self) >= _ROWS_FOR_THREADS else 1)
            vars(self)["_columns"] = index_columns(self.values, self.n_levels, spread)
        return vars(self)["_columns"]

    def take(self, rows: Ints) -> "Space":
        clusters = None if self.clusters is None else np.unique(self.clusters[rows], return_inverse=True)[1]
        return Space(self.values[rows], self.n_levels, clusters)

    def places(self, key: int) -> Floats:
        """Each row's place in [0, 1) in a random order of the units, from which folds are cut."""
        return (np.random.default_rng(key).permutation(self.n_units) / self.n_units)[self.units]

    def at_most(self, n_rows: int, key: int) -> Ints:
        """All rows, or about this many in whole units, for steps that more rows would not improve."""
        if len(self) <= n_rows:
            return np.arange(len(self))
        return np.flatnonzero(self.places(key) < max(n_rows / len(self), 50 / self.n_units))

    def variance(self, terms: Floats) -> Floats:
        """Per row, the variance of each column's sum: the larger of the plain and the clustered one."""
        plain = (terms**2).mean(axis=0)
        if self.clusters is None:
            return plain
        clustered = [(np.bincount(self.clusters, column) ** 2).sum() / len(self) for column in terms.T]
        return np.maximum(plain, clustered)


def subkey(key: int, purpose: str, number: int = 0) -> int:
    """An independent 63-bit key for one use of randomness."""
    words = np.random.SeedSequence([key, zlib.crc32(purpose.encode()), number]).generate_state(1, np.uint64)
    return int(words[0]) >> 1
