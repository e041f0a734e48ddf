"""Centring: taking out of outcomes and regressors what the splitting columns and controls predict.

As in double machine learning, errors in these cross-fitted predictions reach θ only as a product.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.types import Floats
from momentforest.data.design import TINY_BLOCK
from momentforest.forest.components.blend import learn_out_of_bag
from momentforest.forest.components.smooth import (
    Smooth,
    against_products,
    best_share,
    fit_processes,
    smoothed,
)
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.regressions import Regressions, can_search, folds_of
from momentforest.forest.engine.rows import NEGLIGIBLE, LinearRows, explained, mean_rows
from momentforest.forest.engine.space import Space, subkey
from momentforest.forest.prepare.adjusters import MAX_CONTROLS, Adjusters
from momentforest.forest.prepare.joint import held_out_residuals, pose_jointly, suits
from momentforest.learners.adapter import estimator_for
from momentforest.learners.cross_fit import cross_predict
from momentforest.learners.products.bins import learn_bins
from momentforest.learners.products.folds import held_out_fit, regression, search_folds
from momentforest.learners.smooth.process import Problem, Process
from momentforest.moments.algebra import centred
from momentforest.moments.equations import Controls

#: The share of a regressor's variance that centring must leave. A forest's own error in fitting a regressor
#: that is a function of its columns is about 1%.
LEAST_VARIATION = 0.02
#: Demeaning a pair hides half of the error in a pilot's effect, and each further pilot halves what is left.
PILOTS_WITHIN_BLOCKS = 3
MAX_SMOOTH_TARGETS = 6  # that one Gaussian process fits together with the baseline

Transform = Callable[[Floats], Floats]


class Centred(NamedTuple):
    rows: LinearRows
    theta: Floats  # a pilot's, from fits that did not see the row
    joint: Regressions | None = None  # the pilot, if it was a sum of products


class NamedColumns(NamedTuple):
    """The splitting columns and controls as the user gave them, for the user's own learner."""

    frame: pd.DataFrame
    categorical: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Centring:
    """Cross-fitted predictions from the splitting columns, by our own forest or a user's learner."""

    space: Space
    weights: Floats
    options: Options
    key: int
    n_jobs: int
    controls: Controls | None = None
    propensities: Floats | None = None  # (rows, arms), if they are known
    named: NamedColumns | None = None  # without these, `options.center` is not asked
    adjusters: Adjusters | None = None

    @cached_property
    def features(self) -> Space:
        return self.space if self.adjusters is None else self.adjusters.beside(self.space)

    def _learner(self, role: str, column: Floats) -> object:
        return None if self.named is None else estimator_for(self.options.center, role, column)

    def predict(self, column: Floats, role: str = "outcome") -> Floats:
        """Each row's conditional mean, from a fit that did not see its unit."""
        low, high = column.min(), column.max()
        if low == high:
            return column
        if self.named is not None and (learner := self._learner(role, column)) is not None:
            fitted = cross_predict(
                learner, self.named.frame, column, categorical=self.named.categorical, weights=self.weights,
                clusters=self.space.clusters, seed=self.key, n_jobs=self.n_jobs, name=role,
            )  # fmt: skip
        else:
            options = replace(Options.for_regression(len(column)), trend=self.options.trend)
            rows = mean_rows(column[:, None], self.weights)
            fitted = learn_out_of_bag(Engine(rows, self.features, options, self.key, self.n_jobs))[:, 0]
        return np.clip(fitted, low, high)

    @cached_property
    def _searches(self) -> bool:
        """Whether a sum of products helps. It cannot see more than so many controls."""
        wide = self.controls is not None and self.controls.values.shape[1] > MAX_CONTROLS
        return self.options.products and self.options.tune is True and not wide and can_search(self.space)

    @property
    def _smooths(self) -> bool:
        return self.options.smooth and self.options.tune is True

    @cached_property
    def _hidden(self) -> bool:
        """Whether some fixed effects are not among the learners' columns."""
        absorbs = self.controls is not None and bool(self.controls.fixed_effects)
        return absorbs and (self.adjusters is None or bool(self.adjusters.hidden))

    def _search(self, column: Floats) -> Floats:
        """Each row's conditional mean by a sum of products."""
        if np.ptp(column) == 0:
            return column
        features, folds = self.features, folds_of(self.space, self.key, few=True)
        bins = learn_bins(features.values, features.n_levels)
        problem, offset, factor = regression(
            bins.locate(features.values), column, self.weights, features.clusters
        )
        return offset + factor * held_out_fit(
            search_folds(problem, bins, folds, self.key, self.n_jobs), problem, folds
        )

    def residuals(self, columns: Floats, role: str = "outcome") -> Floats:
        if not columns.size:
            return columns
        fitted = self._in_turn(columns, role)
        forest = self.without_controls(columns - columns[0] - fitted)
        if self._learner(role, columns) is not None:
            return forest
        if self._searches:
            for _ in range(2 if self._hidden else 1):
                target = self._target(columns, fitted)
                fitted = np.column_stack([self._search(column) for column in target.T])
            forest = self._mix(forest, columns - fitted)
        return self._smoothed(forest, columns, fitted)

    def _target(self, columns: Floats, fitted: Floats) -> Floats:
        """The columns less the hidden fixed effects, as these appear beside what was `fitted`."""
        return self.without_controls(columns - fitted) + fitted if self._hidden else columns

    def _smoothed(self, residuals: Floats, columns: Floats, fitted: Floats) -> Floats:
        """The columns' `residuals`, mixed with those from a Gaussian process for each."""
        if not self._smooths:
            return residuals
        target = self._target(columns, fitted)
        features, mean, spread = self.features, target.mean(axis=0), target.std(axis=0)
        problems = [
            Problem.of_mean(features.values, column, self.weights, features.clusters)
            for column in ((target - mean) / np.where(spread > 0, spread, 1.0)).T
        ]
        if not (processes := fit_processes(problems, features, self.key, self.n_jobs)):
            return residuals
        fitted = mean + spread * np.column_stack(list(map(Process.held_out_fit, processes, problems)))
        return self._mix(residuals, columns - fitted.clip(target.min(axis=0), target.max(axis=0)))

    def _mix(self, forest: Floats, searched: Floats, precision: Floats | float = 1.0) -> Floats:
        """The least residuals between the forest's and another learner's."""
        step = self.without_controls(searched) - forest
        return forest + best_share(forest, step, self.weights * precision) * step

    def _in_turn(self, columns: Floats, role: str) -> Floats:
        """Predictions of the columns less their first row. Hidden fixed effects are fitted in turn."""
        columns = columns - columns[0]
        fitted = np.zeros_like(columns)
        for _ in range(3 if self._hidden else 1):
            target = self.without_controls(columns - fitted) + fitted
            if self._learner(role, columns) is not self._learner(
                role, target
            ):  # a classifier needs its labels
                fitted = np.column_stack([self.predict(column, role) for column in columns.T])
                break
            fitted = np.column_stack([self.predict(column, role) for column in target.T])
        return fitted

    def without_controls(self, columns: Floats, role: str = "") -> Floats:
        if self.controls is None or not columns.size:
            return columns
        return self.controls.residualize(columns, self.weights)

    def partial_out_controls(self, raw: LinearRows, local: bool) -> LinearRows:
        """The rows net of the controls alone (Frisch and Waugh)."""
        if self.controls is None:
            return raw
        rows = _map_regressors(raw, self.without_controls)
        rows = replace(rows, outcomes=self.without_controls(raw.outcomes))
        if not local:
            return rows
        # A discontinuity is defined by the raw running variable, so only its outcome is adjusted.
        theta = np.tile(rows.scale.offset, (len(self.space), 1))
        return self._with_outcomes(raw, raw, theta, self.without_controls)

    def centre(self, raw: LinearRows, local: bool) -> Centred | None:
        """None if the splitting columns all but determine a regressor.

        The regressors of a `local` model, a discontinuity, stay as they are.
        """
        rows = raw if local else self._centre_regressors(raw)
        before, after = (np.hstack([each.instruments, each.targets]) for each in (raw, rows))
        before, after = centred(self.without_controls(before), self.weights), centred(after, self.weights)
        if (self.weights @ after**2 < LEAST_VARIATION * (self.weights @ before**2)).any():
            return None
        pooled = replace(rows, outcomes=self.without_controls(raw.outcomes)).scale.offset
        if self._searches and not local and not self._hidden and suits(raw):
            if _is_negligible(self._rest(raw, raw.scale.offset), raw):  # a search would fit noise
                pooled = raw.scale.offset
            elif not _is_negligible(rest := self._rest(raw, pooled), raw):
                n_by = len(self.space.n_levels)
                joint = pose_jointly(raw, rows.targets, rest, pooled, self.features, n_by, self.key)
                return self.about(joint.searched(self.key, self.n_jobs), raw, rows)
        theta, options = np.tile(pooled, (len(self.space), 1)), self.options.for_pilot(len(self.space))
        for _ in range(PILOTS_WITHIN_BLOCKS if self._varies_within_blocks else 1):
            guessed = self._with_outcomes(raw, rows, theta, self.residuals)
            theta = learn_out_of_bag(
                Engine(guessed, self.space, options, subkey(self.key, "pilot"), self.n_jobs)
            )
        return Centred(self._with_outcomes(raw, rows, theta, self.residuals), theta)

    def about(
        self, joint: Regressions, raw: LinearRows, rows: LinearRows, precision: Floats | float = 1.0
    ) -> Centred:
        """`rows`, whose regressors are centred, with a joint search as their pilot."""
        rest = self._rest(raw, joint.offset)
        theta, searched = joint.held_out_theta(), held_out_residuals(joint, rest)
        # A process's θ would depend on the features beside `by`, and its time on the cube of the targets.
        if self._smooths and self.features is self.space and raw.targets.shape[1] <= MAX_SMOOTH_TARGETS:
            joint = smoothed(joint, self.space, raw.arms, self.key, self.n_jobs)
        if joint.smooth:
            share, left = against_products(joint, self.space, raw.arms)
            own = Smooth.of(joint, raw.scale).theta(self.space.values, rows=np.arange(len(theta)))
            theta, searched = (
                theta + share.repeat(raw.targets.shape[1]) * (own - theta),
                left * rest.std(axis=0),
            )

        def residuals(columns: Floats) -> Floats:
            forest = self.without_controls(columns - columns[0] - self._in_turn(columns, "outcome"))
            if self._learner("outcome", columns) is not None:
                return forest
            mixed = self._mix(forest, searched, precision)
            return mixed if joint.smooth else self._smoothed(mixed, columns, columns)

        return Centred(self._with_outcomes(raw, rows, theta, residuals), theta, joint)

    def _rest(self, raw: LinearRows, pooled: Floats) -> Floats:
        return self.without_controls(raw.residuals(np.tile(pooled, (len(self.space), 1))))

    def _centre_regressors(self, raw: LinearRows) -> LinearRows:
        if self.propensities is None:
            return _map_regressors(raw, self.residuals)
        assert raw.arms is not None
        surprise = (np.eye(self.propensities.shape[1])[raw.arms] - self.propensities)[:, 1:]
        return replace(raw, targets=self.without_controls(surprise) if self._small_blocks else surprise)

    @cached_property
    def _small_blocks(self) -> list[np.ndarray]:
        factors = () if self.controls is None else self.controls.fixed_effects
        return [codes for codes in factors if len(codes) <= TINY_BLOCK * (codes.max() + 1)]

    @cached_property
    def _varies_within_blocks(self) -> bool:
        return any(varies_within(self.space.values, codes) for codes in self._small_blocks)

    @staticmethod
    def _with_outcomes(raw: LinearRows, rows: LinearRows, theta: Floats, residuals: Transform) -> LinearRows:
        """`rows` with outcomes to match their regressors, given a guess of each row's θ.

        The guess is taken out before centring and put back after. Otherwise a large effect would
        multiply the error in the predicted treatment, and drown the baseline that is to be learnt.
        """
        return replace(
            rows, outcomes=residuals(raw.residuals(theta)) + explained(rows.demean(rows.targets), theta)
        )


def _is_negligible(rest: Floats, raw: LinearRows) -> bool:
    """Whether nothing but rounding is left of some outcome."""
    return bool((np.ptp(rest, axis=0) <= NEGLIGIBLE * np.ptp(raw.outcomes, axis=0)).any())


def varies_within(columns: Floats, codes: np.ndarray) -> bool:
    """Whether some rows that share a code differ in a column."""
    example = np.empty(int(codes.max()) + 1, np.int64)
    example[codes] = np.arange(len(codes))
    return not np.array_equal(columns[example[codes]], columns, equal_nan=True)


def _map_regressors(rows: LinearRows, residuals: Callable[[Floats, str], Floats]) -> LinearRows:
    varying = (rows.exogenous != rows.exogenous[0]).any(axis=0)
    exogenous = rows.exogenous.copy()
    exogenous[:, varying] = residuals(exogenous[:, varying], "treatment")
    return replace(
        rows,
        exogenous=exogenous,
        instruments=residuals(rows.instruments, "instrument"),
        targets=residuals(rows.targets, "treatment"),
    )
