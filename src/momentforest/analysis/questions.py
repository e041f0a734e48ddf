"""What can be asked of any fit that knows its rows' effects. Each is answered once, from `Effects`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.averages import Averages, average, group_codes
from momentforest.analysis.doses import Adjustment, DoseResponse, dose_response
from momentforest.analysis.effects import Effects
from momentforest.analysis.levels import (
    SCALES,
    Observed,
    Ratios,
    arm_positions,
    difference,
    levels,
    ratio,
    where_arms_overlap,
)
from momentforest.analysis.policy import Choices, Policy, learn_policy
from momentforest.analysis.profile import profile
from momentforest.analysis.projection import project
from momentforest.analysis.ranking import Ranking, given_ranking
from momentforest.analysis.targeting import WEIGHTINGS, Targeting, targeting
from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import raised
from momentforest.core.errors import InputError, as_names, check_choice, warn
from momentforest.data.row_table import RowTable
from momentforest.data.synopsis import synopsis_of
from momentforest.inference.solution import Solution


class Rows(NamedTuple):
    """The rows that a fit used."""

    table: RowTable
    columns: tuple[str, ...]  # that describe them, unless a question names others
    categorical: tuple[str, ...]
    n_jobs: int
    late: tuple[str, ...]  # which cannot rank rows


def late_columns(model: object) -> tuple[str, ...]:
    """A model's or score's outcomes, treatments and instruments."""
    roles = ("outcome", "event", "treatment", "instrument", "instruments")
    return tuple(name for role in roles for name in as_names(role, getattr(model, role, None) or ()))


class Questions(ABC):
    """The methods that forests and DML fits share."""

    @abstractmethod
    def _effects(self, target: str | None = None) -> Effects:
        """In the `target` population, or else as the fit's own scores have them."""

    @property
    @abstractmethod
    def _used(self) -> Rows: ...

    @abstractmethod
    def _choices(self) -> Choices:
        """What a policy could choose among."""

    @abstractmethod
    def _own_ranking(self, doubting: bool) -> Ranking:
        """The fit's held-out ranking; if `doubting`, with a warning where it may be noise."""

    @abstractmethod
    def _observed(self, question: str) -> Observed:
        """The outcomes and the arms, or an error that says why the `question` cannot be asked."""

    def _received(self) -> Effects:
        """Each arm's effect on its own rows."""
        return self._effects("treated")

    @abstractmethod
    def _adjustment(self) -> Adjustment:
        """The dose, and what to adjust its curve for."""

    def _judge_priority(self, ranking: Ranking) -> tuple[str, ...]:
        """Reasons why a user's ranking cannot be judged on these rows."""
        return ()

    @one_blas_thread
    def scores(self) -> pd.DataFrame:
        """Each row's doubly robust score: noisy alone, but its mean in a group is that group's effect."""
        effects = self._effects()
        scores, weights = effects.scores, effects.design.weights
        values = scores.values
        raised(*scores.notes)
        if scores.slopes is not None:
            warn(
                "This score counts rows unequally. The scores' mean is the estimate, but their mean in a "
                "group is not that group's effect; use average(by=...)."
            )
            mean, slope = (np.average(each, 0, weights) for each in (values, scores.slopes))
            values = mean / slope + (values - scores.slopes * mean / slope) / slope
        elif effects.mixes(np.arange(len(values))):
            warn(
                "Under fixed effects a row's score holds part of the effects of the rows beside it, so means "
                "of scores understate differences within a block; average(by=...) and targeting() do not."
            )
        return self._used.table.by_row(values, scores.terms)

    @one_blas_thread
    def average(
        self, by: str | Iterable[str] | pd.Series | None = None, target: str | None = None
    ) -> Averages:
        """The doubly robust mean effect, overall or in groups, with rows counted by their sampling weights.

        The result has `tidy` and `bootstrap`, and for groups `equality_test` and `contrasts`.

        Parameters
        ----------
        by : str, list of str or Series, optional
            Columns of the training data, or a label for each of their rows.
        target : {"all", "treated", "untreated", "overlap", "compliers"}, optional
            Whom to average over: by default all rows in a forest, and in DML the score's own population. With
            several arms, "treated" means each term's own arm. "overlap" weighs rows by how much they say
            about the parameter: for a binary treatment, by e (1 − e). "compliers" are those whom an
            instrument moves.
        """
        effects, table = self._effects(self._population(target)), self._used.table
        groups = table.columns("by", by)
        synopsis = synopsis_of(self).in_groups(table._available, effects.design.weights, group_codes(groups))
        return replace(average(effects, groups), _synopsis=synopsis)

    def _population(self, target: str | None) -> str | None:
        return target

    @one_blas_thread
    def levels(self, by: str | Iterable[str] | pd.Series | None = None, target: str = "all") -> Solution:
        """The doubly robust mean outcome if every row had each arm. Two levels differ by the `average`.

        `tidy` has a line for each group, `arm` (the base first) and outcome (`term`), where `n` counts the
        arm's rows. The result also has `bootstrap`.

        Parameters
        ----------
        by : str, list of str or Series, optional
            As in `average`.
        target : {"all", "treated", "untreated", "overlap"}
            Whom to average over. "treated" needs two arms.
        """
        observed, effects, groups = self._among_arms("levels", by, target)
        return levels(effects, self._own_effects(effects, observed, groups, target), observed, groups)

    @one_blas_thread
    def compare(
        self,
        first: Any,
        second: Any,
        scale: str = "difference",
        by: str | Iterable[str] | pd.Series | None = None,
        target: str = "all",
    ) -> Averages | Ratios:
        """The mean outcome under the `first` arm against that under the `second`, for the same rows.

        Parameters
        ----------
        first, second
            Any two values of the treatment.
        scale : {"difference", "ratio"}
            A ratio's interval is made on the log scale, and its `tidy` adds the relative `lift`.
        by, target
            As in `levels`.
        """
        check_choice("scale", scale, SCALES)
        observed, effects, groups = self._among_arms("compare", by, target)
        pair = arm_positions(observed, first, second)
        synopsis = replace(synopsis_of(self), arms={}, means=None)  # neither arm need be the base
        if scale == "difference":
            return replace(difference(effects, observed, pair, groups), _synopsis=synopsis)
        found = ratio(effects, self._own_effects(effects, observed, groups, target), observed, pair, groups)
        return Ratios(replace(found.log, _synopsis=synopsis))

    def _among_arms(self, question: str, by: Any, target: str) -> tuple[Observed, Effects, pd.DataFrame]:
        check_choice("target", target, ("all", "treated", "untreated", "overlap"))
        observed = self._observed(question)
        if not observed.arms:
            raise InputError(
                f"{question}() needs a treatment with arms, as in a forest of Treatment or in IRM. For a "
                "dose use dose_response() or, if its values are arms, name the `base`."
            )
        if target == "treated" and len(observed.arms) > 2:
            raise InputError(
                "With several arms, 'treated' means other rows for each arm, whose outcomes cannot be set "
                "side by side. Average over all rows, or use average(target='treated')."
            )
        return observed, self._effects(target), self._used.table.columns("by", by)

    def _own_effects(
        self, effects: Effects, observed: Observed, groups: pd.DataFrame, target: str
    ) -> Effects | None:
        """What their own arms add to the outcomes of the `target`, whose `effects` these are."""
        if target == "overlap":
            return where_arms_overlap(effects, observed, groups)
        return self._received() if target == "all" else effects if target == "treated" else None

    @one_blas_thread
    def dose_response(self, doses: float | Iterable[float] | None = None) -> DoseResponse:
        """The doubly robust mean outcome if every row had each dose. It fits learners of its own.

        The result has `tidy`, with a column `dose`, `linearity_test` and `bootstrap`. A dose that many kinds
        of row never received is left blank.

        Parameters
        ----------
        doses : list of float, optional
            By default the dose's own values if they are few, or else a grid over its middle 90%.
        """
        observed = self._observed("dose_response")
        if observed.arms:
            raise InputError("This treatment has arms, not a dose; use levels().")
        return dose_response(observed, self._adjustment(), doses)

    @one_blas_thread
    def projection(self, columns: str | Iterable[str] | pd.Series) -> Solution:
        """The best linear projection of each parameter on an intercept and these columns."""
        effects, used = self._effects(), self._used
        return project(effects, used.table.columns("columns", columns), used.categorical)

    @one_blas_thread
    def policy(
        self,
        by: str | Iterable[str] | pd.DataFrame | None = None,
        depth: int = 2,
        cost: Any = 0.0,
        budget: float | None = None,
        *,
        min_leaf: int = 1,
        outcome: str | None = None,
        minimize: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> Policy:
        """The short rule for who gets which arm that gains most, with its `value` on held-out rows.

        Parameters
        ----------
        by : str, list of str or DataFrame, optional
            The columns that the rule may use; by default a forest's `by`, or DML's controls. A saved DML fit
            does not keep those, so give it a table of the rows that were fitted.
        depth : {1, 2, 3}
            The most splits on the way to a leaf. The search is exact at 1 and, without a budget, at 2.
        cost : float, str, Series, array or dict
            Of treating one row, in the outcome's units: a number, a column of the training data, or a value
            for each of their rows. A dict has one of these for each arm.
        budget : float, optional
            The greatest share of the rows to give another arm than the base.
        min_leaf : int
            The fewest observations in a leaf, whatever their sampling weights.
        outcome : str, optional
            The one to pursue, if the model has several.
        minimize : bool
            Whether lower outcomes are better.
        seed : int
            Fixes which rows are held out for the value. The rule does not depend on it.
        n_jobs : int, optional
            Threads; by default the fit's.
        """
        choices, effects, used = self._choices(), self._effects(), self._used
        features = used.table.columns("by", used.columns if by is None else by)
        return learn_policy(
            choices, effects, used.table, features, used.categorical, used.late, depth=depth,
            cost=cost, budget=budget, min_leaf=min_leaf, outcome=outcome, minimize=minimize, seed=seed,
            n_jobs=used.n_jobs if n_jobs is None else n_jobs,
        )  # fmt: skip

    @one_blas_thread
    def targeting(self, priority: Any = None, weighting: str = "autoc") -> Targeting:
        """The gain from treating by priority rather than at random; it has `tidy`, `curve` and `bootstrap`.

        Parameters
        ----------
        priority : str, Series, array or DataFrame, optional
            Higher goes first; by default a forest's held-out prediction. Your own must be made without
            these rows' outcomes. A table has a column for each term. Rows with a gap are left out.
        weighting : {"autoc", "qini"}
            "autoc" stresses the top of the ranking, and "qini" has more power where effects vary throughout.
        """
        check_choice("weighting", weighting, tuple(WEIGHTINGS))  # before any forest is regrown
        effects = self._effects()
        ranking = self._ranking(effects, priority, doubting=False)
        if priority is not None:
            effects = effects.noted(*self._judge_priority(ranking))
        return targeting(effects, ranking, weighting)

    @one_blas_thread
    def profile(self, columns: Any = None, share: float = 0.2, priority: Any = None) -> pd.DataFrame:
        """The means of `columns` in the `least` and the `most` affected `share` of rows.

        The columns are by default a forest's `by`, or DML's controls. Rows are ranked as in `targeting`.
        `standardized` is the difference in standard deviations.
        """
        effects, used = self._effects(), self._used
        traits = used.table.columns("columns", used.columns if columns is None else columns)
        ranking = self._ranking(effects, priority, doubting=True)
        return profile(effects.scores, ranking, traits, used.categorical, share)

    def _ranking(self, effects: Effects, priority: Any, doubting: bool) -> Ranking:
        if priority is None:
            return self._own_ranking(doubting)
        table = self._used.table
        return given_ranking(table.columns("priority", priority), effects.terms, table.held(self._used.late))
