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
from momentforest.forest.components.blend import learn_out_of_bag
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import LinearRows, Rows, explained, mean_rows
from momentforest.forest.engine.space import Space, subkey
from momentforest.learners.cross_fit import cross_predict
from momentforest.moments.algebra import centred
from momentforest.moments.equations import Controls

MAX_CONTROLS = 50  # that the learner sees too; any others enter linearly
LEAST_VARIATION = 0.02  # the share of a regressor's variance that centring must leave
LEAST_SPREAD = 0.25  # of the noise, against its average; bounds a row's weight
POWERS = np.array([0.0, 0.5, 1.0, 1.5])  # of the noise, by which rows may be weighted down
CLIP = 0.05  # an arm's least propensity, as a share of its overall frequency

Transform = Callable[[Floats], Floats]


class Centred(NamedTuple):
    rows: LinearRows
    theta: Floats  # a small pilot forest's, out of bag


@dataclass(frozen=True, eq=False)
class Centring:
    """Cross-fitted predictions from the splitting columns, by our own forest or a user's learner."""

    space: Space
    weights: Floats
    options: Options
    key: int
    n_jobs: int
    controls: Controls | None = None

    @cached_property
    def _features(self) -> Space:
        if self.controls is None or not self.controls.values.size:
            return self.space
        extra = self.controls.values[:, :MAX_CONTROLS]
        n_levels = np.r_[self.space.n_levels, np.zeros(extra.shape[1], np.int64)]
        return Space(np.hstack([self.space.values, extra]), n_levels, self.space.clusters)

    def predict(self, column: Floats) -> Floats:
        """Each row's conditional mean, from a fit that did not see its unit."""
        low, high = column.min(), column.max()
        if low == high:
            return column
        if isinstance(self.options.center, bool):
            options = replace(Options.for_regression(len(column)), trend=self.options.trend)
            engine = Engine(
                mean_rows(column[:, None], self.weights), self._features, options, self.key, self.n_jobs
            )
            fitted = learn_out_of_bag(engine)[:, 0]
        else:
            fitted = self._predict_by_learner(column)
        return np.clip(fitted, low, high)

    def _predict_by_learner(self, column: Floats) -> Floats:
        space = self._features
        frame = pd.DataFrame(space.values).rename(columns=str)
        frame = frame.astype({str(j): "category" for j in np.flatnonzero(space.n_levels)})
        return cross_predict(
            self.options.center,
            frame,
            column,
            weights=self.weights,
            clusters=space.clusters,
            seed=self.key,
            n_jobs=self.n_jobs,
        )

    def residuals(self, columns: Floats) -> Floats:
        """Fixed effects are not among the learner's columns, so the two are fitted in turn."""
        if not columns.size:
            return columns
        columns = columns - columns[0]
        fitted = np.zeros_like(columns)
        for _ in range(3 if self.controls is not None and self.controls.fixed_effects else 1):
            target = self._without_controls(columns - fitted) + fitted
            fitted = np.column_stack([self.predict(column) for column in target.T])
        return self._without_controls(columns - fitted)

    def _without_controls(self, columns: Floats) -> Floats:
        if self.controls is None or not columns.size:
            return columns
        return self.controls.residualize(columns, self.weights)

    def partial_out_controls(self, raw: LinearRows, local: bool) -> LinearRows:
        """The rows net of the controls alone (Frisch and Waugh)."""
        if self.controls is None:
            return raw
        rows = _map_regressors(raw, self._without_controls)
        rows = replace(rows, outcomes=self._without_controls(raw.outcomes))
        if not local:
            return rows
        # A discontinuity is defined by the raw running variable, so only its outcome is adjusted.
        theta = np.tile(rows.scale.offset, (len(self.space), 1))
        return self._with_outcomes(raw, raw, theta, self._without_controls)

    def centre(self, raw: LinearRows, local: bool) -> Centred | None:
        """None if the splitting columns all but determine a regressor.

        The regressors of a `local` model, a discontinuity, stay as they are.
        """
        rows = raw if local else _map_regressors(raw, self.residuals)
        before, after = (np.hstack([each.instruments, each.targets]) for each in (raw, rows))
        before, after = centred(self._without_controls(before), self.weights), centred(after, self.weights)
        if (self.weights @ after**2 < LEAST_VARIATION * (self.weights @ before**2)).any():
            return None
        pooled = replace(rows, outcomes=self._without_controls(raw.outcomes)).scale.offset
        first = self._with_outcomes(raw, rows, np.tile(pooled, (len(self.space), 1)), self.residuals)
        options = self.options.for_pilot(len(self.space))
        pilot = Engine(first, self.space, options, subkey(self.key, "pilot"), self.n_jobs)
        theta = learn_out_of_bag(pilot)
        return Centred(self._with_outcomes(raw, rows, theta, self.residuals), theta)

    def precision(self, centred: Centred) -> Floats | None:
        """Weights that favour the rows in quiet regions; None if they would gain next to nothing.

        They depend on the splitting columns alone, so they change the variance of θ(z), not its meaning.
        """
        rows, residuals = centred.rows, centred.rows.demean(centred.rows.residuals(centred.theta))
        sizes = np.sqrt((residuals**2).mean(axis=0))
        if not (sizes > 1e-9 * np.abs(rows.outcomes).max(axis=0)).all():
            return None
        # The root of a residual's size has light tails even where the residual has not.
        roots = ((residuals / sizes) ** 2).mean(axis=1) ** 0.25
        spread = replace(self, controls=None, options=replace(self.options, center=True)).predict(roots) ** 2
        spread = np.maximum(spread / spread.mean(), LEAST_SPREAD)
        # That root is no variance, least of all for a binary outcome, so the sandwich picks its power.
        scores = rows.scores()
        squares = (scores.residual(scores.standardize(centred.theta)) ** 2).sum(axis=(1, 2))
        candidates = spread ** -POWERS[:, None]
        variances = candidates**2 @ squares / (candidates @ np.einsum("ikk->i", scores.slope)) ** 2
        return candidates[variances.argmin()] if variances.min() < 0.97 * variances[0] else None

    @staticmethod
    def _with_outcomes(raw: LinearRows, rows: LinearRows, theta: Floats, residuals: Transform) -> LinearRows:
        """`rows` with outcomes to match their regressors, given a guess of each row's θ.

        The guess is taken out before centring and put back after. Otherwise a large effect would
        multiply the error in the predicted treatment, and drown the baseline that is to be learnt.
        """
        return replace(
            rows, outcomes=residuals(raw.residuals(theta)) + explained(rows.demean(rows.targets), theta)
        )


