"""Bounds on an effect, their intervals and its robustness value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.sensitivity._scales import BiasScores
from momentforest.core.display import Printable, format_value, summarize
from momentforest.core.errors import InputError, check_between, listing, warn
from momentforest.core.types import Floats
from momentforest.inference.solution import Solution
from momentforest.resampling.intervals import critical_value, wald_table
from momentforest.storage.saving import Saveable

UNBOUNDED = (
    "That control explains more of the treatment than is left unexplained, so a second one as strong could "
    "determine the treatment. Choose a weaker benchmark."
)
N_POINTS = 61  # along each side of the contours' grid


@dataclass(frozen=True, eq=False)
class Sensitivity(Saveable, Printable):
    """Bounds on effects under an omitted confounder of a given strength. It holds nothing of single rows.

    Attributes
    ----------
    outcome_share, treatment_share, rho, null : float
        As given to `sensitivity`.
    cautions, notes : tuple of str
        Warnings about the bounds, and the fit's own notes.
    """

    terms: tuple[str, ...]
    estimate: Floats
    se: Floats
    outcome_share: float
    treatment_share: float
    rho: float
    null: float
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    _freedom: Floats | None
    _estimates: Floats  # (cross-fittings, terms), as are the next two
    _sigma2: Floats
    _nu2: Floats
    _covariance: Floats  # (cross-fittings, terms, 2, 2)
    _benchmarks: pd.DataFrame | None

    def _shifted(self, shift: Floats) -> tuple[Floats, Floats]:
        """θ + shift·σν and its plain standard error, over all cross-fittings. `shift` is (..., terms)."""
        shift, covariance = shift[..., None, :], self._covariance
        each = self._estimates + shift * np.sqrt(self._sigma2 * self._nu2)
        variance = (
            covariance[..., 0, 0] + 2 * shift * covariance[..., 0, 1] + shift**2 * covariance[..., 1, 1]
        )
        middle = np.median(each, axis=-2)
        spread = np.maximum(variance, 0) + (each - middle[..., None, :]) ** 2
        return middle, np.sqrt(np.median(spread, axis=-2))

    def _end(self, shift: Floats, side: Floats | float, level: float | None) -> Floats:
        """The bound on the lower (−1) or upper (+1) side; with a `level`, the end of its interval."""
        finite = np.isfinite(shift)
        bound, se = self._shifted(np.where(finite, shift, 0.0) * side * np.ones(len(self.terms)))
        if level is not None:
            # The fit's own standard error also allows for leverage, few clusters and unequal folds.
            plain = self._shifted(np.zeros(len(self.terms)))[1]
            se = se * np.divide(self.se, plain, out=np.ones(len(plain)) + 0 * self.se, where=plain > 0)
            bound = bound + side * critical_value(level, self._freedom) * se
        return np.where(finite, bound, side * np.inf)

    def _strength(self, outcome_share: Any, treatment_share: Any) -> Floats:
        explained = self.rho**2 * np.asarray(outcome_share) * treatment_share
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(explained > 0, np.sqrt(explained / (1 - np.asarray(treatment_share))), 0.0)

    @property
    def _toward_null(self) -> Floats:
        return np.where(self.estimate >= self.null, -1.0, 1.0)

    def _robustness(self, level: float | None) -> Floats:
        """The least equal shares at which the bound, or its interval, reaches the null: by bisection."""
        side, low, high = self._toward_null, np.zeros(len(self.terms)), np.ones(len(self.terms))

        def beyond(shares: Floats) -> Floats:
            return side * (self._end(self._strength(shares, shares), side, level) - self.null)

        at_zero = beyond(low)
        for _ in range(50):
            middle = (low + high) / 2
            reached = beyond(middle) >= 0
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(np.isnan(at_zero), np.nan, np.where(at_zero >= 0, 0.0, high))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The fit's own table, with the bounds and the robustness value.

        Returns
        -------
        DataFrame
            `least` and `greatest` bound the effect, and `least_lower` to `greatest_upper` is an interval for
            that whole range. `robustness_value` is the share, of both outcome and treatment, at which a bound
            reaches `null`; at `robustness_interval` the interval does.
        """
        strength = self._strength(self.outcome_share, self.treatment_share)
        return wald_table(self.terms, self.estimate, self.se, level, self._freedom).assign(
            least=self._end(strength, -1, None),
            greatest=self._end(strength, 1, None),
            least_lower=self._end(strength, -1, level),
            greatest_upper=self._end(strength, 1, level),
            robustness_value=self._robustness(None),
            robustness_interval=self._robustness(level),
        )

    def benchmarks(self, level: float = 0.95) -> pd.DataFrame:
        """For each named control and term: its strength, and the bounds if a confounder were as strong.

        Returns
        -------
        DataFrame
            `benchmark`, `term`, the `change` in the estimate when it is left out, the `outcome_share`,
            `treatment_share` and `rho` that this shows, and the bounds at those shares and the `rho` given.
        """
        if self._benchmarks is None:
            raise InputError("No benchmark was asked for; use sensitivity(benchmark=[...]).")
        table = self._benchmarks
        strength = self._strength(table["outcome_share"].to_numpy(), table["treatment_share"].to_numpy())
        strength = strength.reshape(-1, len(self.terms))
        return table.assign(
            least=self._end(strength, -1, None).ravel(),
            greatest=self._end(strength, 1, None).ravel(),
            least_lower=self._end(strength, -1, level).ravel(),
            greatest_upper=self._end(strength, 1, level).ravel(),
        )

    def contours(self, level: float | None = None) -> pd.DataFrame:
        """The `bound` on the side of `null` over a grid of both shares; with a `level`, its interval's end.

        The grid reaches past the shares given, the benchmarks and the robustness values.
        """
        tables, marks = [], self.marks()
        for position, reach in enumerate(np.nan_to_num(self._robustness(level))):
            own = marks.loc[marks["term"] == self.terms[position], ["outcome_share", "treatment_share"]]
            furthest = max(reach, own.to_numpy().max(), 0.01)
            shares = np.linspace(0, min(1.4 * furthest, 0.95), N_POINTS)
            outcome, treatment = np.repeat(shares, N_POINTS), np.tile(shares, N_POINTS)
            bound = self._end(self._strength(outcome, treatment)[:, None], self._toward_null, level)
            columns = {"outcome_share": outcome, "treatment_share": treatment, "bound": bound[:, position]}
            tables.append(pd.DataFrame({"term": self.terms[position], **columns}))
        return pd.concat(tables, ignore_index=True)

    def marks(self) -> pd.DataFrame:
        """The points that the contour plot marks: the shares given, with no label, then the benchmarks."""
        shares = {"outcome_share": self.outcome_share, "treatment_share": self.treatment_share}
        given = pd.DataFrame({"benchmark": "", "term": self.terms, **shares})
        if self._benchmarks is None:
            return given
        return pd.concat([given, self._benchmarks[given.columns]], ignore_index=True)

    def plot(self, level: float | None = None) -> Any:
        """A matplotlib figure of `contours`, with the shares given and the benchmarks marked."""
        from momentforest.reporting._sensitivity_plot import plot_sensitivity

        return plot_sensitivity(self, level)

    def summary(self) -> str:
        """The confounder supposed, the bounds with 95% intervals, and any benchmarks."""
        facts = {
            "Confounder": f"explains {100 * self.outcome_share:.3g}% of what is left of the outcome and "
            f"{100 * self.treatment_share:.3g}% of the treatment, with rho {self.rho:g}",
            "Robustness": f"the equal shares at which a bound, or its 95% interval, reaches {self.null:g}",
        }
        lines = [] if self._benchmarks is None else self.benchmarks().to_dict("records")
        compared = [
            f"A confounder as strong as {line['benchmark']} ({line['outcome_share']:.1%} of the outcome, "
            f"{line['treatment_share']:.1%} of the treatment) leaves {line['term']} "
            + (
                f"between {format_value(line['least'])} and {format_value(line['greatest'])}."
                if np.isfinite(line["least"])
                else f"unbounded. {UNBOUNDED}"
            )
            for line in lines
        ]
        table = self.tidy().drop(columns=["se", "lower", "upper", "p_value"])
        return summarize(
            "Sensitivity to an omitted confounder", facts, table, [*compared, *self.cautions, *self.notes]
        )


