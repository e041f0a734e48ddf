"""Adjusting each comparison for the controls: by the default method, a user's learners, or predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design
from momentforest.learners.adapter import Learner
from momentforest.learners.cross_fit import Nuisance, cross_fit
from momentforest.learners.features import Features
from momentforest.learners.folds import draw_folds
from momentforest.moments.did.balancing import logit_odds, regress, standardized
from momentforest.moments.did.cells import Cell
from momentforest.moments.did.contrasts import Contrast
from momentforest.moments.did.indices import learn_indices
from momentforest.moments.did.panel import Panel

NUISANCES = ("outcome", "treatment")
#: A user's learner needs this many units on each side that it learns from. With fewer, the default is used.
LEAST_UNITS = 10
#: Negative weights beyond this share of the cohorts' own mean that the regression extrapolates.
EXTRAPOLATED = 0.25
ENOUGH_EVENTS = 10  # expected on each side, for it to show its own variance
STILL = 0.15  # standard deviations, within which 12% of normal changes lie
BALANCED = 0.1  # standard deviations between the sides' means: the usual rule of thumb


@dataclass(eq=False)
class Adjustment:
    """One cross-fitting of all cells. It records what the user should be told."""

    panel: Panel
    controls: Sequence[str]
    categorical: Sequence[str]
    clip: float
    folds: Ints  # of the rows
    seed: tuple[int, int]
    n_jobs: int
    learners: Mapping[str, Learner] = field(default_factory=dict)
    #: (rows, cohorts) predictions. A row's entry belongs to the cell of that row's period and that cohort.
    supplied: Mapping[str, Floats] = field(default_factory=dict)
    indices: list[str] = field(default_factory=list)
    n_clipped: int = 0
    n_too_small: int = 0
    imbalance: float = 0.0  # summed over the treated rows' weights

    predictions: ClassVar[tuple[str, ...]] = NUISANCES  # that may be supplied

    @staticmethod
    def deal(panel: Panel, n_folds: int, seed: int, repeat: int) -> Ints:
        """Each row's fold, with clusters kept whole and each cohort spread evenly."""
        rng, design = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(repeat,))), panel.design
        n_folds = min(n_folds, design.n_units)
        return draw_folds(len(design), n_folds, rng, design.clusters, panel.adoption)[panel.units]

    @property
    def design(self) -> Design:
        """Of the lines that the contrasts refer to, which in a panel are the units."""
        return self.panel.design

    @property
    def owners(self) -> Ints | None:
        """Each line's unit, if they differ."""
        return None

    @cached_property
    def _features(self) -> tuple[Floats, Bools]:
        """(rows, k): the controls and learned indices, and which of them are quantities."""
        panel, frame = self.panel, self.panel.sample.frame
        if not self.controls:
            return np.empty((len(frame), 0)), np.empty(0, bool)
        plain = Features(frame, self.controls, self.categorical).complete
        first = Features(frame.take(panel.first_rows), self.controls, self.categorical)
        indices, self.indices = learn_indices(
            panel, first, self.folds[panel.first_rows], self.seed, self.n_jobs
        )
        return beside(plain, indices[panel.units])

    def contrasts(self, cells: Sequence[Cell]) -> tuple[Contrast, ...]:
        cohorts = sorted({cell.cohort for cell in cells})
        return tuple(self._contrast(cell, cohorts.index(cell.cohort)) for cell in cells)

    def _contrast(self, cell: Cell, column: int) -> Contrast:
        outcome = self.panel.outcome
        return self._adjusted(cell, outcome[cell.rows] - outcome[cell.base_rows], column, NUISANCES)

    def _adjusted(
        self, cell: Cell, change: Floats, column: int, keys: Sequence[str], exact: Bools | None = None
    ) -> Contrast:
        """`keys` name the two supplied predictions. The `exact` comparison units keep their residuals."""
        panel, compared = self.panel, ~cell.treated
        weights = panel.sample.weights[cell.rows]
        expected = self._given(
            Nuisance("outcome", change, compared, "comparison units"), cell, column, keys[0]
        )
        chance = self._given(
            Nuisance("treatment", cell.treated.astype(np.float64), None, "units"), cell, column, keys[1]
        )
        features = nothing = np.empty((len(change), 0))
        if expected is None or chance is None:
            features, curved = self._features
            features = standardized(features[cell.earlier_rows], curved, int(compared.sum()))
        if chance is None:
            odds = logit_odds(features, cell.treated, weights) if features.size else np.ones(len(change))
            odds = np.minimum(odds, (1 - self.clip) / self.clip)
        else:
            self.n_clipped += int((chance > 1 - self.clip).sum())
            odds = 1 / (1 / np.clip(chance, 1e-9, 1 - self.clip) - 1)
        regression = regress(features, compared, (weights * odds)[compared])
        shares = regression.balanced(weights) if chance is None else regression.shares
        size = weights[cell.treated].sum()
        self.imbalance += size * regression.imbalance(weights) * (cell.period >= cell.cohort)
        if expected is None:
            expected = regression.predict(change)
        else:  # predictions made out of fold have no leverage, but their mean residual has
            regression = regress(nothing, compared, regression.shares)
        residuals = change - expected
        residuals -= shares @ residuals[compared]
        assert panel.sample.clusters is not None
        gains = regression.gains(panel.sample.clusters[cell.rows[compared]])
        gains = gains if exact is None else np.where(exact, 1.0, gains)
        return Contrast(
            cell.cohort,
            cell.period,
            cell.dated,
            cell.units[cell.treated],
            weights[cell.treated],
            residuals[cell.treated],
            cell.units[compared],
            size * regression.shares,
            size * shares,
            residuals[compared] * gains,
            not gains.any(),
            _is_sparse(change, cell.treated, self._event_holders[cell.rows]),
        )

    @property
    def _event_holders(self) -> Ints:
        """For each row, what a rare event befalls as a whole."""
        return self.panel.sample.design.units

    def _given(self, nuisance: Nuisance, cell: Cell, column: int, key: str) -> Floats | None:
        """The user's predictions, or those of the user's learner; None leaves it to the default."""
        name, sample = nuisance.name, self.panel.sample
        if key in self.supplied:
            values = self.supplied[key][cell.rows, column]
            if not np.isfinite(values).all():
                cohort, period = (self.panel.periods[at] for at in (cell.cohort, cell.period))
                raise InputError(
                    f"predictions[{key!r}] has NaN or infinite values for cohort {cohort!r} in period "
                    f"{period!r}; fill them in for the cohort and its comparison units."
                )
            return values
        if name not in self.learners:
            return None
        folds = self.folds[cell.rows]
        sides = [~cell.treated] if name == "outcome" else [~cell.treated, cell.treated]
        if any(side.sum() < LEAST_UNITS or np.ptp(folds[side]) == 0 for side in sides):
            self.n_too_small += 1
            return None
        assert sample.clusters is not None
        return cross_fit(
            [nuisance],
            {name: cast(Learner, _OnRows(self.learners[name], cell.earlier_rows))},
            np.unique(folds, return_inverse=True)[1],
            sample.weights[cell.rows] if np.ptp(sample.weights) > 0 else None,
            sample.clusters[cell.rows],
            (*self.seed, cell.cohort, cell.period),
            self.n_jobs,
        )[name]

    def describe(self, name: str) -> str:
        """How a nuisance was estimated; empty if there was nothing to adjust for."""
        if name in self.supplied:
            return "supplied"
        if name in self.learners:
            return f"{self.learners[name].name}, cross-fitted in each comparison"
        learned = f" and learned indices ({', '.join(self.indices)})" * bool(self.indices)
        method = "regression" if name == "outcome" else "logit"
        return f"{method} on the controls{learned}" * bool(self.controls)

    def _levers(self, contrasts: Sequence[Contrast]) -> Floats:
        """Each comparison unit's weight in the overall effect."""
        after = [each for each in contrasts if each.period >= each.cohort]
        return np.asarray(
            sum(np.bincount(each.compared, each.levers, len(self.panel.grid)) for each in after)
        )

    def cautions(self, contrasts: Sequence[Contrast]) -> list[str]:
        totals = self._levers(contrasts)
        negative = -np.minimum(totals, 0).sum() / np.sum(totals)
        gap = self.imbalance / np.sum(totals)
        found = {
            f"Poor overlap: to resemble the treated, comparison units get negative weights that sum to "
            f"{negative:.0%}. The estimate extrapolates from their regression.": negative > EXTRAPOLATED,
            f"Poor overlap: {self.n_clipped:,} probabilities of being in a cohort exceed {1 - self.clip:g} "
            "and were clipped. The estimate leans on the outcome's learner there.": self.n_clipped,
            f"The adjustment leaves a gap of {gap:.2f} standard deviations in a control, on average, so bias "
            "may remain. The comparison units are too few for the controls, or none of them is like some "
            "treated units.": gap > BALANCED,
        }
        stood_in = (
            f"{self.n_too_small:,} nuisances had under {LEAST_UNITS} units on one side, or all in one fold, "
            "so the default adjustment stood in for the learner."
        )
        doubts = [Caution("overlap", message) for message, applies in found.items() if applies]
        return [*doubts, *[stood_in] * bool(self.n_too_small)]