def has_arms(rows: Rows, kind: str) -> bool:
    """Whether the targets are the indicators of a treatment's arms."""
    return kind == "treatment" and rows.arms is not None and rows.arms.max() == rows.scale.layout.n_targets


def propensities(rows: LinearRows, tolerated: float = 0.0) -> tuple[Floats, tuple[str, ...]]:
    """(rows, arms) from centred indicators, kept away from zero, with a warning if over a share had to be."""
    assert rows.arms is not None
    indicators = np.eye(rows.targets.shape[1] + 1)[rows.arms]
    treated = indicators[:, 1:] - rows.demean(rows.targets)
    fitted = np.column_stack([1 - treated.sum(axis=1), treated])
    floor = CLIP * rows.weights @ indicators / rows.weights.sum()
    clipped, n_clipped = np.maximum(fitted, floor), int((fitted < floor).any(axis=1).sum())
    note = (
        f"Poor overlap: for {n_clipped:,} of {len(fitted):,} rows, similar rows are almost never in one of "
        "the arms. Their effects are extrapolated, and in averages their propensities are clipped at "
        f"{floor.min():.2g}."
    )
    return clipped / clipped.sum(axis=1, keepdims=True), (note,) * (n_clipped > tolerated * len(fitted))


def _map_regressors(rows: LinearRows, residuals: Transform) -> LinearRows:
    varying = (rows.exogenous != rows.exogenous[0]).any(axis=0)
    exogenous = rows.exogenous.copy()
    exogenous[:, varying] = residuals(exogenous[:, varying])
    return replace(
        rows, exogenous=exogenous, instruments=residuals(rows.instruments), targets=residuals(rows.targets)
    )