class Confounder(NamedTuple):
    """What the user supposes, and the effect against which robustness is measured."""

    outcome_share: float = 0.0
    treatment_share: float = 0.0
    rho: float = 1.0
    null: float = 0.0

    def checked(self) -> "Confounder":
        check_between("outcome_share", self.outcome_share, 0, 1, "[]")
        check_between("treatment_share", self.treatment_share, 0, 1, "[)")
        check_between("rho", self.rho, -1, 1, "[]")
        check_between("null", self.null, -np.inf, np.inf)
        return Confounder(*map(float, self))


def bound(solution: Solution, parts: Sequence[BiasScores], confounder: Confounder) -> Sensitivity:
    """For a solution and the scores of each of its cross-fittings."""
    sigma2, nu2, covariance, doubtful = map(np.array, zip(*(each.scales() for each in parts), strict=True))
    notes = []
    if (poor := doubtful.mean(axis=0) >= 0.5).any():
        notes.append(
            f"The propensities of {listing(np.array(solution.terms, object)[poor])} are poorly estimated: "
            "some rows were given almost no chance of their own arm. The bounds are unreliable; use a "
            "smoother learner, or a population with better overlap."
        )
        warn(notes[0])
    return Sensitivity(
        solution.terms, solution.estimate, solution.se, *confounder, tuple(notes), solution.notes,
        solution.freedom, solution.repeat_estimates, sigma2, nu2, covariance, None,
    )  # fmt: skip
