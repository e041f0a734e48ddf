"""Repeated cross-sections, in which nobody's change is seen.

A treated row's untreated outcome is its cohort's mean in the base period, plus the comparison's mean now,
less the comparison's mean then. Each of the three is estimated doubly robustly for people like the treated
rows, so the mix of people may change between periods.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design
from momentforest.learners.features import Features
from momentforest.learners.folds import draw_folds
from momentforest.moments.did.adjustment import NUISANCES, Adjustment, beside
from momentforest.moments.did.cells import Cell
from momentforest.moments.did.contrasts import Contrast
from momentforest.moments.did.indices import first_reaction, learn
from momentforest.moments.did.panel import Panel

#: Supplied predictions of the three means, in the order above.
MEANS = ("cohort_before", "outcome", "outcome_before")
_SIGNS = (1.0, 1.0, -1.0)


@dataclass(eq=False)
class RepeatedAdjustment(Adjustment):
    """Adjusts rows, and sums them into lines: the rows that share a unit and their clusters."""

    predictions: ClassVar[tuple[str, ...]] = (*NUISANCES, "outcome_before", "cohort_before")

    def __post_init__(self) -> None:
        self._row_levers = np.zeros(len(self.panel.sample))

    @staticmethod
    def deal(panel: Panel, n_folds: int, seed: int, repeat: int) -> Ints:
        rng, design = (
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(repeat,))),
            panel.sample.design,
        )
        strata = panel.adoption[panel.units] * panel.n_periods + panel.times
        return draw_folds(len(design), min(n_folds, design.n_units), rng, design.clusters, strata)

    @cached_property
    def _lines(self) -> tuple[Ints, Ints]:
        """Each line's first row, and each row's line."""
        design, lines = self.panel.sample.design, self.panel.units
        for codes in (design.clusters, design.crossing):
            if codes is not None:
                _, first, lines = np.unique(
                    lines * len(lines) + codes, return_index=True, return_inverse=True
                )
        return first, lines

    @property
    def design(self) -> Design:
        first = self._lines[0]
        return replace(self.panel.sample.design.take(first), weights=np.ones(len(first)))

    @property
    def owners(self) -> Ints:
        return self.panel.units[self._lines[0]]

    @property
    def _event_holders(self) -> Ints:
        return np.arange(len(self.panel.sample))

    @cached_property
    def _controls(self) -> Features | None:
        return Features(self.panel.sample.frame, self.controls, self.categorical) if self.controls else None

    @cached_property
    def _outcome(self) -> Floats:
        """Less the units' own levels, unless the user's predictions are of the outcome as it is."""
        panel = self.panel
        if any(name in self.supplied for name in MEANS):
            return panel.outcome
        plain = np.empty((len(panel.sample), 0)) if self._controls is None else self._controls.complete
        return panel.outcome - unit_levels(panel, plain)[panel.units]

    @cached_property
    def _features(self) -> tuple[Floats, Bools]:
        panel, weights = self.panel, self.panel.sample.weights
        if self._controls is None:
            return np.empty((len(weights), 0)), np.empty(0, bool)
        untreated, early = panel.untreated[panel.units, panel.times], panel.times < first_reaction(panel)
        totals, sizes = (
            np.bincount(panel.times, weights * untreated * each) for each in (self._outcome, 1.0)
        )
        apart = self._outcome - (totals / np.where(sizes > 0, sizes, 1))[panel.times]
        targets = {
            "early outcome": (apart, untreated & early),
            "late outcome": (apart, untreated & ~early),
            "adoption": (panel.adoption[panel.units].astype(np.float64), panel.onset[panel.units] > 0),
        }
        indices, self.indices = learn(
            targets, self._controls, self.folds, weights, panel.sample.clusters, self.seed, self.n_jobs
        )
        return beside(self._controls.complete, indices)

    def contrasts(self, cells: Sequence[Cell]) -> tuple[Contrast, ...]:
        return tuple(map(self.merged, self.by_row(cells)))

    def by_row(self, cells: Sequence[Cell]) -> Iterator[Contrast]:
        """Each cell with rows for its units. The three samples are its comparison, with signed noise."""
        panel, cohorts = self.panel, sorted({cell.cohort for cell in cells})
        in_period = [np.flatnonzero(panel.times == period) for period in range(panel.n_periods)]
        for cell in cells:
            side = np.full(len(panel.grid), -1)
            side[cell.units] = cell.treated
            target, *samples = (
                in_period[period][side[panel.units[in_period[period]]] == arm]
                for arm in (1, 0)
                for period in (cell.period, cell.base)
            )
            parts = [
                self._against(cell, target, rows, cohorts.index(cell.cohort), name)
                for rows, name in zip(samples, MEANS, strict=True)
            ]
            yield replace(
                parts[0],
                effects=np.dot(_SIGNS, [each.effects for each in parts]),
                compared=np.concatenate(samples),
                odds=np.concatenate([each.odds for each in parts]) / 3,
                levers=np.concatenate([each.levers for each in parts]) / 3,
                noise=3
                * np.concatenate([sign * each.noise for sign, each in zip(_SIGNS, parts, strict=True)]),
                alone=any(each.alone for each in parts),
                sparse=any(each.sparse for each in parts),
            )

    def _against(self, cell: Cell, target: Ints, sample: Ints, column: int, name: str) -> Contrast:
        """The target rows' outcomes, less those of people like them in one sample."""
        rows, clusters, own = np.r_[target, sample], self.panel.sample.design.units, name == MEANS[0]
        pair = cell._replace(
            units=rows, treated=np.arange(len(rows)) < len(target), rows=rows, base_rows=rows
        )
        # What a cluster's earlier rows lose to the cohort's mean, its treated rows gain.
        exact = np.isin(clusters[sample], clusters[target]) if own else None
        found = self._adjusted(pair, self._outcome[rows], column, (name, "" if own else "treatment"), exact)
        self._row_levers[sample] += found.levers * (cell.period >= cell.cohort)
        return found

    def _levers(self, contrasts: Sequence[Contrast]) -> Floats:
        return self._row_levers

    def merged(self, cell: Contrast) -> Contrast:
        """With lines for its rows. A line with earlier and treated rows has its change, as in a panel."""
        lines = self._lines[1]
        treated, at = np.unique(lines[cell.treated], return_inverse=True)
        weights, totals = np.bincount(at, cell.weights), np.bincount(at, cell.weights * cell.effects)
        others, parts = lines[cell.compared], cell.levers * cell.noise
        own = np.isin(others, treated)
        earlier = np.bincount(np.searchsorted(treated, others[own]), parts[own], len(treated))
        compared, at = np.unique(others[~own], return_inverse=True)
        odds, levers, noise = (np.bincount(at, each[~own]) for each in (cell.odds, cell.levers, parts))
        scale = weights.sum() / odds.sum()
        return replace(
            cell,
            treated=treated,
            weights=weights.astype(np.float64),
            effects=(totals - earlier) / weights + earlier.sum() / weights.sum(),
            compared=compared,
            odds=scale * odds,
            levers=scale * levers,
            noise=noise / (scale * levers),
            n_rows=len(cell.treated),
        )


