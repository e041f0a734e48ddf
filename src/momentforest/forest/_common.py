"""Holding common the parameters that do not vary (Nekipelov, Novosad and Ryan).

A first forest lets every parameter vary, and gives the tests and the common values. Those values are taken
out of the moments, and a second forest is grown for the other parameters alone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.comparisons import holm
from momentforest.analysis.effects import Effects
from momentforest.core.blas import one_blas_thread
from momentforest.core.display import format_value
from momentforest.core.errors import InputError, listing, suggestion
from momentforest.core.types import Bools, Floats
from momentforest.forest._bootstrap import ForestBootstrap
from momentforest.forest._fit import ForestFit
from momentforest.forest._intervals import bootstrap_forest
from momentforest.forest.components.blend import Held, Predictor
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import LinearRows, Rows
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.overlap import has_arms
from momentforest.forest.prepare.training import Training
from momentforest.inference.variance import mean_variance
from momentforest.resampling import Scheme

SIGNIFICANCE = 0.05  # the chance that any constant parameter is left to vary
CLEARLY_LESS = 0.8  # a ratio of variances, far enough from 1 that chance seldom decides it


def as_common(common: Any) -> str | tuple[str, ...]:
    """The argument `common` as "auto" or as names of terms."""
    if common is None or isinstance(common, str):
        return () if common is None else common if common == "auto" else (common,)
    names = tuple(common) if hasattr(common, "__iter__") else (common,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'common must be "auto" or a list of the model\'s terms; got {common!r}.')
    return tuple(dict.fromkeys(names))


def check_terms(common: str | tuple[str, ...], terms: tuple[str, ...]) -> None:
    for name in () if common == "auto" else common:
        if name not in terms:
            hint = suggestion(name, (*terms, "auto")) or f" Its terms are {listing(terms)}."
            raise InputError(f"common names {name!r}, which is not a term of the model.{hint}")


@dataclass(frozen=True, eq=False)
class Common:
    """Which terms are held, and at what. Arrays run over all terms."""

    held: Bools
    values: Floats
    covariance: Floats
    p_values: Floats  # of the test for heterogeneity; NaN where the user chose
    adjusted: Floats
    n_outcomes: int

    @classmethod
    def of(cls, free: ForestFit, common: str | tuple[str, ...]) -> "Common":
        """From a forest in which every term varies."""
        if common == "auto":
            p_values = free.heterogeneity_test()["p_value"].to_numpy()
            adjusted = holm(p_values)
            held = adjusted > SIGNIFICANCE
        else:
            p_values = adjusted = np.full(len(free.terms), np.nan)
            held = np.array([term in common for term in free.terms])
        # Any weighted mean of the scores estimates a constant. Weights by precision do so best, unless the
        # precision is itself poorly learned.
        precision = free._scores.precision
        means = (_mean(free._effects(), each) for each in (precision, np.ones(len(precision))))
        weighted, plain = means
        better = (np.diag(plain[1])[held] < CLEARLY_LESS * np.diag(weighted[1])[held]).any()
        values, covariance = plain if better else weighted
        n_outcomes = free._data.rows.scale.layout.n_outcomes
        return cls(held, values, covariance, p_values, adjusted, n_outcomes)

    @property
    def _regrown(self) -> tuple[Bools, Bools]:
        """The outcomes and the regressors with some term that varies, or all if none does."""
        varying = ~self.held.reshape(self.n_outcomes, -1) | self.held.all()
        return np.asarray(varying.any(axis=1)), np.asarray(varying.any(axis=0))

    @property
    def regrown(self) -> Bools:
        """The second forest's terms. It fits all its outcomes on the same regressors, so some may be held."""
        return np.outer(*self._regrown).ravel()

    def rows(self, rows: Rows, values: Floats) -> Rows:
        """The moments of the second forest's terms, with the other terms at these values."""
        outcomes, kept = self._regrown
        values = values.reshape(self.n_outcomes, -1)[:, ~kept]
        if isinstance(rows, LinearRows):
            rest = rows.outcomes - rows.targets[:, ~kept] @ values.T
            return replace(rows, targets=rows.targets[:, kept], outcomes=rest[:, outcomes])
        columns = np.r_[np.ones(rows.slopes.shape[2] - len(kept), bool), kept]
        rest = rows.values - rows.slopes[:, :, ~columns] @ values[0]
        return replace(rows, values=rest, slopes=rows.slopes[:, :, columns], n_targets=int(kept.sum()))

    def training(self, training: Training) -> Training:
        rows = self.rows(training.rows, self.values)
        if has_arms(training.rows, training.kind):  # an arm whose effect is known serves as the base
            kept = self._regrown[1]
            rows = replace(rows, arms=np.r_[0, kept.cumsum() * kept][rows.arms])
        return replace(training, rows=rows, joint=None if self.held.any() else training.joint)

    def options(self, options: Options) -> Options:
        return replace(options, max_depth=0, trend=False, products=False) if self.held.all() else options

    def widen(self, predictor: Predictor, moved: Floats | float = 0.0) -> Predictor:
        """The regrown terms' predictor, as one of all terms."""
        return replace(
            predictor, held=Held(self.regrown, self.held, np.where(self.held, self.values, 0.0) + moved)
        )

    def note(self, terms: tuple[str, ...]) -> str:
        tested = f"test of heterogeneity at {SIGNIFICANCE:.0%}, after Holm's correction"
        if not self.held.any():
            return f"No term is held common: each varies by the {tested}."
        se = np.sqrt(np.diag(self.covariance))
        held = ", ".join(
            f"{terms[j]!r} at {format_value(self.values[j])} (se {format_value(se[j])})"
            for j in np.flatnonzero(self.held)
        )
        why = "as asked" if np.isnan(self.p_values).all() else f"as no variation showed in the {tested}"
        return (
            f"Held common, {why}: {held}. The interval of such a term is for one value that all rows share."
        )


