"""What a score is given, and what it must supply, for one cross-fitting."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.corrections import Corrections
from momentforest.analysis.levels import Observed
from momentforest.analysis.sensitivity import BiasScores
from momentforest.core.errors import InputError, as_names
from momentforest.core.types import Floats, Ints
from momentforest.data.sample import Sample
from momentforest.inference.linear import RatioScores, ratio_scores
from momentforest.inference.row_scores import RowScores
from momentforest.inference.scores import Scores, arrange
from momentforest.inference.variance import Variance, mean_variance
from momentforest.learners.adapter import Learner
from momentforest.learners.cross_fit import Nuisance, cross_fit
from momentforest.moments.equations import Controls
from momentforest.moments.estimate import unit_sums


class Guess(NamedTuple):
    """What separates the effects of rows that fixed effects tie together."""

    theta: Floats  # (rows, terms)
    corrections: Corrections


class Received(NamedTuple):
    """Each arm's effect on its own rows, from which the arms' levels follow."""

    scores: RowScores
    guess: Guess | None


@dataclass(eq=False)
class Fitting:
    """One assignment of folds. It predicts nuisances on request, and records how well that went."""

    sample: Sample
    folds: Ints
    learner_for: Callable[[str], Learner | None]
    supplied: Mapping[str, Floats]
    seed: tuple[int, int]
    n_jobs: int
    absorbed: Controls | None = None  # the factors that no learner sees, with the controls as numbers
    guess: Guess | None = None
    predictions: dict[str, Floats] = field(default_factory=dict)
    #: Each nuisance's name, learner, rows, RMSE and R².
    quality: list[tuple[str, str, int, float, float]] = field(default_factory=list)
    propensity_range: tuple[float, float] | None = None
    n_clipped: int = 0
    first_stage_f: float | None = None
    row_scores: RowScores | None = None  # of a linear score, before its terms and arms are added
    bias_scores: BiasScores | None = None  # of a score whose sensitivity to confounding is known
    received: Received | None = None
    warnings: list[str] = field(default_factory=list)

    def predict(self, *nuisances: Nuisance) -> list[Floats]:
        """Out-of-fold predictions, each shaped like its target: the user's where supplied, else learned."""
        missing = [nuisance for nuisance in nuisances if nuisance.name not in self.supplied]
        learners = {nuisance.name: self.learner_for(nuisance.name) for nuisance in missing}
        if missing:
            weights = self.sample.weights if np.ptp(self.sample.weights) > 0 else None
            self.predictions |= cross_fit(
                missing, learners, self.folds, weights, self.sample.clusters, self.seed, self.n_jobs
            )
        for nuisance in nuisances:
            source = "supplied"
            if nuisance.name in learners:
                source = getattr(learners[nuisance.name], "name", "mean")
            else:
                self.predictions[nuisance.name] = self.supplied[nuisance.name].reshape(nuisance.target.shape)
            self._judge(nuisance, source)
        return [self.predictions[nuisance.name] for nuisance in nuisances]

    def _judge(self, nuisance: Nuisance, source: str) -> None:
        rows = slice(None) if nuisance.rows is None else nuisance.rows
        weights = self.sample.weights[rows] / self.sample.weights[rows].sum()
        targets, predictions = (
            values.reshape(len(self.folds), -1)[rows].T
            for values in (nuisance.target, self.predictions[nuisance.name])
        )
        for label, target, predicted in zip(
            nuisance.labels or [nuisance.name], targets, predictions, strict=True
        ):
            error, variance = weights @ (target - predicted) ** 2, weights @ (target - weights @ target) ** 2
            r2 = 1 - error / variance if np.ptp(target) > 0 else np.nan
            self.quality.append((label, source, len(target), float(np.sqrt(error)), float(r2)))

    def clip(self, name: str, clip: float) -> Floats:
        """The predicted probability `name`, kept within [clip, 1 − clip]."""
        values = self.predictions[name]
        if name in self.supplied and not (0 < values.mean() < 1 and values.min() > -1 and values.max() < 2):
            raise InputError(
                f"predictions[{name!r}] must be probabilities; they run from {values.min():g} to "
                f"{values.max():g}."
            )
        clipped = np.clip(values, clip, 1 - clip)
        if clipped.min() <= 0 or clipped.max() >= 1:
            raise InputError(f"Some predicted probabilities of the {name} are 0 or 1; set clip above 0.")
        self.propensity_range = (float(values.min()), float(values.max()))
        self.n_clipped = int((clipped != values).sum())
        return clipped

    def linear(self, a: Floats, b: Floats, riesz: Floats) -> RatioScores:
        """The score b − aθ, from each row's a and b, and the weight of its outcome's residual in b."""
        a, b, riesz = (part.reshape(len(part), -1) for part in (a, b, riesz))  # a column for each term
        self.row_scores = RowScores((), b, self.sample.design, riesz, slopes=None if (a == 1).all() else a)
        return ratio_scores(a, b, self.sample.weights, self.folds, self.sample.clusters)

    def regression(self, instrument: Floats, treatment: Floats, outcome: Floats) -> RatioScores:
        """The score of a partially linear model, from the residuals of each."""
        scores = self.linear(instrument * treatment, instrument * outcome, instrument)
        if self.absorbed is not None:
            design, factors = self.sample.design, self.absorbed.fixed_effects
            left = (outcome - scores.centre * treatment)[:, None]
            found = Corrections.of(instrument[:, None], treatment[:, None], left, design, factors)
            assert found.blocks is not None
            blocks = found.blocks._replace(
                traits=left[:, :0], inflation=1.0
            )  # the outcome is inflated already
            self.guess = Guess(np.full_like(left, scores.centre[0]), replace(found, blocks=blocks))
        return scores

    def variance(self, scores: Scores, theta: Floats, per_fold: bool, arms: Ints | None) -> Variance:
        """Of this cross-fitting's estimate θ.

        A mean of folds gives each fold the same say however little it knows, which matters with clusters.
        """
        design, rows = self.sample.design, self.row_scores
        per_fold = per_fold and design.groups is not None
        if rows is None:
            order, _ = arrange(self.folds, design.groups)
            return scores.variance(theta, per_fold, design.take(order), None if arms is None else arms[order])
        assert rows.riesz is not None
        slopes = np.ones_like(rows.values) if rows.slopes is None else rows.slopes
        say = np.ones((len(rows), 1))
        if per_fold:
            totals = np.column_stack([np.bincount(self.folds, design.weights * each) for each in slopes.T])
            say = 1 / np.where(totals == 0, np.inf, totals)[self.folds]
        return mean_variance(
            rows.values * say, design, slopes=slopes * say, riesz=rows.riesz * say, arms=arms
        )

    def unit_sums(self, values: Floats) -> Floats:
        """Weighted (rows, k) values, summed within clusters."""
        return unit_sums(values * self.sample.weights[:, None], self.sample.clusters)


