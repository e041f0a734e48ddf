"""Logit, probit and Poisson regression: likelihoods in one linear index."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from momentforest.core.errors import InputError, as_names, listing
from momentforest.core.types import Floats
from momentforest.data.coding import code_outcome, code_treatment
from momentforest.data.columns import factorize, quantity
from momentforest.data.sample import Sample
from momentforest.moments import _regressors as regression
from momentforest.moments.equations import IndexEquations
from momentforest.moments.model import Model

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True, repr=False)
class _IndexModel(Model):
    outcome: str
    regressors: Sequence[str] = ()
    _: KW_ONLY
    targets: Sequence[str] = ()
    intercept: bool = True

    _binary: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._settle_names(("outcome",), regressors=True)
        self._settle(targets=as_names("targets", self.targets), intercept=bool(self.intercept))
        regression.check_targets(self.targets, self.regressors, self.intercept)

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.outcome, *self.regressors)

    def describe(self) -> str:
        regressors = listing(self.regressors) or "a constant"
        return f"{type(self).__name__} regression of {self.outcome!r} on {regressors}"

    def _remedy(self) -> str:
        return "remove the regressor at fault, merge its rare levels, or use more rows."

    @staticmethod
    @abstractmethod
    def _likelihood(index: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log likelihood, its slope in the index, and minus its curvature."""

    def _scoring(self, index: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        """Fisher information and score. With a canonical link the information is the curvature."""
        _, score, curvature = self._likelihood(index, outcome)
        return curvature, score

    def _response(self, sample: Sample) -> tuple[Floats, Floats, tuple[str, ...]]:
        """The outcome as numbers, the rows' weights, and a note on the coding."""
        column = sample.frame[self.outcome]
        _, levels = factorize(column)
        if len(levels) != 2:
            raise InputError(
                f"Column {self.outcome!r} must take exactly two values for a {type(self).__name__} model, "
                f"but holds {listing(levels, 4)}; recode it as 0 and 1, with rows of each."
            )
        sides = code_outcome(column).levels or levels
        coded = code_treatment(column, sides[0])
        notes = (f"The model is of the probability that {self.outcome!r} is {coded.levels[1]!r}.",)
        return (
            coded.values[:, 0],
            sample.weights,
            notes if coded.note and not isinstance(sides[0], str) else (),
        )

    def _equations(self, sample: Sample) -> IndexEquations:
        outcome, row_weights, notes = self._response(sample)
        block = regression.regressors(sample.frame, self.regressors, self.intercept, self.targets)
        regression.require_variation(block, block.values[:, :0], None, row_weights)
        nuisances, targets = regression.split_targets(block, self.targets)
        return IndexEquations(
            sample=sample,
            weights=row_weights,
            terms=targets.terms,
            arms=outcome.astype(np.int64) if self._binary else None,
            notes=(*notes, *block.notes),
            outcome=outcome,
            regressors=np.hstack([nuisances.values, targets.values]),
            nuisance_names=nuisances.terms,
            binary=self._binary,
            scoring=self._scoring,
            likelihood=self._likelihood,
        )


@dataclass(frozen=True, repr=False)
class Logit(_IndexModel):
    """P(outcome = 1) = 1 / (1 + exp(-α(Z) - θ(Z)·regressors)).

    Parameters
    ----------
    outcome : str
        A column with two values. The summary says which of them counts as 1.
    regressors, targets, intercept
        As in `Linear`.
    """

    @staticmethod
    def _likelihood(index: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        sign = 2 * outcome - 1
        margin, odds = sign * index, np.exp(-np.abs(index))  # odds of the less likely value: never overflows
        likelier = 1 / (1 + odds)
        miss = np.where(margin > 0, odds * likelier, likelier)
        return np.minimum(margin, 0) - np.log1p(odds), sign * miss, odds * likelier**2


@dataclass(frozen=True, repr=False)
class Probit(_IndexModel):
    """P(outcome = 1) = Φ(α(Z) + θ(Z)·regressors), with the parameters of `Logit`."""

    @staticmethod
    def _likelihood(index: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        from scipy.special import log_ndtr

        sign = 2 * outcome - 1
        level = log_ndtr(sign * index)
        score = sign * np.exp(-0.5 * index**2 - _LOG_ROOT_TWO_PI - level)
        return level, score, score * (score + index)

    def _scoring(self, index: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        score, other = self._likelihood(index, outcome)[1], self._likelihood(index, 1 - outcome)[1]
        return -score * other, score  # φ² / (Φ (1 - Φ))


@dataclass(frozen=True, repr=False, kw_only=True)
class Poisson(_IndexModel):
    """E[outcome] = exposure · exp(α(Z) + θ(Z)·regressors).

    Only the mean has to be right, so the outcome may be any quantity that is not negative.

    Parameters
    ----------
    outcome : str
    regressors, targets, intercept
        As in `Linear`.
    exposure : str, optional
        A positive column, such as time at risk or population.
    """

    exposure: str | None = None

    _binary: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle_names(("outcome",), exposure=False)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.outcome, *self.regressors, self.exposure or self.outcome)))

    def describe(self) -> str:
        return super().describe() + (f", per unit of {self.exposure!r}" if self.exposure else "")

    @staticmethod
    def _likelihood(index: Floats, outcome: Floats) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(index)
        return outcome * index - mean, outcome - mean, mean

    def _response(self, sample: Sample) -> tuple[Floats, Floats, tuple[str, ...]]:
        counts = code_outcome(sample.frame[self.outcome]).values
        if counts.min() < 0 or not counts.any():
            found = f"has {(counts < 0).sum()} negative values" if counts.any() else "is 0 in every row"
            raise InputError(f"Column {self.outcome!r} {found}, which no Poisson model fits; use Linear.")
        if self.exposure is None:
            return counts, sample.weights, ()
        exposure = quantity(sample.frame[self.exposure])
        if exposure.min() <= 0:
            raise InputError(
                f"Column {self.exposure!r} has {(exposure <= 0).sum()} exposures that are not positive; "
                "drop their rows."
            )
        # The rate, weighted by exposure, has the same score as the count with an offset.
        weights = sample.weights * exposure
        return counts / exposure, weights / weights.mean(), ()