def _mean(effects: Effects, emphasis: Floats) -> tuple[Floats, Floats]:
    """The mean effects, with each row counted by its `emphasis`, and their covariance."""
    scores, column = effects.scores, emphasis[:, None]
    weights = scores.design.weights * emphasis
    emphasised = replace(effects, scores=replace(scores, design=replace(scores.design, weights=weights)))
    answer = emphasised.means(np.zeros(len(weights), np.int64))
    values = answer.scores.values if answer.known.all() else scores.values
    riesz = None if scores.riesz is None else scores.riesz * column
    variance = mean_variance(values * column, scores.design, slopes=column, riesz=riesz, arms=scores.arms)
    return weights @ values / weights.sum(), variance.covariance


@dataclass(frozen=True, eq=False)
class CommonFit(ForestFit):
    """A forest fitted with `common`. Its scores, and so its averages and tests, are the first forest's."""

    _common: Common
    _second_shrinkage: Shrinkage | None

    @property
    def common(self) -> pd.DataFrame:
        """For each term: the test's `p_value`, that `adjusted` by Holm's method, and whether it is `held`.

        A held term has its `estimate` and `se`.
        """
        common = self._common
        estimate, se = np.where(common.held, [common.values, np.sqrt(np.diag(common.covariance))], np.nan)
        tests = {"p_value": common.p_values, "adjusted": common.adjusted, "held": common.held}
        return pd.DataFrame({"term": self.terms, **tests, "estimate": estimate, "se": se})

    @one_blas_thread
    def bootstrap(
        self,
        scheme: str | Scheme | None = None,
        n_draws: int | None = None,
        n_trees: int | None = None,
        seed: int = 0,
    ) -> ForestBootstrap:
        """As for any forest. The common terms stay common, and their values vary by their errors."""
        common = self._common
        found = bootstrap_forest(
            self.forest, common.training(self._data), common.options(self.options), self.pooled,
            self._encoding, self._predictor, self._second_shrinkage, scheme, n_draws, n_trees, seed,
        )  # fmt: skip
        moves = found.c * self._moves(found.n_draws, int(seed))
        return replace(found, _draws=tuple(map(common.widen, found._draws, moves)))

    def _moves(self, n_draws: int, seed: int) -> Floats:
        """(draws, terms): errors in the common values, and what they do to the other terms' level.

        They are drawn apart from the trees' weights: an efficient estimate of some terms is
        uncorrelated with that of the others when the first are known.
        """
        common, held = self._common, self._common.held
        moves, covariance = np.zeros((n_draws, len(held))), common.covariance[np.ix_(held, held)]
        if not held.any():
            return moves
        se = np.nan_to_num(np.sqrt(np.diag(covariance)))
        size = np.where(se > 0, se, 1.0)
        normal = np.random.default_rng(subkey(seed, "common")).normal(size=(n_draws, len(se)))
        normal -= normal.mean(axis=0)
        if n_draws > len(se):  # then the draws can have exactly the covariance that is known
            normal = np.linalg.solve(np.linalg.cholesky(normal.T @ normal / n_draws), normal.T).T
        sizes, axes = np.linalg.eigh(np.nan_to_num(covariance) / size / size[:, None])
        standard = normal @ (axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T)
        steps = np.eye(len(held))[held] * size[:, None]
        levels = np.array(
            [common.rows(self._engine.rows, common.values + step).scale.offset for step in (0, *steps)]
        )
        moves[:, common.regrown] = standard @ (levels[1:] - levels[0])
        moves[:, held] = standard * np.sqrt(np.diag(covariance))
        return moves
