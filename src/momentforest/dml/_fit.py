"""The result of double/debiased machine learning."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.doses import Adjustment
from momentforest.analysis.effects import Effects
from momentforest.analysis.levels import Observed
from momentforest.analysis.policy import Choices
from momentforest.analysis.questions import Questions, Rows, late_columns
from momentforest.analysis.ranking import Ranking
from momentforest.analysis.sensitivity import (
    Benchmarks,
    BiasScores,
    Confounder,
    Sensitivity,
    benchmark_groups,
    bound,
    with_benchmarks,
)
from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import quietly
from momentforest.core.display import format_value, summarize
from momentforest.core.errors import InputError, as_names
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import level_codes
from momentforest.data.follow_up import FollowUp
from momentforest.data.row_table import RowTable, WholeTable
from momentforest.data.synopsis import Synopsis
from momentforest.dml._diagnostics import anderson_rubin
from momentforest.dml._sensitivity import fitted_rows, less, require_same, require_same_controls
from momentforest.dml.fitting import Guess, Received
from momentforest.dml.scores.irm import IRM
from momentforest.dml.scores.plr import PLR
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution
from momentforest.inference.variance import describe_clusters, describe_freedom
from momentforest.moments.lost.questions import LostOutcomes
from momentforest.resampling.intervals import critical_value, normal_critical

_REGRESSION = (
    "This is a regression coefficient. Where the effect varies, it is a weighted mean in which rows count by "
    "how much their treatment varies, or is moved by the instrument, given the controls."
)


class Overlap(NamedTuple):
    """The predicted probabilities' range before clipping, and the most rows clipped in a cross-fitting."""

    lowest: float
    highest: float
    n_clipped: int


@dataclass(frozen=True, eq=False)
class CrossFitted(Solution, ABC):
    """What `DML.fit` gives for any score: estimates, diagnostics, and all that a bootstrap needs."""

    dml: Any  # a DML, whose module imports this one
    n_given: int
    n_used: int
    n_clusters: int | None
    weighted: bool
    dropped: dict[str, int]
    folds: Ints
    predictions: dict[str, Floats]
    overlap: Overlap | None
    first_stage_f: float | None
    n_instruments: int
    quality: tuple[tuple[str, str, int, float, float], ...]
    n_crossing: int | None
    _synopsis: Synopsis | None = field(default=None, kw_only=True)

    def diagnostics(self) -> pd.DataFrame:
        """Each nuisance's learner, rows, and out-of-fold `rmse` and `r2`, averaged over cross-fittings."""
        return pd.DataFrame(self.quality, columns=["nuisance", "learner", "n", "rmse", "r2"])

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """The sample, settings and diagnostics that head the summary, as labelled lines."""

    def summary(self) -> str:
        """The estimates with 95% Wald intervals, the diagnostics and any warnings, as text."""
        return summarize(self.dml.score.describe(), facts=self.facts(), table=self.tidy(), notes=self.notes)


