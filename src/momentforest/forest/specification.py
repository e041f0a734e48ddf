"""What a tree and a forest have in common before they see data, and the structure that both grow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, as_names, check_integer, listing, suggestion
from momentforest.core.parallel import n_workers
from momentforest.core.types import Floats, Ints, PerRow
from momentforest.forest.engine.options import Grid, Options
from momentforest.forest.prepare.cross_validation import best_rules, cross_validate
from momentforest.forest.prepare.training import Prepared, prepare
from momentforest.moments.model import Model
from momentforest.moments.pooled import PooledFit
from momentforest.storage.saving import Saveable
from momentforest.trees.arrays import Trees, check_trees, join_trees

Estimates = TypeVar("Estimates")


@dataclass(frozen=True, init=False, repr=False)
class Specification(Generic[Estimates]):
    model: Model
    by: tuple[str, ...]
    categorical: tuple[str, ...]
    seed: int
    n_jobs: int
    options: Options

    def _settle(
        self,
        model: Model,
        by: str | Iterable[str],
        categorical: str | Iterable[str],
        seed: int,
        n_jobs: int,
        options: Options,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"model must be a moment model, such as mf.Treatment('y', 'w'); got {model!r}.")
        by, categorical = as_names("by", by), as_names("categorical", categorical)
        if not by:
            raise InputError("`by` must name at least one column across which the parameters may vary.")
        for name in categorical:
            if name not in by:
                raise InputError(f"`categorical` names {name!r}, which is not in `by`.{suggestion(name, by)}")
        outcomes = as_names("outcome", getattr(model, "outcome", None))
        if split_outcomes := [name for name in by if name in outcomes]:
            raise InputError(
                f"`by` names the outcome {listing(split_outcomes)}; splitting on it would bias every leaf."
            )
        check_integer("seed", seed, 0)
        n_workers(n_jobs)
        for field, value in zip(
            fields(Specification), (model, by, categorical, int(seed), n_jobs, options), strict=True
        ):
            object.__setattr__(self, field.name, value)

    def __repr__(self) -> str:
        usual = Options()
        given = {"by": list(self.by), "categorical": list(self.categorical), "seed": self.seed} | {
            field.name: getattr(self.options, field.name)
            for field in fields(Options)
            if getattr(self.options, field.name) != getattr(usual, field.name)
        }
        return f"{type(self).__name__}({self.model!r}, {', '.join(f'{k}={v!r}' for k, v in given.items())})"

    def _pooled(self, prepared: Prepared) -> PooledFit:
        return prepared.pooled or self.model._pooled(prepared.equations)

    def _grow_trees(self, prepared: Prepared, indices: range) -> Trees:
        raise NotImplementedError

    def _estimate(self, prepared: Prepared, grown: Trees | None, tuning: pd.DataFrame | None) -> Estimates:
        """Estimate the trees, which are grown here if `grown` is None."""
        raise NotImplementedError

    def _grow(
        self, prepared: Prepared, weights: PerRow, cluster: PerRow, trees: range | None
    ) -> "Structure[Estimates]":
        everything = range(prepared.engine.options.n_trees or 0)
        trees = everything if trees is None else trees
        if not (
            isinstance(trees, range) and trees.step == 1 and 0 <= trees.start < trees.stop <= len(everything)
        ):
            raise InputError(
                f"trees must be a part of {everything}, the indices of this forest's trees; got {trees!r}."
            )
        prepared, tuning = _tuned(prepared)
        weights, cluster = (
            given if given is None or isinstance(given, str) else np.asarray(given)
            for given in (weights, cluster)
        )
        grown = self._grow_trees(prepared, trees)
        return Structure(
            self,
            prepared.engine.options,
            trees,
            tuning,
            grown,
            prepared.fingerprint,
            prepared.engine.rows.scale.offset,
            weights,
            cluster,
        )

    def _fit(self, data: pd.DataFrame, weights: PerRow, cluster: PerRow) -> Estimates:
        """`grow` then `estimate`, with the data prepared once."""
        prepared, tuning = _tuned(prepare(self, data, weights, cluster))
        return self._estimate(prepared, None, tuning)


def _tuned(prepared: Prepared) -> tuple[Prepared, pd.DataFrame | None]:
    """With the stopping rules cross-validated, if the options ask for that; and the candidates' losses."""
    grid = prepared.engine.options.tune
    tuning = cross_validate(prepared.engine, grid) if isinstance(grid, Grid) else None
    return _with_best_rules(prepared, tuning), tuning


def _with_best_rules(prepared: Prepared, tuning: pd.DataFrame | None) -> Prepared:
    if tuning is None:
        return prepared
    return replace(prepared, engine=prepared.engine.with_options(**best_rules(tuning)))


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

    _specification: Specification[Estimates]
    options: Options
    indices: range
    tuning: pd.DataFrame | None
    _trees: Trees
    _fingerprint: int
    _pooled: Floats  # tells apart shards grown on different outcomes or weights
    _weights: Any
    _cluster: Any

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
        prepared = prepare(self._specification, data, self._weights, self._cluster)
        if prepared.fingerprint != self._fingerprint:
            raise InputError(
                "These data are not those the trees grew on: the usable rows, their order, the splitting "
                "columns or the clusters differ. Honest halves are drawn by row, so pass the same table."
            )
        return self._specification._estimate(
            _with_best_rules(prepared, self.tuning), self._trees, self.tuning
        )

    @staticmethod
    def merge(shards: Sequence["Structure[Estimates]"]) -> "Structure[Estimates]":
        """Join shards grown with `trees=`, in any order, into what one call would have grown."""
        ordered = sorted(shards, key=lambda shard: shard.indices.start)
        if not ordered:
            raise InputError("merge needs at least one shard.")
        for before, after in pairwise(ordered):
            if before._identity() != after._identity() or not np.allclose(
                before._pooled, after._pooled, 1e-9, 0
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
        return specification.model.describe(), specification.seed, repr(self.options), self._fingerprint

    def summary(self) -> str:
        facts = {"Trees": len(self.indices), "Leaves per tree": float(self.n_leaves.mean())}
        return summarize(f"Grown structure: {self._specification.model.describe()}", facts)
