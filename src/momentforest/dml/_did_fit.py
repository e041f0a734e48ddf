"""The results of difference-in-differences."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import summarize
from momentforest.core.errors import InputError, check_choice
from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design
from momentforest.dml._fit import CrossFitted, DMLFit
from momentforest.inference.linear import RatioScores
from momentforest.inference.solution import Solution
from momentforest.inference.variance import describe_clusters, describe_freedom
from momentforest.moments.did.contrasts import Contrast, mean_effects
from momentforest.moments.did.panel import qualifying
from momentforest.moments.did.weightings import WEIGHTINGS
from momentforest.resampling import Scheme
from momentforest.resampling.intervals import p_value, standardize

Key = Callable[[Contrast], tuple[int, ...] | None]


@dataclass(frozen=True, eq=False)
class EventStudy(Solution):
    """Mean effects by periods since adoption. `bootstrap().tidy(simultaneous=True)` gives a band for all."""

    anticipation: int = 0  # the reference is event time −1 − anticipation

    @property
    @one_blas_thread
    def covariance(self) -> Floats:
        """Of the estimates, in the order of `tidy`. Its diagonal is `se` squared, and NaN where that is.

        The correlations are those of the clusters' influences, which the bootstrap also draws from.
        """
        influences = np.hstack([cast(RatioScores, each).psi for each in self._solvable])
        sizes = np.linalg.norm(influences, axis=1)
        scaled = influences * (self.se / np.where(sizes > 0, sizes, np.inf))[:, None]
        covariance = scaled @ scaled.T
        np.fill_diagonal(covariance, self.se**2)
        return covariance

    def pretrend_test(
        self, scheme: str | Scheme = "efron", n_draws: int = 2000, seed: int = 0
    ) -> pd.DataFrame:
        """Test that effects before adoption and anticipation are zero: `term`, `statistic` and `p_value`.

        The statistic is their largest |t|, each put on the normal scale by its own degrees of freedom. The
        bootstrap gives its law. Unlike a Wald test, this keeps its size with many periods and few units.
        """
        from scipy.special import ndtri

        assert self.labels is not None and self.freedom is not None
        before = (self.labels["event_time"].to_numpy() < -self.anticipation) & ~np.isnan(self.se)
        if not before.any():
            raise InputError(
                "There is no pre-trend to test. It needs two periods before adoption, and two treated and "
                "two comparison units seen in both."
            )
        statistic = -ndtri(p_value(self.estimate, self.se, self.freedom)[before].min() / 2)
        draws = self.bootstrap(scheme, n_draws, seed=seed).deviations[:, before]
        largest = np.abs(standardize(draws, draws.std(axis=0))).max(axis=1)
        share = (1 + (largest >= statistic).sum()) / (1 + n_draws)
        return pd.DataFrame({"term": self.labels["term"][:1], "statistic": statistic, "p_value": share})

    def summary(self) -> str:
        """The effects, as text."""
        title = "Effects by periods since adoption, with 95% intervals"
        return summarize(title, facts={}, table=self.tidy(), notes=self.notes)


@DMLFit.register  # programs may tell a result of `DML.fit` by that class
@dataclass(frozen=True, eq=False, kw_only=True)
class DiDFit(CrossFitted):
    """The mean effect over treated units and periods, with the comparisons that it averages.

    Attributes
    ----------
    periods : tuple
        The panel's periods, in order.
    """

    periods: tuple[Any, ...]
    _contrasts: tuple[tuple[Contrast, ...], ...]  # for each cross-fitting
    _design: Design  # of the lines that they refer to, which in a panel are the units
    _owners: Ints | None  # each line's unit, in repeated cross-sections
    _methods: dict[str, str]  # how each nuisance was estimated

    def event_study(self) -> EventStudy:
        """The mean effect at each `event_time`: 0 is the period of adoption, and −1 is the reference.

        Effects before adoption are zero if trends are parallel. `n` counts the treated units behind each.
        With `anticipation`, the reference lies that many periods earlier.
        """
        means = self._means(lambda each: (each.period - each.cohort,), "event_time")
        return EventStudy(**vars(means), anticipation=self.dml.score.anticipation)

    def group_time(self) -> Solution:
        """The effect on each `cohort`, which is named by its period of adoption, in each `period`."""
        return self._means(lambda each: (each.cohort, each.period), "cohort", "period")

    def by_cohort(self) -> Solution:
        """Each cohort's mean effect over its treated periods."""
        return self._means(lambda each: (each.cohort,) if each.period >= each.cohort else None, "cohort")

    def by_period(self) -> Solution:
        """The mean effect over the rows that are treated in each `period`."""
        return self._means(
            lambda each: (each.period,) if each.period >= each.cohort else None, "period", dated=False
        )

    @one_blas_thread
    def overall(self, weighting: str = "rows") -> Solution:
        """One mean of the effects from adoption on. Its variance counts the chance in the weights.

        Parameters
        ----------
        weighting : {"rows", "cohorts", "event_times"}
            "rows" is the fit's own estimate, in which early adopters count for more periods. "cohorts"
            averages `by_cohort` by the cohorts' sizes. "event_times" is the plain mean of the event study.
        """
        check_choice("weighting", weighting, list(WEIGHTINGS))
        dated, weigh = weighting != "rows", WEIGHTINGS[weighting]
        (after,) = self._members(lambda each: () if each.period >= each.cohort else None, dated).values()
        repeats = [[weigh([cells[at] for at in after], self._design)] for cells in self._contrasts]
        return self._noted(mean_effects(repeats, self._design, self.terms), dated, weighting == "event_times")

    def _members(self, key: Key, dated: bool) -> dict[tuple[int, ...], list[int]]:
        """The cells that share each key. Those whose key is None are left out, as are any not `dated`."""
        found = defaultdict(list)
        for at, each in enumerate(self._contrasts[0]):
            if (each.dated or not dated) and (own := key(each)) is not None:
                found[own].append(at)
        if not found:
            raise InputError(
                "No treated unit is seen in the period just before its first treated one, so the dates of "
                "adoption are unknown. Add those rows with their treatment; the outcome may be missing."
            )
        return dict(sorted(found.items()))

    @one_blas_thread
    def _means(self, key: Key, *names: str, dated: bool = True) -> Solution:
        """The mean effect for each key, whose parts are called `names`."""
        found = self._members(key, dated)
        repeats = [[[cells[at] for at in each] for each in found.values()] for cells in self._contrasts]
        labels = pd.DataFrame(list(found), columns=list(names))
        for name in {"cohort", "period"}.intersection(names):
            labels[name] = [self.periods[at] for at in labels[name]]
        labels.insert(0, "term", self.terms[0])
        labels["n"] = [self._n_treated(each) for each in repeats[0]]
        return self._noted(mean_effects(repeats, self._design, labels), dated, "event_time" in names)

    def _noted(self, solution: Solution, dated: bool, event_time: bool) -> Solution:
        """With what it inherits. How few units carry a mean is judged for each anew."""
        doubts = [each for each in self.cautions if each.kind != "few_units"]
        notes = (*qualifying(self.notes, event_time), *doubts, *solution.notes)
        if dated and (n_undated := self._n_treated([each for each in self._contrasts[0] if not each.dated])):
            note = (
                f"A gap hides when {n_undated:,} of the treated units adopted. They count in the overall "
                "effect, but not here."
            )
            notes = (note, *notes)
        return replace(solution, notes=notes)

    def _n_treated(self, cells: list[Contrast]) -> int:
        lines = np.concatenate([np.empty(0, np.int64), *(each.treated for each in cells)])
        return len(np.unique(lines if self._owners is None else self._owners[lines]))

    def facts(self) -> dict[str, str]:
        """The panel and the comparison, as labelled lines."""
        model, after = self.dml.score, [each for each in self._contrasts[0] if each.period >= each.cohort]
        dropped = ", ".join(f"{count:,} with {reason}" for reason, count in self.dropped.items())
        n_cohorts = len({each.cohort for each in after})
        assert self.n_clusters is not None
        n_units = len(self._design) if self._owners is None else int(self._owners.max()) + 1
        clusters = describe_clusters(self.n_clusters, self.n_crossing)
        units = f"{n_units:,} units in {clusters}"
        if model.repeated:
            units = f"repeated cross-sections of {n_units:,} units, " + (
                "with independent rows" if self.n_clusters == self.n_used else f"in {clusters}"
            )
        n_adopters = self._n_treated(after)
        n_treated = sum(each.n_rows or len(each.treated) for each in after)
        facts = {
            "Rows": f"{self.n_used:,}{', weighted' * self.weighted}"
            + f" (dropped {dropped})" * bool(dropped),
            "Panel": f"{units}, {len(self.periods):,} periods from {self.periods[0]} to {self.periods[-1]}",
            "Treated": f"{n_treated:,} rows of {n_adopters:,} unit{'s' * (n_adopters > 1)}, "
            f"in {n_cohorts:,} cohort{'s' * (n_cohorts > 1)}"
            + f", to a horizon of {model.horizon}"
            * bool(model.horizon),
            "Compared with": f"units {model.comparison.replace('_', ' ')}"
            + f", allowing for {model.anticipation} period{'s' * (model.anticipation > 1)} of anticipation"
            * bool(model.anticipation),
        }
        facts |= {f"Nuisance {name}": method for name, method in self._methods.items() if method}
        if freedom := describe_freedom(self.freedom):
            facts["Intervals"] = f"95%{freedom}"
        return facts
