"""Growing and estimating as separate steps, for trees and forests alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.data.tables import as_frame
from momentforest.data.times import holds_times
from momentforest.forest.engine.options import Options
from momentforest.forest.prepare.baseline import centre
from momentforest.forest.prepare.cross_validation import choose_rules
from momentforest.forest.prepare.problem import Given, Prepared, prepare
from momentforest.forest.specification import Specification
from momentforest.storage.saving import Saveable
from momentforest.trees.arrays import Trees, check_trees, join_trees

Estimates = TypeVar("Estimates")


@dataclass(frozen=True, init=False, repr=False)
class Growable(Specification, Generic[Estimates]):
    """A specification whose structure can be grown now and estimated later."""

    def _grow_trees(self, prepared: Prepared, indices: range) -> Trees:
        raise NotImplementedError

    def _estimate(self, prepared: Prepared, grown: Trees | None, tuning: pd.DataFrame | None) -> Estimates:
        """Centre and estimate. The trees are grown here, and their rules chosen, unless they are given."""
        raise NotImplementedError

    def _fit(self, data: pd.DataFrame, *given: Any) -> Estimates:
        """`grow` then `estimate`, with the data prepared once."""
        return self._estimate(prepare(self, data, Given(*given)), None, None)

    def _grow(self, data: pd.DataFrame, given: Given, trees: range | None) -> "Structure[Estimates]":
        prepared = prepare(self, data, given)
        everything = range(prepared.engine.options.n_trees or 0)
        trees = everything if trees is None else trees
        if not (
            isinstance(trees, range) and trees.step == 1 and 0 <= trees.start < trees.stop <= len(everything)
        ):
            raise InputError(
                f"trees must be a part of {everything}, the indices of this forest's trees; got {trees!r}."
            )
        prepared = choose_rules(centre(prepared))
        return Structure(
            self,
            prepared.engine.options,
            trees,
            prepared.tuning,
            self._grow_trees(prepared, trees),
            prepared.fingerprint,
            prepared.engine.rows.scale.offset,
            *map(_storable, given),
        )


def _storable(given: Any) -> Any:
    """Names as they are, and values for each row as arrays."""
    if isinstance(given, list | tuple) and len(given) <= 2:
        return [_storable(part) for part in given]
    return given if given is None or isinstance(given, str) else np.asarray(given)


@dataclass(frozen=True, eq=False)
class Structure(Saveable, Printable, Generic[Estimates]):
    """Grown trees without estimates: the result of `grow`. It holds no data but weights given as arrays.

    Attributes
    ----------
    options
        The options used, with automatic and cross-validated values filled in.
    indices : range
        Which of the forest's trees these are.
    tuning : DataFrame or None
        Each cross-validated candidate with its loss.
    """

    _specification: Growable[Estimates]
    options: Options
    indices: range
    tuning: pd.DataFrame | None
    _trees: Trees
    _fingerprint: int
    _pooled: Floats  # tells apart shards grown on different outcomes or weights
    _weights: Any
    _cluster: Any
    _frequency: Any
    _from_format_1: bool = False  # then its halves ignored small blocks, and its dates were labels

    def _after_load(self) -> None:
        check_trees(self._trees)

    @property
    def n_leaves(self) -> Ints:
        """Each tree's leaves, before honest pruning."""
        return self._trees.n_leaves

    @one_blas_thread
    def estimate(self, data: pd.DataFrame) -> Estimates:
        """Estimate every leaf on the rows that its tree did not grow on, and prune leaves that fail.

        `data` must have the same rows, in the same order, with the same splitting columns as those
        grown on. The weights and clusters given to `grow` apply again.
        """
        if len(self.indices) != self.options.n_trees:
            raise InputError(
                f"This structure holds trees {self.indices.start} to {self.indices.stop - 1} of "
                f"{self.options.n_trees}; join all shards with Structure.merge first."
            )
        if self._from_format_1:
            data = as_frame(data)
            dated = [name for name in self._specification.by if name in data and holds_times(data[name])]
            data = data.astype(dict.fromkeys(dated, "category"))
        given = Given(self._weights, self._cluster, self._frequency)
        prepared = prepare(self._specification, data, given, "none" if self._from_format_1 else "all")
        if prepared.fingerprint != self._fingerprint and not self._from_format_1:
            prepared = prepare(self._specification, data, given, "declared")
        if prepared.fingerprint != self._fingerprint:
            raise InputError(
                "These data are not those the trees grew on: the usable rows, their order, the splitting "
                "columns or the clusters differ. Honest halves are drawn by row, so pass the same table."
            )
        return self._specification._estimate(prepared, self._trees, self.tuning)

    @staticmethod
    def merge(shards: Sequence["Structure[Estimates]"]) -> "Structure[Estimates]":
        """Join shards grown with `trees=`, in any order, into what one call would have grown."""
        ordered = sorted(shards, key=lambda shard: shard.indices.start)
        if not ordered:
            raise InputError("merge needs at least one shard.")
        for before, after in pairwise(ordered):
            if before._identity() != after._identity() or not np.allclose(
                before._pooled, after._pooled, 1e-9, 1e-15
            ):
                raise InputError(
                    "The shards come from different forests: their data, model, options or seed differ."
                )
            if before.indices.stop != after.indices.start:
                raise InputError(
                    f"Shards {before.indices} and {after.indices} overlap or leave a gap between them."
                )
        indices = range(ordered[0].indices.start, ordered[-1].indices.stop)
        return replace(ordered[0], indices=indices, _trees=join_trees([shard._trees for shard in ordered]))

    def _identity(self) -> tuple[object, ...]:
        specification = self._specification
        model, common = specification.model.describe(), getattr(specification, "common", ())
        return model, common, specification.seed, repr(self.options), self._fingerprint

    def summary(self) -> str:
        facts = {"Trees": len(self.indices), "Leaves per tree": float(self.n_leaves.mean())}
        return summarize(f"Grown structure: {self._specification.model.describe()}", facts)