@dataclass(frozen=True, eq=False)
class Problem:
    """A score bound to the rows of one table."""

    terms: tuple[str, ...]
    nuisances: dict[str, int]  # name -> how many columns its predictions have
    scores: Callable[[Fitting], Scores]
    strata: Ints | None = None  # arms to spread evenly over the folds
    #: The column whose arms, `strata`, are weighted by inverse probabilities and so must overlap.
    assigned: str | None = None
    notes: tuple[str | None, ...] = ()
    observed: Observed | None = None  # for levels and dose-response curves


class BaseScore(ABC):
    """What `DML` needs of a score. Subclasses are frozen dataclasses."""

    controls: Sequence[str]
    categorical: Sequence[str]
    #: Whether the score can absorb a control whose levels no learner can learn.
    _absorbs: ClassVar[bool] = False

    @property
    def _population(self) -> str:
        """The `target` whose mean effect is estimated."""
        return "all"

    @property
    @abstractmethod
    def variables(self) -> tuple[str, ...]:
        """The columns, controls aside, in which a gap drops the row."""

    @abstractmethod
    def describe(self) -> str:
        """What is estimated, in a few words."""

    @abstractmethod
    def _bind(self, frame: pd.DataFrame) -> Problem: ...

    def _settle(self, **values: Any) -> None:
        """Store the arguments in their checked forms, the controls among them."""
        values |= {name: as_names(name, getattr(self, name)) for name in ("controls", "categorical")}
        for name, value in values.items():
            object.__setattr__(self, name, value)
        for name in self.categorical:
            if name not in self.controls:
                raise InputError(f"Column {name!r} is in categorical but not in controls; add it there.")

    def _check_roles(self) -> None:
        names = [*self.variables, *self.controls]
        for name in self.variables:
            if names.count(name) > 1:
                raise InputError(
                    f"Column {name!r} has two roles in the score; the outcome, treatment, instrument and "
                    "controls must be different columns."
                )


def one_name(argument: str, name: Any) -> str:
    names = as_names(argument, name)
    if len(names) != 1:
        raise InputError(f"{argument} must name one column for this score; got {name!r}.")
    return names[0]


def some_names(argument: str, given: Any) -> tuple[str, ...]:
    if not (names := as_names(argument, given)):
        raise InputError(f"{argument} must name at least one column.")
    return names
