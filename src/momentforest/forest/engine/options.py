"""The options of trees and forests, and the values of those left to the size of the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import product
from numbers import Integral
from typing import Any

from momentforest.core.errors import (
    InputError,
    check_between,
    check_choice,
    check_integer,
    listing,
    suggestion,
)
from momentforest.storage.saving import NotStored

AGGREGATES = ("pooled", "mean", "inverse_variance")
LARGE = 50_000  # rows beyond which each tree takes a shrinking share of them, to bound the time


@dataclass(frozen=True)
class Grid:
    """The stopping rules that cross-validation compares. A `holdout` of rows replaces the folds."""

    min_share: tuple[float, ...] = (0.01, 0.1)
    min_leaf: tuple[int, ...] = (5, 25, 100)
    min_gain: tuple[float, ...] = (0.0, 0.001, 0.003, 0.01, 0.03, 0.1)
    n_folds: int = 5
    holdout: int | None = None

    def __post_init__(self) -> None:
        for name in ("min_share", "min_leaf", "min_gain"):
            given = getattr(self, name)
            values = tuple(given) if hasattr(given, "__iter__") else (given,)
            if not values:
                raise InputError(f"tune lists no value of {name}; give at least one.")
            for value in values:
                Options(**{name: value})
            object.__setattr__(self, name, values)
        check_integer("tune's n_folds", self.n_folds, 2)
        if self.holdout is not None:
            check_integer("tune's holdout", self.holdout, 1)

    def candidates(self) -> list[dict[str, Any]]:
        """The strictest rules first, so that they win ties."""
        axes = {
            name: sorted(getattr(self, name), reverse=True) for name in ("min_gain", "min_leaf", "min_share")
        }
        return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


@dataclass(frozen=True)
class Options:
    """Every option of a forest; `MomentForest` documents them. None stands for an automatic value."""

    n_trees: int | None = None
    min_leaf: int | None = None
    min_share: float = 0.01
    min_gain: float = 0.0
    max_depth: int | None = None
    max_features: int | float | None = None
    structure_share: float | None = None
    sample_share: float | None = None
    sampling: str = "subsample"
    criterion: str = "target"
    aggregate: str = "pooled"
    center: Any = True
    tune: bool | Grid = True
    trend: bool = True
    studentize: bool = True
    keep_sibling: bool = True
    honest: bool = True
    products: bool = True
    smooth: bool = False

    def __post_init__(self) -> None:
        for name, least in (("n_trees", 1), ("min_leaf", 1), ("max_depth", 0)):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), least)
        check_between("min_share", self.min_share, 0, 0.5, "[]")
        check_between("min_gain", self.min_gain, 0, math.inf, "[)")
        if self.structure_share is not None:
            check_between("structure_share", self.structure_share, 0, 1)
        if self.sample_share is not None:
            check_between("sample_share", self.sample_share, 0, 1, "(]")
        if isinstance(self.max_features, Integral):
            check_integer("max_features", self.max_features, 1)
        elif self.max_features is not None:
            check_between("max_features, as a share of the columns,", self.max_features, 0, 1, "(]")
        check_choice("sampling", self.sampling, ("subsample", "bootstrap"))
        check_choice("criterion", self.criterion, ("target", "fit"))
        check_choice("aggregate", self.aggregate, AGGREGATES)
        for name in ("trend", "products", "smooth", "studentize", "keep_sibling", "honest"):
            check_choice(name, getattr(self, name), (True, False))
        if isinstance(self.center, Mapping):
            for role in self.center:
                check_choice("Each key of center", role, ("outcome", "treatment", "instrument"))
        elif not (isinstance(self.center, bool | NotStored) or hasattr(self.center, "fit")):
            raise InputError(f"center must be True, False or a scikit-learn learner; got {self.center!r}.")
        if isinstance(self.tune, Mapping):
            _check_names("tune", self.tune, Grid)
            object.__setattr__(self, "tune", Grid(**self.tune))
        elif not isinstance(self.tune, bool | Grid):
            raise InputError(f"tune must be True, False or a dict of values to compare; got {self.tune!r}.")
        if self.tune is True and self.sampling == "subsample" and self.sample_share == 1:
            raise InputError("tune=True needs out-of-bag rows; set sample_share below 1, or tune=False.")

    def updated(self, given: Mapping[str, Any]) -> "Options":
        _check_names("The forest", given, Options)
        return replace(self, **given)

    def for_size(self, n_rows: int, fragile: bool = False) -> "Options":
        """The automatic options filled in. Larger data get larger leaves and fewer trees.

        Noise in leaf estimates averages out over trees, so most rows are best spent on structure,
        unless the model's leaves are `fragile`. The figures here and in the next two methods were chosen by
        squared error and time on the simulated designs of the accuracy study.
        """
        scale = math.sqrt(n_rows / 2000)
        automatic: dict[str, Any] = {
            "n_trees": min(max(round(300 / scale), 100), 300),
            "min_leaf": max(round((5 if fragile else 3) * scale), 2),
            "sample_share": 0.8 * _thinning(n_rows),
            "structure_share": 0.5 if fragile or self.tune is not True else 0.7,
        }
        missing = {name: value for name, value in automatic.items() if getattr(self, name) is None}
        if self.max_depth == 0:
            missing |= {"trend": False, "products": False, "smooth": False}
        return replace(self, **missing) if missing else self

    @classmethod
    def for_regression(cls, n_rows: int) -> "Options":
        """For predictions alone honesty buys nothing, so each tree uses its rows twice."""
        share, least = 0.6 * _thinning(n_rows), max(round(math.sqrt(n_rows) / 9), 2)
        options = cls(
            n_trees=30, min_leaf=least, sample_share=share, honest=False, max_features=0.5, products=False
        )
        return replace(options, smooth=False).for_size(n_rows)

    def for_pilot(self, n_rows: int, fragile: bool = False) -> "Options":
        """A small default forest, for first guesses."""
        options = Options(n_trees=40, sample_share=0.7 * _thinning(n_rows), trend=self.trend, products=False)
        return replace(options, smooth=False).for_size(n_rows, fragile)


PUBLISHED = Options(
    n_trees=50,
    min_leaf=1,
    min_share=0.01,
    min_gain=0.01,
    structure_share=0.5,
    sample_share=1.0,
    sampling="bootstrap",
    criterion="fit",
    aggregate="mean",
    center=False,
    tune=False,
    trend=False,
    products=False,
    smooth=False,
    studentize=False,
    keep_sibling=False,
)


def with_grid(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options with `tune=True` read as the paper reads it: cross-validation over the usual grid."""
    return {**options, "tune": Grid()} if options.get("tune") is True else options


def _thinning(n_rows: int) -> float:
    return min(math.sqrt(LARGE / n_rows), 1.0)


def _check_names(owner: str, given: Mapping[str, Any], cls: type) -> None:
    known = [field.name for field in fields(cls)]
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" It has {listing(known, 20)}."
            raise InputError(f"{owner} has no option {name!r}.{hint}")
