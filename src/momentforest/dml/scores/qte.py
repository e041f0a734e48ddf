"""The quantile treatment effect, by the localised score of Kallus, Mao and Uehara.

The τ-quantile q of the outcome under arm d solves E[ψ] = 0 for

    ψ = 1{D = d} (1{Y ≤ q} − g) / m + g − τ,    m = P(D = d | X),    g = P(Y ≤ q₀ | D = d, X),

where q₀ is a first estimate of q. Fixing q₀ is what lets g be learned once, and held in the bootstrap.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, check_between
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.coding import code_outcome
from momentforest.data.design import Design
from momentforest.dml.fitting import BaseScore, Fitting, Problem, one_name
from momentforest.dml.scores._arms import by_arm, code_binary, weights_of
from momentforest.inference.scores import Scores, arrange, weighted_sums
from momentforest.inference.variance import Variance, mean_variance
from momentforest.learners.cross_fit import Nuisance

# Both only trigger warnings, and are rules of thumb.
MAX_TIED = 0.05  # a larger share of an arm at its quantile is a mass point
FEW_BEYOND = 10  # the expected count from which a binomial is usually taken as normal
WINDOW = 1.96  # standard errors of the score, on each side of a quantile: Woodruff's 95% interval
#: With more rows than this beyond a quantile, the window widens so that its share of the rows falls as
#: n^(−1/5), which is the most precise rate for a slope, and not as n^(−1/2).
MANY_BEYOND = 30


@dataclass(frozen=True)
class QTE(BaseScore):
    """The difference that a binary treatment makes to quantiles of a continuous outcome.

    The nuisances are `treatment`, its probability, and `outcome_0` and `outcome_1`: in each arm, the
    probability that the outcome is at most a first estimate of the quantile.

    Parameters
    ----------
    outcome, treatment, controls, categorical, base, clip
        As in `IRM`.
    quantiles : float or list of float
        Each gives a term, named like "d[q=0.5]".
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    quantiles: float | Sequence[float] = 0.5
    _: KW_ONLY
    clip: float = 0.01
    categorical: Sequence[str] = ()
    base: object = None

    def __post_init__(self) -> None:
        shares = np.ravel(self.quantiles).tolist()
        for share in shares:
            check_between("quantiles", share, 0, 1)
        if not shares or len(set(shares)) < len(shares):
            raise InputError(
                f"quantiles must list at least one share, and each once; got {self.quantiles!r}."
            )
        self._settle(
            outcome=one_name("outcome", self.outcome),
            treatment=one_name("treatment", self.treatment),
            quantiles=tuple(shares),
        )
        self._check_roles()
        check_between("clip", self.clip, 0, 0.5, "[)")

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment)

    def describe(self) -> str:
        return f"Effect of {self.treatment!r} on quantiles of {self.outcome!r}"

    def _bind(self, frame: pd.DataFrame) -> Problem:
        y, treatment = code_outcome(frame[self.outcome]).values, code_binary(frame[self.treatment], self.base)
        d, shares = treatment.values[:, 0], np.ravel(self.quantiles)

        def scores(fitting: Fitting) -> Scores:
            fitting.predict(Nuisance("treatment", d))
            m, weights = fitting.clip("treatment", self.clip), fitting.sample.weights
            riesz = weights_of(d, m).riesz[:, 0]
            inverse = [(d - 1) * riesz, d * riesz]
            first = [_quantiles(y, weights * each, shares) for each in inverse]
            nuisances = [
                replace(
                    nuisance,
                    target=(y[:, None] <= first[arm]).astype(np.float64),
                    labels=[f"{nuisance.name} q={share:g}" for share in shares],
                    retarget=partial(_below_first_estimate, y, weights * inverse[arm], shares),
                )
                for arm, nuisance in enumerate(by_arm("outcome", y, treatment))
            ]
            order, layout = arrange(fitting.folds, fitting.sample.clusters)
            arms = []
            for arm, g in enumerate(fitting.predict(*nuisances)):
                offsets = weights[:, None] * (shares - g + inverse[arm][:, None] * g)
                arms.append(_arm(y[order], (weights * inverse[arm])[order], offsets[order]))
                fitting.warnings += _cautions(y[d == arm], first[arm], shares, nuisances[arm].about)
            return QuantileScores(layout, y[order], (arms[0], arms[1]))

        terms = tuple(f"{self.treatment}[q={share:g}]" for share in shares)
        names = {"treatment": 1, "outcome_0": len(shares), "outcome_1": len(shares)}
        return Problem(terms, names, scores, treatment.arms, self.treatment, (treatment.note,))


def _quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    used = weights > 0
    return np.quantile(values[used], shares, weights=weights[used], method="inverted_cdf")


def _below_first_estimate(y: Floats, mass: Floats, shares: Floats, training: Bools) -> Floats:
    return (y[:, None] <= _quantiles(y[training], mass[training], shares)).astype(np.float64)


def _cautions(outcomes: Floats, quantiles: Floats, shares: Floats, about: str) -> list[str]:
    cautions = []
    for quantile, share in zip(quantiles, shares, strict=True):
        tied = int((outcomes == quantile).sum())
        if tied > max(MAX_TIED * len(outcomes), 2):
            cautions.append(
                f"Many {about} share the outcome's {share:g} quantile. Intervals assume a continuous outcome "
                "and are unreliable at a mass point."
            )
        elif min(share, 1 - share) * len(outcomes) < FEW_BEYOND:
            cautions.append(
                f"Fewer than {FEW_BEYOND} {about} lie beyond the {share:g} quantile, too few to trust."
            )
    return cautions


