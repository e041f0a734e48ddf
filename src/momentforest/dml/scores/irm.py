"""The doubly robust score for a binary treatment whose effect may vary freely."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from momentforest.analysis.sensitivity import BiasScores
from momentforest.core.errors import check_between, check_choice
from momentforest.core.types import Floats
from momentforest.data.coding import code_outcome
from momentforest.dml.fitting import BaseScore, Fitting, Problem, one_name
from momentforest.dml.scores._arms import by_arm, code_binary, contrast, weights_of, within_levels
from momentforest.inference.scores import Scores
from momentforest.learners.cross_fit import Nuisance

#: Treated rows or clusters from which their outcome is learned for an effect on the treated. Learners that
#: tune themselves may fail on fewer.
ENOUGH_TREATED = 30


@dataclass(frozen=True)
class IRM(BaseScore):
    """The interactive regression model: the average effect of a binary treatment.

    The nuisances are `outcome_0` and `outcome_1`, the conditional means in each arm, and `treatment`,
    the probability of treatment.

    Parameters
    ----------
    outcome, treatment : str
        The treatment has two values: numbers, booleans or text.
    controls, categorical, base
        As in `PLR`.
    effect : {"average", "treated"}
        Average over everyone, or over the treated.
    clip : float
        Probabilities are kept within [clip, 1 − clip]. An effect on the treated needs no lower limit, and
        drops it if it would add more than the share `clip` to the weight of the untreated.
    lost : {"drop", "adjust"}
        As in `Treatment`.
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    _: KW_ONLY
    effect: str = "average"
    clip: float = 0.01
    categorical: Sequence[str] = ()
    base: object = None
    lost: str = "drop"

    _absorbs: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._settle(
            outcome=one_name("outcome", self.outcome), treatment=one_name("treatment", self.treatment)
        )
        self._check_roles()
        check_choice("effect", self.effect, ("average", "treated"))
        check_choice("lost", self.lost, ("drop", "adjust"))
        check_between("clip", self.clip, 0, 0.5, "[)")

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment)

    @property
    def _population(self) -> str:
        return "treated" if self.effect == "treated" else "all"

    def describe(self) -> str:
        among = " among the treated" if self.effect == "treated" else ""
        return f"Average effect of {self.treatment!r} on {self.outcome!r}{among}"

    def _bind(self, frame: pd.DataFrame) -> Problem:
        y, treatment = code_outcome(frame[self.outcome]).values, code_binary(frame[self.treatment], self.base)
        d = treatment.values[:, 0]
        outcomes, propensity = by_arm("outcome", y, treatment), Nuisance("treatment", d)

        def average(fitting: Fitting) -> Scores:
            g0, g1, _ = fitting.predict(*outcomes, propensity)
            m = fitting.clip("treatment", self.clip)
            residuals = y - np.where(d == 1, g1, g0)
            if fitting.absorbed is not None:
                return _within(fitting, d, m, "all", g1 - g0, residuals)
            riesz, _, contrasts, _ = weights_of(d, m)
            scores = fitting.linear(np.ones(len(d)), contrast(y, d, g0, g1, riesz[:, 0]), riesz[:, 0])
            _keep_for_bounds(fitting, residuals[:, None], contrasts)
            return scores

        def treated(fitting: Fitting) -> Scores:
            g0, _ = fitting.predict(outcomes[0], propensity)
            m = _clip_for_treated(fitting, d, self.clip)
            if fitting.absorbed is not None:
                return _within(fitting, d, m, "treated", 0 * d, y - g0)
            riesz, _, contrasts, _ = weights_of(d, m, "treated")
            scores = fitting.linear(d, riesz[:, 0] * (y - g0), riesz[:, 0])  # the treated share cancels
            # Only the sensitivity analysis needs g1. A constant effect in its place errs toward wide bounds.
            g1 = fitting.predict(outcomes[1])[0] if _has_treated_outcome(fitting, d) else g0 + scores.centre
            _keep_for_bounds(fitting, (y - np.where(d == 1, g1, g0))[:, None], contrasts)
            return scores

        return Problem(
            treatment.terms,
            dict.fromkeys(("outcome_0", "outcome_1", "treatment"), 1),
            average if self.effect == "average" else treated,
            treatment.arms,
            self.treatment,
            (treatment.note,),
        )


def _keep_for_bounds(fitting: Fitting, residuals: Floats, contrasts: Floats | None) -> None:
    assert fitting.row_scores is not None
    fitting.bias_scores = BiasScores(fitting.row_scores, residuals, contrasts)


def _within(fitting: Fitting, d: Floats, m: Floats, target: str, theta: Floats, residuals: Floats) -> Scores:
    scores = within_levels(fitting, d, m, target, d, theta, residuals)
    assert fitting.absorbed is not None
    left = residuals - d * (scores.centre - np.average(theta, weights=fitting.sample.weights))
    _keep_for_bounds(fitting, fitting.absorbed.residualize(left[:, None], fitting.sample.weights), None)
    return scores


def _clip_for_treated(fitting: Fitting, d: Floats, clip: float) -> Floats:
    """The untreated count by m / (1 − m), so a floor gives weight to rows unlike any treated one.

    With a rare treatment that can be most of the weight, and the outcome's errors there become bias. Where it
    is slight the floor stays, so that results equal those of packages which always clip both ends.
    """
    both, predicted = fitting.clip("treatment", clip), fitting.predictions["treatment"]
    fitting.n_clipped = int((predicted > 1 - clip).sum())  # only these lack overlap
    above, weights = np.clip(predicted, 0, 1 - clip), fitting.sample.weights
    added = (weights * (1 - d)) @ (both / (1 - both) - above / (1 - above))
    return both if added <= clip * (weights @ d) else above


def _has_treated_outcome(fitting: Fitting, d: Floats) -> bool:
    """Whether it was supplied or can be learned. Who supplies the other outcome wants nothing learned."""
    if {"outcome_0", "outcome_1"} & set(fitting.supplied):
        return "outcome_1" in fitting.supplied
    n_treated = len(np.unique(fitting.sample.design.units[d == 1]))
    return n_treated >= ENOUGH_TREATED and bool(np.ptp(fitting.folds[d == 1]))