def unit_levels(panel: Panel, controls: Floats) -> Floats:
    """The units' effects in a regression of the untreated rows, with an intercept and slopes for each period.

    Left in the outcome, they would pass for a change wherever the units' shares of the sample change.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsmr

    rows, n_units = np.flatnonzero(panel.untreated[panel.units, panel.times]), len(panel.grid)
    root, outcome, k = np.sqrt(panel.sample.weights[rows]), panel.outcome[rows], controls.shape[1] + 1
    values = (
        np.column_stack([np.ones((len(rows), 2)), controls[rows] - controls[rows].mean(axis=0)])
        * root[:, None]
    )
    places = np.column_stack(
        [panel.units[rows], n_units + k * panel.times[rows, None] + np.arange(k)]
    ).ravel()
    sizes = np.sqrt(np.bincount(places, values.ravel() ** 2, n_units + k * panel.n_periods))
    sizes[sizes == 0] = 1.0
    starts = np.arange(len(rows) + 1) * (k + 1)
    matrix = csr_array((values.ravel() / sizes[places], places, starts), (len(rows), len(sizes)))
    found = lsmr(matrix, root * (outcome - outcome.mean()), atol=1e-13, btol=1e-13, maxiter=2000)[0]
    return np.asarray(found / sizes)[:n_units]