def beside(plain: Floats, indices: Floats) -> tuple[Floats, Bools]:
    """The controls and indices together, and which of them may be squared."""
    curved = [len(np.unique(column)) > 2 for column in plain.T] + [False] * indices.shape[1]
    return np.hstack([plain, indices]), np.array(curved, bool)


def _is_sparse(change: Floats, treated: Bools, clusters: Ints) -> bool:
    apart = change - np.where(treated, np.median(change[treated]), np.median(change[~treated]))
    moved = np.mean(np.abs(apart) > STILL * apart.std())
    return bool(
        moved < 0.5
        and moved * min(len(np.unique(clusters[side])) for side in (treated, ~treated)) < ENOUGH_EVENTS
    )


class _OnRows:
    """A learner prepared on the whole panel, which sees only one row for each unit of a cell."""

    def __init__(self, learner: Learner, rows: Ints) -> None:
        self._learner, self._rows = learner, rows

    def __getattr__(self, name: str) -> Any:
        return getattr(self._learner, name)

    def fit_predict(
        self, target: Floats, train: Ints, test: Ints, weights: Floats | None, clusters: Ints, seed: int
    ) -> Floats:
        def spread(values: np.ndarray) -> np.ndarray:
            whole = np.zeros(self._rows.max() + 1, values.dtype)
            whole[self._rows] = values
            return whole

        weights = None if weights is None else spread(weights)
        return self._learner.fit_predict(
            spread(target), self._rows[train], self._rows[test], weights, spread(clusters), seed
        )
