"""The effect of a treatment on a conditional quantile of the outcome."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import Caution, quietly, raised
from momentforest.core.errors import InputError, check_between, listing
from momentforest.core.types import Floats, PerRow
from momentforest.data.adjusters import unlearnable
from momentforest.data.columns import require_columns
from momentforest.data.sample import Sample
from momentforest.data.synopsis import Synopsis
from momentforest.inference.variance import robust_variance
from momentforest.learners.features import Features
from momentforest.moments import _regressors as regression
from momentforest.moments._quantile_guess import guess_quantiles
from momentforest.moments._quantile_regression import kernel, regress_quantile, score
from momentforest.moments._treatment import Treatment
from momentforest.moments.algebra import gram, independent, standardize
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.estimate import Estimate
from momentforest.moments.lost.completing import follow
from momentforest.moments.model import Model, Splitting
from momentforest.moments.pooled import PooledFit

MAX_LEVELS = 300  # of all text controls together, each an indicator in the pooled fit
FEW_BEYOND = 15  # rows of an arm expected beyond the quantile, below which normal limits fail


@dataclass(frozen=True, repr=False)
class Quantile(Model):
    """The quantile of the outcome, given Z, the controls and the treatment, is α + τ(Z)·treatment.

    A forest's averages are means of τ, the effect on the conditional quantile. For the effect on the quantile
    of the whole population, use `QTE`. The pooled fit is linear quantile regression.

    Parameters
    ----------
    outcome : str
        A continuous column.
    treatment : str
        Arms or a dose, as in `Treatment`.
    controls : list of str
        The quantile is conditional on these too.
    quantile : float
        Between 0 and 1.
    base : optional
        The arm that the others are compared with.
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    _: KW_ONLY
    quantile: float = 0.5
    base: Any = None

    def __post_init__(self) -> None:
        self._settle_names(single=("outcome", "treatment"), controls=True)
        check_between("quantile", self.quantile, 0, 1)
        self._settle(quantile=float(self.quantile))
        self._settle(base=self.base.item() if isinstance(self.base, np.generic) else self.base)

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment, *self.controls)

    def describe(self) -> str:
        return (
            f"Effect of {self.treatment!r} on the conditional {self.quantile:g} quantile of {self.outcome!r}"
            f"{regression.adjusted_for(*self.controls)}"
        )

    def _equations(self, sample: Sample) -> LinearEquations:
        """Those of the mean effect, whose outcome `_bind` replaces for a tree or forest."""
        equations = Treatment(self.outcome, self.treatment, self.controls, base=self.base)._equations(sample)
        # Labels are indicators here, as nothing can be absorbed.
        return replace(equations, notes=tuple(note for note in equations.notes if "absorbed" not in note))

    @one_blas_thread
    def _bind(
        self,
        data: pd.DataFrame,
        weights: PerRow = None,
        cluster: PerRow = None,
        frequency: PerRow = None,
        *,
        expand: bool = False,
        splitting: Splitting | None = None,
    ) -> Equations:
        plain = super()._bind(data, weights, cluster, frequency, expand=expand)
        assert isinstance(plain, LinearEquations)
        estimate, near = self._regress(plain)
        outcome, doubts = plain.outcomes[:, 0], list(self._thin(plain))
        if splitting is not None:
            sample, (by, labels, seed, n_jobs) = plain.sample, splitting
            require_columns(sample.frame, by)
            names = list(dict.fromkeys((*by, *self.controls)))
            features = Features(sample.frame, list(dict.fromkeys((self.treatment, *names))), labels)
            guess = guess_quantiles(
                outcome, plain.targets, plain.arms, features, sample.design, self.quantile, seed, n_jobs
            )
            if np.isnan(guess.near).any():
                raise self._no_density()
            near, outcome = guess.near, guess.working
            doubts += [
                Caution("estimand", f"{each.finding('column')} {_NOT_CONDITIONAL}")
                for each in unlearnable(sample.frame, names, labels, sample.design)
            ]
        doubts += self._uneven_loss(data, plain.sample, (weights, cluster, frequency), splitting)
        notes = (*plain.notes, *raised(*self._tied(plain, near), *doubts))
        fields: dict[str, Any] = vars(plain) | {"outcomes": outcome[:, None], "notes": notes}
        return _QuantileEquations(**fields, estimate=estimate)

    def _uneven_loss(
        self,
        data: pd.DataFrame,
        used: Sample,
        sampling: tuple[PerRow, PerRow, PerRow],
        splitting: Splitting | None,
    ) -> list[Caution]:
        """As for the mean effect, but without the remedies that only it has."""
        if not used.dropped:
            return []
        mean = Treatment(self.outcome, self.treatment, self.controls, base=self.base)
        with quietly():
            notes = follow(data, mean._study(splitting or Splitting()), self.columns, sampling, False).notes
        return [Caution("attrition", note.rpartition(" See attrition()")[0]) for note in notes]

    def _pooled(self, equations: Equations) -> PooledFit:
        assert isinstance(equations, _QuantileEquations)
        synopsis = Synopsis.of(self, equations.sample)
        fit = PooledFit._of(self.describe(), replace(equations, controls=None), equations.estimate, synopsis)
        return replace(fit, notes=(*fit.notes, *[_REGRESSION] * bool(self.controls)))

    def _regress(self, equations: LinearEquations) -> tuple[Estimate, Floats]:
        """Linear quantile regression with Powell's sandwich, and each row's part in the density."""
        design, outcome, k = equations.sample.design, equations.outcomes[:, 0], len(equations.terms)
        weights, n = design.weights, design.n_observations
        if len(np.unique(outcome)) <= 2:
            raise self._no_density()
        regressors = np.hstack([equations.nuisances, self._adjusters(equations), equations.targets])
        columns, back, _ = standardize(regressors, weights)
        kept = independent(gram(columns, columns, weights))
        columns, back = columns[:, kept], back[-k:, kept]
        coefficients = regress_quantile(columns, outcome, weights, self.quantile)
        residuals, near = outcome - columns @ coefficients, np.empty(len(outcome))
        # Each arm has its own window, as its noise may have another size.
        arms = np.zeros(len(outcome), np.int64) if equations.arms is None else equations.arms
        for rows in (arms == arm for arm in np.unique(arms)):
            size = weights[rows].sum() ** 2 / (weights[rows] ** 2 / design.copies[rows]).sum()
            near[rows] = kernel(residuals[rows], weights[rows], self.quantile, size)
        if np.isnan(near).any():
            raise self._no_density()
        lever = columns @ np.linalg.solve((columns.T * weights * near) @ columns, back.T) * weights[:, None]
        errors = score(residuals, self.quantile)[:, None]
        variance = robust_variance(lever, errors, columns, weights, design)
        return Estimate(coefficients, back @ coefficients, n, variance, lever * errors), near

    @staticmethod
    def _adjusters(equations: LinearEquations) -> Floats:
        if (controls := equations.controls) is None:
            return equations.nuisances[:, :0]
        if (n_levels := sum(int(codes.max()) for codes in controls.fixed_effects)) > MAX_LEVELS:
            raise InputError(
                f"The controls {listing(controls.labels)} have over {n_levels:,} levels, which a quantile "
                f"cannot absorb; merge them into at most {MAX_LEVELS}, or use Treatment for the mean effect."
            )
        levels = (codes[:, None] == np.arange(1, codes.max() + 1) for codes in controls.fixed_effects)
        return np.hstack([controls.values, *levels])

    def _no_density(self) -> InputError:
        return InputError(
            f"Column {self.outcome!r} has no spread around its {self.quantile:g} quantile, in some arm: its "
            "values are tied there, or the rows are too few. Choose another quantile, or use Treatment on "
            "whether it exceeds a threshold."
        )

    def _tied(self, equations: LinearEquations, near: Floats) -> Iterator[Caution]:
        """A caution if the rows near their quantile tend to hold values that many rows share."""
        design = equations.sample.design
        codes = np.unique(equations.outcomes[:, 0], return_inverse=True)[1]
        others = (np.bincount(codes, design.weights)[codes] - design.weights) / design.weights.sum()
        shared = np.average(others, weights=design.weights * (near > 0))
        # Ties matter once a value holds as many rows as chance moves across the quantile.
        chance = np.sqrt(self.quantile * (1 - self.quantile) / design.n_observations)
        if shared > 2 * chance:
            yield Caution(
                "unsteady",
                f"Column {self.outcome!r} is discrete near its {self.quantile:g} quantile, where a typical "
                f"value holds {shared:.0%} of the rows. Its quantiles move in jumps, which the estimates and "
                "intervals ignore; consider Treatment on whether it exceeds a threshold.",
            )

    def _thin(self, equations: LinearEquations) -> Iterator[Caution]:
        copies = equations.sample.design.copies
        fewest = copies.sum() if equations.arms is None else np.bincount(equations.arms, copies).min()
        if (beyond := fewest * min(self.quantile, 1 - self.quantile)) < FEW_BEYOND:
            yield Caution(
                "few_units",
                f"Only about {beyond:.0f} rows{' of an arm' * (equations.arms is not None)} lie beyond the "
                f"{self.quantile:g} quantile, so the intervals are rough and may be too short.",
            )


_REGRESSION = (
    "The pooled estimate is a coefficient of linear quantile regression. Where effects differ, or the "
    "controls act otherwise than linearly, it need not be the mean of the effects."
)
_NOT_CONDITIONAL = (
    "The quantile is then not conditional on its levels, and the effects differ from those within a level."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _QuantileEquations(LinearEquations):
    estimate: Estimate  # the pooled one