@dataclass(frozen=True, eq=False)
class DMLFit(CrossFitted, LostOutcomes, Questions):
    """A cross-fitted score, with what can be asked of its rows. No fitted learner is kept.

    Attributes
    ----------
    dml : DML
        The specification.
    n_given, n_used, n_clusters, dropped
        Rows supplied and used, the clusters among them (or None), and the rows left out for each reason.
        With counts, `n_used` is their sum, and `folds` and `predictions` are those of each row's last copy.
    n_crossing : int or None
        With two-way clusters, the number in the dimension that has more.
    freedom : ndarray
        Each term's degrees of freedom for its t interval; infinite for a normal interval.
    folds : ndarray
        Each supplied row's fold, or -1 if it was dropped; with repeats, one column for each.
    predictions : dict
        Each nuisance's out-of-fold predictions, before clipping, NaN in dropped rows. `fit` accepts these
        and `folds` back, to solve again without learning again.
    overlap : Overlap or None
        For scores that weight by inverse probabilities.
    first_stage_f : float or None
        The robust F statistic, for scores with an instrument.
    notes : tuple of str
        Remarks on the coding, then every warning that the fit raised about its result.
    """

    _row_scores: RowScores | None  # of a score that is linear in each term
    _rows: Ints | None  # their positions in the table given
    _table: RowTable | None = field(default=None, kw_only=True)
    _bias_scores: tuple[BiasScores, ...] = field(default=(), kw_only=True)  # of each cross-fitting
    _guess: Guess | None = field(default=None, kw_only=True)  # of the first, under fixed effects
    _imprint: Floats | None = field(default=None, kw_only=True)  # of the controls, which are not saved
    _outcomes: Observed | None = field(default=None, kw_only=True)
    _own: Received | None = field(default=None, kw_only=True)
    _follow_up: FollowUp | None = field(default=None, kw_only=True)

    @one_blas_thread
    def sensitivity(
        self,
        outcome_share: float = 0.03,
        treatment_share: float = 0.03,
        rho: float = 1.0,
        *,
        benchmark: Benchmarks = None,
        data: pd.DataFrame | None = None,
        null: float = 0.0,
    ) -> Sensitivity:
        """Bounds on a PLR or IRM effect if a confounder was left out. The result has `tidy` and `plot`.

        Parameters
        ----------
        outcome_share : float
            The share of the outcome's residual variance that the confounder explains.
        treatment_share : float
            Its share in the variance of the Riesz weight; in a partially linear model, that is the share of
            the treatment's residual variance that it explains.
        rho : float
            The correlation of its two influences. 1 is the worst case, and the sign does not matter.
        benchmark : list, optional
            Controls whose strength to measure, by fitting again without each. A list within it is left out
            together, and a dict gives such lists labels.
        data : DataFrame, optional
            The table that was fitted, which a benchmark needs.
        null : float
            The effect to which the robustness value refers.
        """
        score, confounder = self.dml.score, Confounder(outcome_share, treatment_share, rho, null).checked()
        if not isinstance(score, PLR | IRM):
            raise InputError(
                f"Sensitivity needs the Riesz weight of a PLR or IRM score; this is {type(score).__name__}."
            )
        if not self._bias_scores or self._rows is None:
            raise InputError("This fit was saved without the residuals that sensitivity needs; fit it again.")
        result = bound(self, self._bias_scores, confounder)
        if not (groups := benchmark_groups(benchmark, score.controls)):
            return result
        used, design = fitted_rows(data, score, self.n_given, self._rows), self._bias_scores[0].scores.design

        def refit(without: tuple[str, ...], predictions: Any = None) -> DMLFit:
            with quietly():  # the fit itself has given the warnings
                shorter = replace(self.dml, score=less(score, without))
                return shorter.fit(
                    used,
                    design.weights,
                    design.clusters,
                    folds=self.folds[self._rows],
                    predictions=predictions,
                )

        def bound_without(names: tuple[str, ...]) -> Sensitivity:
            with quietly():
                return refit(names).sensitivity(0.0, 0.0)

        # Both sides of a comparison need the same learner and folds, which these fits do not tell.
        supplied = any(learner == "supplied" for _, learner, *_ in self.quality)
        counted = len(np.unique(self._rows)) < len(used)
        if not counted:  # with the fit's own predictions, the same data leave the same residuals
            again = refit((), {name: each[self._rows] for name, each in self.predictions.items()})
            require_same(self._bias_scores[0].residuals, again._bias_scores[0].residuals)
        if self._imprint is not None:
            require_same_controls(self._imprint, used, score.controls)
        return with_benchmarks(
            result, groups, bound_without(()) if supplied or counted else result, bound_without
        )

    def _effects(self, target: str | None = None) -> Effects:
        score, scores = self.dml.score, self._row_scores
        if self._table is None or scores is None:
            raise InputError(
                "This needs one score for each row, from IRM, IIVM, or PLR or PLIV with one treatment and "
                "instrument. If the fit is one of these but was saved by an earlier version, fit it again."
            )
        if target not in (None, score._population):
            raise InputError(
                f"This score's population is {score._population!r}, not {target!r}. Choose another score or "
                "`effect`, or fit a MomentForest, which has every target."
            )
        return self._as_effects(scores, self._guess)

    def _as_effects(self, scores: RowScores, guess: Guess | None) -> Effects:
        assert self._table is not None
        score = self.dml.score
        factors = tuple(level_codes(self._table.frame[name]) for name in getattr(score, "fixed_effects", ()))
        theta, corrections = guess or (None, None)
        meaning = (_REGRESSION,) * (score._population == "overlap")
        effects = Effects(scores, theta, corrections, settled=True, tied_by=factors, meaning=meaning)
        # The number of units is judged anew for each question.
        return effects.noted(*(each for each in self.cautions if each.kind not in ("few_units", "unsteady")))

    def _received(self) -> Effects:
        assert self._own is not None
        return self._as_effects(*self._own)

    def _observed(self, question: str) -> Observed:
        score, needed = self.dml.score, PLR if question == "dose_response" else IRM
        if not isinstance(score, needed):
            raise InputError(
                f"{question}() needs {needed.__name__} or a forest of Treatment; this is "
                f"{type(score).__name__}."
            )
        if self._outcomes is None:
            raise InputError(
                f"This fit was saved without the outcomes that {question}() needs; fit it again."
            )
        return self._outcomes

    def _adjustment(self) -> Adjustment:
        dml, table = self.dml, self._table
        assert table is not None and self._rows is not None
        if not isinstance(table.whole, WholeTable):
            raise InputError(
                "A saved DML fit does not keep the controls, from which a dose-response curve is learned. "
                "Fit it again, and save the result of dose_response()."
            )
        return Adjustment(
            table.whole.frame, as_names("treatment", dml.score.treatment), dml.score.controls,
            dml.score.categorical, {name: level_codes(column) for name, column in table.frame.items()},
            self._bias_scores[0].scores.design, dml.learner,
            self.folds.reshape(self.n_given, -1)[self._rows, 0], dml.seed, dml.n_jobs, self.cautions,
        )  # fmt: skip

    @property
    def _used(self) -> Rows:
        assert self._table is not None
        score = self.dml.score
        return Rows(self._table, score.controls, score.categorical, self.dml.n_jobs, late_columns(score))

    def _choices(self) -> Choices:
        if not isinstance(score := self.dml.score, IRM):
            raise InputError(
                f"A policy needs each row's effect of a treatment with arms, which {type(score).__name__} "
                "does not give; use IRM or a MomentForest."
            )
        base = score.base if self._outcomes is None else self._outcomes.arms[0]  # numbers are arms too
        return Choices((score.treatment,), base, (score.outcome,))

    def _own_ranking(self, doubting: bool) -> Ranking:
        raise InputError(
            "A DML fit ranks no rows. Give a `priority` that was made without these outcomes, or fit a "
            "MomentForest, which has a held-out ranking."
        )

    def robust_set(self, level: float = 0.95) -> pd.DataFrame:
        """The Anderson-Rubin confidence set, which is valid however weak the one instrument is.

        Returns
        -------
        DataFrame
            `term`, `lower` and `upper`, with one row for each piece. With a weak instrument the set may
            be two rays or the whole line, which says that the data do not bound the effect.
        """
        if self.n_instruments != 1:
            raise InputError(
                f"robust_set needs a PLIV or IIVM score with one instrument; this has {self.n_instruments}."
            )
        pieces = self._robust_pieces(level)
        return pd.DataFrame([(self.terms[0], *piece) for piece in pieces], columns=["term", "lower", "upper"])

    def _robust_pieces(self, level: float) -> list[tuple[float, float]]:
        """Sums taken under the null need no correction for few clusters, but they see one dimension only."""
        if np.isnan(self.se[0]):
            return [(-np.inf, np.inf)]
        if self.n_crossing is None or self._row_scores is None:
            return anderson_rubin(self._solvable, normal_critical(level))
        both = self._row_scores.variance()
        sums = self._solvable[0].solve(np.ones((1, self._solvable[0].layout.n_units)), False, self.estimate)
        ratio = max(both.se[0] / sums.se[0, 0], 1) if sums.se[0, 0] > 0 else 1
        return anderson_rubin(self._solvable, float(critical_value(level, both.freedom)[0] * ratio))

    def facts(self) -> dict[str, str]:
        """The sample, settings and diagnostics that head the summary, as labelled lines."""
        dropped = ", ".join(f"{count:,} with {reason}" for reason, count in self.dropped.items())
        repeats = f", repeated {len(self._solvable)} times" if len(self._solvable) > 1 else ""
        solved = "solved per fold" if self.per_fold else "solved over all folds"
        facts = {
            "Rows": f"{self.n_used:,}"
            + (", weighted" if self.weighted else "")
            + (f", in {describe_clusters(self.n_clusters, self.n_crossing)}" if self.n_clusters else "")
            + (f" (dropped {dropped})" if dropped else ""),
            "Cross-fitting": f"{np.max(self.folds) + 1} folds{repeats}, {solved}, seed {self.dml.seed}",
        }
        if freedom := describe_freedom(self.freedom):
            facts["Intervals"] = f"95%{freedom}"
        for name, learner, _, rmse, r2 in self.quality:
            fit = "constant" if np.isnan(r2) else f"out-of-fold R² {r2:.3f}, RMSE {format_value(rmse)}"
            facts[f"Nuisance {name}"] = f"{learner}, {fit}"
        if self.overlap is not None:
            lowest, highest, n_clipped = self.overlap
            facts["Overlap"] = f"probabilities from {lowest:.3f} to {highest:.3f}, {n_clipped:,} rows clipped"
        if self.first_stage_f is not None:
            facts["First-stage F"] = format_value(self.first_stage_f)
        if self.n_instruments == 1:
            pieces = self._robust_pieces(0.95)
            text = " or ".join(f"{format_value(lower)} to {format_value(upper)}" for lower, upper in pieces)
            facts["Robust 95% set"] = text or "empty"
        return facts
