"""The results of difference-in-differences."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.display import summarize
from momentforest.core.errors import InputError
from momentforest.data.design import Design
from momentforest.dml._fit import CrossFitted, DMLFit
from momentforest.inference.solution import Solution
from momentforest.inference.variance import describe_clusters, describe_freedom
from momentforest.moments.did.contrasts import Contrast, mean_effects
from momentforest.moments.did.panel import qualifying
from momentforest.resampling import Scheme
from momentforest.resampling.intervals import p_value, standardize


@dataclass(frozen=True, eq=False)
class EventStudy(Solution):
    """Mean effects by periods since adoption. `bootstrap().tidy(simultaneous=True)` gives a band for all."""

    def pretrend_test(
        self, scheme: str | Scheme = "efron", n_draws: int = 2000, seed: int = 0
    ) -> pd.DataFrame:
        """Test that all effects before adoption are zero: `term`, `statistic` and `p_value`.

        The statistic is their largest |t|, each put on the normal scale by its own degrees of freedom. The
        bootstrap gives its law. Unlike a Wald test, this keeps its size with many periods and few units.
        """
        from scipy.special import ndtri

        assert self.labels is not None and self.freedom is not None
        before = (self.labels["event_time"].to_numpy() < 0) & ~np.isnan(self.se)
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
    _design: Design  # of the units
    _methods: dict[str, str]  # how each nuisance was estimated

    def event_study(self) -> EventStudy:
        """The mean effect at each `event_time`: 0 is the period of adoption, and −1 is the reference.

        Effects before adoption are zero if trends are parallel. `n` counts the treated units behind each.
        """
        return EventStudy(**vars(self._means(lambda each: (each.period - each.cohort,), "event_time")))

    def group_time(self) -> Solution:
        """The effect on each `cohort`, which is named by its period of adoption, in each `period`."""
        return self._means(lambda each: (each.cohort, each.period), "cohort", "period")

    def by_cohort(self) -> Solution:
        """Each cohort's mean effect over its treated periods."""
        return self._means(lambda each: (each.cohort,) if each.period >= each.cohort else None, "cohort")

    @one_blas_thread
    def _means(self, key: Callable[[Contrast], tuple[Hashable, ...] | None], *names: str) -> Solution:
        """The mean effect of the cells that share a key. Cells whose key is None are left out."""
        cells, found = self._contrasts[0], defaultdict(list)
        for at, each in enumerate(cells):
            if each.dated and (own := key(each)) is not None:
                found[own].append(at)
        if not found:
            raise InputError(
                "No treated unit is seen in the period just before its first treated one, so the dates of "
                "adoption are unknown. Add those rows with their treatment; the outcome may be missing."
            )
        keys = sorted(found)
        members, labels = [found[each] for each in keys], pd.DataFrame(keys, columns=list(names))
        for name in {"cohort", "period"}.intersection(names):
            labels[name] = [self.periods[at] for at in labels[name]]
        labels.insert(0, "term", self.terms[0])
        labels["n"] = [self._n_treated([cells[at] for at in each]) for each in members]
        solution = mean_effects(self._contrasts, members, self._design, labels)
        solution = replace(solution, notes=(*qualifying(self.notes, "event_time" in names), *solution.notes))
        if n_undated := self._n_treated([each for each in cells if not each.dated]):
            note = (
                f"A gap hides when {n_undated:,} of the treated units adopted. They count in the overall "
                "effect, but not here."
            )
            return replace(solution, notes=(note, *solution.notes))
        return solution

    @staticmethod
    def _n_treated(cells: list[Contrast]) -> int:
        return len(np.unique(np.concatenate([each.treated for each in cells]))) if cells else 0

    def facts(self) -> dict[str, str]:
        """The panel and the comparison, as labelled lines."""
        model, after = self.dml.score, [each for each in self._contrasts[0] if each.period >= each.cohort]
        dropped = ", ".join(f"{count:,} with {reason}" for reason, count in self.dropped.items())
        n_cohorts = len({each.cohort for each in after})
        assert self.n_clusters is not None
        facts = {
            "Rows": f"{self.n_used:,}{', weighted' * self.weighted}"
            + f" (dropped {dropped})" * bool(dropped),
            "Panel": f"{len(self._design):,} units in {describe_clusters(self.n_clusters, self.n_crossing)}, "
            f"{len(self.periods):,} periods from {self.periods[0]} to {self.periods[-1]}",
            "Treated": f"{sum(len(each.treated) for each in after):,} rows of {self._n_treated(after):,} "
            f"units, in {n_cohorts:,} cohort{'s' * (n_cohorts > 1)}"
            + f", to a horizon of {model.horizon}"
            * bool(model.horizon),
            "Compared with": f"units {model.comparison.replace('_', ' ')}",
        }
        facts |= {f"Nuisance {name}": method for name, method in self._methods.items() if method}
        if freedom := describe_freedom(self.freedom):
            facts["Intervals"] = f"95%{freedom}"
        return facts