class _Arm(NamedTuple):
    """One arm's weighted score, mass·1{Y ≤ q} − offset."""

    rows: Ints  # the arm's rows, by rising outcome
    mass: Floats  # (rows,), zero outside the arm
    offsets: Floats  # (quantiles, rows)
    bandwidth: float = 0.0  # of the kernel density that files of earlier versions have for a slope


def _arm(y: Floats, mass: Floats, offsets: Floats) -> _Arm:
    rows = np.flatnonzero(mass)
    return _Arm(rows[np.argsort(y[rows], kind="stable")], mass, np.ascontiguousarray(offsets.T))


@dataclass(frozen=True, eq=False)
class QuantileScores(Scores):
    """The score is a step function of each quantile, so a running sum finds where it crosses zero."""

    outcome: Floats
    arms: tuple[_Arm, _Arm]

    def _arm_quantiles(self, arm: _Arm, weights: Floats, per_fold: bool) -> Floats:
        """(draws, folds, quantiles) under (draws, rows) weights."""
        parts = self.layout.row_slices(per_fold)
        needed = weighted_sums(weights, arm.offsets, parts)
        quantiles = np.full(needed.shape, np.nan)
        for fold, part in enumerate(parts):
            rows = arm.rows[(arm.rows >= part.start) & (arm.rows < part.stop)]
            if len(rows):
                running = np.cumsum(weights.take(rows, axis=1) * arm.mass[rows], axis=1)
                total = running[:, -1:]
                # Where the score never crosses zero, the nearest is the first or last row with weight.
                target = np.clip(needed[:, fold], 1e-12 * total, total) * (1 - 1e-12)
                first = (running[:, None, :] >= target[:, :, None]).argmax(axis=2)
                quantiles[:, fold] = np.where(total > 0, self.outcome[rows[first]], np.nan)
        return quantiles

    def under(self, weights: Floats, per_fold: bool) -> tuple[Floats, Callable[[Floats], Floats]]:
        return self._roots(weights, per_fold), partial(self._standard_errors, weights)

    def _roots(self, weights: Floats, per_fold: bool) -> Floats:
        untreated, treated = (
            self._arm_quantiles(arm, self.layout.to_rows(weights), per_fold) for arm in self.arms
        )
        return treated - untreated

    def _standard_errors(self, weights: Floats, theta: Floats) -> Floats:
        return self._spread(self._influence(weights, False), weights)

    def _spread(self, values: Floats, weights: Floats) -> Floats:
        """(draws, quantiles): the standard error of each sum of (draws, quantiles, rows) `values`."""
        return np.sqrt((self.layout.to_units(values, axis=2) ** 2 @ weights[:, :, None])[:, :, 0])

    def variance(self, theta: Floats, per_fold: bool, design: Design, arms: Ints | None) -> Variance:
        influence = self._influence(np.ones((1, self.layout.n_units)), per_fold)[0].T
        riesz = (self.arms[1].mass - self.arms[0].mass) / design.weights
        values = influence * len(design) / design.weights[:, None]
        return mean_variance(values, design, riesz=riesz, arms=arms)

    def _influence(self, weights: Floats, per_fold: bool) -> Floats:
        """(draws, quantiles, rows), at the arms' pooled quantiles, which θ does not determine."""
        influence = np.zeros((len(weights), *self.arms[0].offsets.shape))
        parts, row_weights = self.layout.row_slices(per_fold), self.layout.to_rows(weights)
        for sign, arm in zip((1, -1), self.arms, strict=True):
            quantiles = self._arm_quantiles(arm, row_weights, False).swapaxes(1, 2)  # (draws, quantiles, 1)
            scores = arm.mass * (self.outcome <= quantiles) - arm.offsets
            if arm.bandwidth:
                kernel = np.exp(-0.5 * ((self.outcome[arm.rows] - quantiles) / arm.bandwidth) ** 2)
                mass = row_weights.take(arm.rows, axis=1) * arm.mass[arm.rows]
                scores *= sign * arm.bandwidth * np.sqrt(2 * np.pi) / (kernel @ mass[:, :, None])
            else:
                scores *= sign * self._slopes(arm, row_weights, self._spread(scores, weights))[..., None]
            for part in parts:  # each fold has the same say, however little of the arm it holds
                share = arm.mass[part].sum() / arm.mass.sum() * len(parts)
                influence[..., part] += scores[..., part] / (share or 1)
        return influence

    def _slopes(self, arm: _Arm, row_weights: Floats, spread: Floats) -> Floats:
        """(draws, quantiles): how far a quantile moves per unit of the score's sum (Woodruff, 1952).

        It is measured over the outcomes that the estimate might have been, given that sum's `spread`.
        These lie far apart in a long tail and close together at a bound, which no one bandwidth would suit.
        """
        outcomes, firsts = np.unique(self.outcome[arm.rows], return_index=True)
        masses = np.add.reduceat(row_weights.take(arm.rows, axis=1) * arm.mass[arm.rows], firsts, axis=1)
        steps = masses.cumsum(axis=1) - masses / 2  # the middle of each step of the running sum
        least, most = steps[:, :1], steps[:, -1:]
        root = np.clip(row_weights @ arm.offsets.T, least, most)
        beyond = (np.minimum(root - least, most - root) / np.where(spread > 0, spread, np.inf)) ** 2
        reach = WINDOW * spread * np.maximum(beyond / MANY_BEYOND, 1) ** 0.3
        ends = np.clip([root - reach, root + reach], least, most).swapaxes(0, 1)  # (draws, 2, quantiles)
        moved = np.array([np.interp(*each, outcomes) for each in zip(ends, steps, strict=True)])
        rise, run = moved[:, 1] - moved[:, 0], ends[:, 1] - ends[:, 0]
        return np.divide(rise, run, out=np.zeros_like(rise), where=run > 0)
