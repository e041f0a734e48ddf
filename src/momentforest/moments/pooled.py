"""The result of fitting a model to all rows at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Floats
from momentforest.data.follow_up import FollowUp
from momentforest.data.synopsis import Synopsis, synopsis_of
from momentforest.inference.bootstrap import Bootstrap
from momentforest.inference.influence import Influence
from momentforest.inference.variance import cautions, describe_clusters, describe_freedom
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.estimate import Estimate
from momentforest.moments.lost.questions import LostOutcomes
from momentforest.resampling import Scheme
from momentforest.resampling.intervals import wald_table
from momentforest.storage.saving import Saveable

#: Below this a nonlinear fit warns. A logit's interval covered 90% with 12 simulated clusters.
NONLINEAR_CLUSTERS = 20

#: A function of the estimates, which it receives by term.
Derived = Callable[[Mapping[str, float]], float]


@dataclass(frozen=True, eq=False)
class PooledFit(Saveable, Printable, LostOutcomes):
    """A model's estimate on all rows, with robust or clustered standard errors.

    Attributes
    ----------
    terms : tuple of str
    estimates, covariance : ndarray
        In the order of `terms`.
    n, n_given, n_clusters : int
        Observations used, rows given, and clusters (None without them). With counts, `n` is their sum.
    n_crossing : int or None
        With two-way clusters, the number in the dimension that has more.
    freedom : ndarray
        Each term's degrees of freedom for its t interval; infinite for a normal interval.
    dropped : dict
        How many rows were left out, by reason.
    first_stage_f : float
        The robust first-stage F of an instrumented model, else NaN.
    j_statistic, j_freedom, j_p_value
        Hansen's test of an over-identified model; NaN, 0 and NaN for another.
    notes, details
        Choices made from the data, such as a bandwidth, as sentences and as values.
    """

    description: str
    terms: tuple[str, ...]
    estimates: Floats
    covariance: Floats
    n: int
    n_given: int
    n_clusters: int | None
    dropped: dict[str, int]
    first_stage_f: float
    j_statistic: float
    j_freedom: int
    notes: tuple[str, ...]
    details: dict[str, Any]
    freedom: Floats | None = None
    n_crossing: int | None = None
    _synopsis: Synopsis | None = None
    _influence: Influence | None = None
    _follow_up: FollowUp | None = field(default=None, kw_only=True)

    @classmethod
    def _of(
        cls, description: str, equations: Equations, estimate: Estimate, synopsis: Synopsis
    ) -> "PooledFit":
        assert estimate.variance is not None and estimate.influence is not None
        sample, design = equations.sample, equations.sample.design
        arms = equations.arms if isinstance(equations, LinearEquations) else None
        warnings = cautions(equations.terms, estimate.se, estimate.variance.support, design, arms)
        if (
            not isinstance(equations, LinearEquations)
            and design.n_units < NONLINEAR_CLUSTERS
            and design.groups is not None
        ):
            warnings.append(
                f"With only {design.n_units} clusters, the correction for few clusters is approximate in a "
                "nonlinear model, and the intervals may be too short."
            )
        for message in warnings:
            warn(message)
        return cls(
            description=description,
            terms=equations.terms,
            estimates=estimate.targets,
            covariance=estimate.variance.covariance,
            n=estimate.n,
            n_given=sample.n_given,
            n_clusters=None if design.groups is None else design.n_units,
            dropped=sample.dropped,
            first_stage_f=estimate.first_stage_f,
            j_statistic=estimate.j_statistic,
            j_freedom=estimate.j_freedom,
            notes=(*equations.notes, *weighting_note(equations), *warnings),
            details=equations.details,
            freedom=estimate.freedom,
            n_crossing=None if design.crossing is None else int(design.crossing.max()) + 1,
            _synopsis=synopsis,
            _influence=Influence.of(estimate.influence, design),
        )

    @property
    def j_p_value(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.j_freedom, self.j_statistic)) if self.j_freedom else np.nan

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One line per term: estimate, se, the t or normal interval (lower, upper) and p_value."""
        se = np.sqrt(np.maximum(np.diag(self.covariance), 0.0))
        return wald_table(self.terms, self.estimates, se, level, self.freedom)

    def bootstrap(
        self, scheme: str | Scheme = "efron", n_draws: int = 2000, seed: int = 0, n_jobs: int = -1
    ) -> Bootstrap:
        """Reweight each row's or cluster's influence on the estimates; nothing is fitted again.

        The arguments are those of a DML fit's `bootstrap`. Use it for statements about all terms at once.
        """
        if self._influence is None:
            raise InputError(
                "This fit keeps no row's influence, which a bootstrap needs. Use the result of the model's "
                "own `fit`, not a forest's, a derived one or one from an earlier version. Fit an RDD with "
                "inference='conventional', and a DiD by DML."
            )
        se = self.tidy()["se"].to_numpy()
        solution = self._influence.solution(self.terms, self.estimates, se, self.freedom, self.notes)
        return replace(solution.bootstrap(scheme, n_draws, False, seed, n_jobs), _synopsis=synopsis_of(self))

    def derive(self, **functions: Derived) -> "PooledFit":
        """Functions of the parameters, with their covariance by the delta method.

        Each keyword names a new term, and its function receives the estimates by term:
        ``fit.derive(vsl=lambda b: -b["hazard"] / b["bonus"]).tidy()``.
        """
        estimates, covariance = delta_method(functions, self.terms, self.estimates, self.covariance)
        notes = (*self.notes, f"Derived from {listing(self.terms)} by the delta method.")
        known = ~np.isnan(np.diag(self.covariance))
        least = np.inf if self.freedom is None else self.freedom[known].min(initial=np.inf)
        return replace(
            self,
            terms=tuple(functions),
            estimates=estimates,
            covariance=covariance,
            notes=notes,
            freedom=np.full(len(functions), least),
            _synopsis=self._synopsis and replace(self._synopsis, means=None),
            _influence=None,
        )

    def _dropped_notes(self) -> list[str]:
        return [f"Dropped {count:,} rows with {reason}." for reason, count in self.dropped.items()]

    def summary(self, level: float = 0.95) -> str:
        """The model, the sample, the estimates and every note."""
        table, rows = self.tidy(level), self.n_given - sum(self.dropped.values())
        facts: dict[str, object] = {
            "Rows": f"{self.n:,} of {self.n_given:,}"
            if self.n == rows
            else f"{rows:,} of {self.n_given:,}, counting {self.n:,} observations",
            "Standard errors": "robust"
            if self.n_clusters is None
            else f"robust, {describe_clusters(self.n_clusters, self.n_crossing)}",
            "Intervals": f"{100 * level:g}%{describe_freedom(self.freedom)}",
        }
        if not np.isnan(self.first_stage_f):
            facts["First-stage F"] = self.first_stage_f
        if self.j_freedom:
            facts["Hansen's J"] = f"{self.j_statistic:.2f} on {self.j_freedom} df, p = {self.j_p_value:.3g}"
        return summarize(self.description, facts, table, [*self._dropped_notes(), *self.notes])


def weighting_note(equations: Equations, leaves: bool = False) -> tuple[str, ...]:
    """A sentence on which mean of the effects an adjusted estimate is, unless it is the plain one."""
    if not isinstance(equations, LinearEquations) or equations.kind not in ("treatment", "iv"):
        return ()
    controls, known = equations.controls, equations.sample.design.propensities is not None
    if controls is None or (known and not (leaves and controls.fixed_effects)):
        return ()
    subject = "Each leaf's estimate" if leaves else "The pooled estimate"
    varying = "instrument" if equations.kind == "iv" else "treatment"
    mixed = len(controls.fixed_effects) > 1 or equations.targets.shape[1] > 1
    return (
        f"{subject} is a regression coefficient: where effects differ, it is a mean weighted by the "
        f"{varying}'s variance given the controls and fixed effects, and need not be the average over rows"
        f"{' (some weights can be negative)' if mixed else ''}.",
    )


def evaluate(functions: Mapping[str, Derived], terms: tuple[str, ...], estimates: Floats) -> Floats:
    """Each function's value at (terms,) `estimates`."""
    if not functions:
        raise InputError("derive needs a named function, as in derive(ratio=lambda b: b['x'] / b['z']).")
    values = np.empty(len(functions))
    for position, (name, function) in enumerate(functions.items()):
        try:
            values[position] = function(dict(zip(terms, estimates, strict=True)))
        except Exception as error:
            raise InputError(
                f"The function for {name!r} failed with {type(error).__name__}: {error}. It receives the "
                f"estimates of {listing(terms)} by name, and must return one number."
            ) from error
    return values


def delta_method(
    functions: Mapping[str, Derived], terms: tuple[str, ...], estimates: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """The functions' values and covariance. Differences are taken on the scale of the standard errors."""
    se = np.sqrt(np.diag(covariance))
    unknown = np.isnan(se)
    se = np.where(unknown, np.abs(estimates) + 1e-4, se)
    with np.errstate(all="ignore"):
        values = evaluate(functions, terms, estimates)
        gradient = np.zeros((len(values), len(terms)))
        for position in np.flatnonzero(se):
            step = np.zeros(len(terms))
            step[position] = max(1e-5 * se[position], 1e-9 * abs(estimates[position]))
            above, below = estimates + step, estimates - step
            rise = evaluate(functions, terms, above) - evaluate(functions, terms, below)
            gradient[:, position] = rise / (above - below)[position]
    for name, value, slopes in zip(functions, values, gradient, strict=True):
        if not np.isfinite([value, *slopes]).all():
            raise InputError(
                f"The function for {name!r} is not finite at or near the estimates; check its domain."
            )
    derived, affected = gradient @ np.nan_to_num(covariance) @ gradient.T, gradient[:, unknown].any(axis=1)
    derived[affected] = derived[:, affected] = np.nan
    return values, derived
