"""The doubly robust score for a treatment with arms, whose effects may vary freely."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from momentforest.analysis.levels import Observed
from momentforest.analysis.riesz import arm_weights
from momentforest.analysis.sensitivity import BiasScores
from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError, check_between, check_choice
from momentforest.core.types import Floats, Ints
from momentforest.data.coding import code_outcome
from momentforest.dml.fitting import BaseScore, Fitting, Problem, Received, one_name
from momentforest.dml.scores._arms import adopt, by_arm, code_arms, within_levels
from momentforest.inference.linear import RatioScores
from momentforest.inference.row_scores import RowScores
from momentforest.inference.scores import Scores
from momentforest.learners.cross_fit import Nuisance

#: Treated rows or clusters from which their outcome is learned for an effect on the treated. Learners that
#: tune themselves may fail on fewer.
ENOUGH_TREATED = 30
MISORDERED = 10.0  # a gain in log likelihood that chance gives true probabilities once in 20,000 times


@dataclass(frozen=True)
class IRM(BaseScore):
    """The interactive regression model: the average effect of each arm against the base.

    The nuisances are `outcome_0`, `outcome_1` and so on, the conditional means in each arm from the base, and
    `treatment`, the probability of treatment. With over two arms that has a column for each, the base first.

    Parameters
    ----------
    outcome, treatment : str
        The treatment has from two to 20 values: numbers, booleans or text.
    controls, categorical, base
        As in `PLR`.
    effect : {"average", "treated"}
        Average over everyone, or over the treated: for each term, the rows of its arm.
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
        y, treatment = code_outcome(frame[self.outcome]).values, code_arms(frame[self.treatment], self.base)
        arms, levels = treatment.arms, treatment.levels
        assert arms is not None
        outcomes, assigned = by_arm("outcome", y, treatment), np.eye(len(levels))[arms]
        propensity = Nuisance("treatment", assigned[:, 1])
        if len(levels) > 2:
            propensity = Nuisance("treatment", assigned, labels=[f"treatment {level}" for level in levels])

        def left_by(means: Floats) -> Floats:
            return y - means[np.arange(len(y)), arms]

        def average(fitting: Fitting) -> Scores:
            means = np.column_stack(fitting.predict(*outcomes, propensity)[:-1])
            chance, theta = _chances(fitting, assigned, self.clip, "all"), means[:, 1:] - means[:, :1]
            fitting.received = _among(fitting, arms, chance, "treated", theta, left_by(means))
            scores = adopt(fitting, _among(fitting, arms, chance, "all", theta, left_by(means)))
            _keep_for_bounds(fitting, scores, arms, chance, "all", theta, left_by(means))
            return scores

        def treated(fitting: Fitting) -> Scores:
            g0, _ = fitting.predict(outcomes[0], propensity)
            chance, theta = _chances(fitting, assigned, self.clip, "treated"), 0 * assigned[:, 1:]
            scores, residuals = (
                adopt(fitting, _among(fitting, arms, chance, "treated", theta, y - g0)),
                y - g0,
            )
            if fitting.absorbed is None:
                # Only sensitivity needs the other means. A constant effect instead errs toward wide bounds.
                means = [
                    fitting.predict(each)[0] if _has_outcome(fitting, each, outcomes) else g0 + effect
                    for each, effect in zip(outcomes[1:], scores.centre, strict=True)
                ]
                residuals = left_by(np.column_stack([g0, *means]))
            _keep_for_bounds(fitting, scores, arms, chance, "treated", theta, residuals)
            return scores

        return Problem(
            treatment.terms,
            {each.name: 1 for each in outcomes} | {"treatment": propensity.target.size // len(y)},
            average if self.effect == "average" else treated,
            arms,
            self.treatment,
            (treatment.note,),
            observed=Observed(y[:, None], (self.outcome,), levels),
        )


def _among(
    fitting: Fitting, arms: Ints, chance: Floats, target: str, theta: Floats, residuals: Floats
) -> Received:
    """The scores of a target, from a guess of each row's effects and the residuals that it leaves."""
    if fitting.absorbed is not None:
        return within_levels(fitting, arms, chance, target, theta, residuals)
    riesz, members, *_ = arm_weights(arms, chance, target)
    values = members * theta + riesz * residuals[:, None]
    return Received(RowScores((), values, fitting.sample.design, riesz, None, members.copy()), None)


def _keep_for_bounds(
    fitting: Fitting,
    scores: RatioScores,
    arms: Ints,
    chance: Floats,
    target: str,
    theta: Floats,
    residuals: Floats,
) -> None:
    assert fitting.row_scores is not None
    left, contrasts, weights = residuals[:, None], None, fitting.sample.weights
    if fitting.absorbed is None:
        contrasts = arm_weights(arms, chance, target).contrasts
    else:
        missed = np.r_[0.0, scores.centre - np.average(theta, 0, weights)]
        left = fitting.absorbed.residualize(left - missed[arms, None], weights)
    fitting.bias_scores = BiasScores(fitting.row_scores, left, contrasts)


def _chances(fitting: Fitting, assigned: Floats, clip: float, target: str) -> Floats:
    """(rows, arms): the probabilities, clipped and summing to one."""
    clipped, predicted = fitting.clip("treatment", clip), fitting.predictions["treatment"]
    if predicted.ndim == 1:
        m = clipped if target == "all" else _clip_for_treated(fitting, assigned[:, 1], clipped, clip)
        return np.column_stack([1 - m, m])
    if "treatment" in fitting.supplied:
        _check_supplied(fitting, predicted, clipped, assigned)
    if target == "treated":  # only the base's probability divides
        clipped = np.column_stack([clipped[:, 0], predicted[:, 1:].clip(0, 1)])
    fitting.n_clipped = int((predicted < clip)[:, : 1 if target == "treated" else None].any(axis=1).sum())
    return np.asarray(clipped / clipped.sum(axis=1, keepdims=True))


def _check_supplied(fitting: Fitting, predicted: Floats, clipped: Floats, assigned: Floats) -> None:
    from scipy.optimize import linear_sum_assignment

    order = "one column for each arm: the base, then the others in the order of the terms"
    if abs((total := predicted.sum(axis=1).mean()) - 1) > 0.2:
        raise InputError(f"predictions['treatment'] sums to {total:.3g} in an average row; it needs {order}.")
    likelihood = (assigned.T * fitting.sample.weights) @ np.log(clipped)
    if likelihood[linear_sum_assignment(likelihood, maximize=True)].sum() > likelihood.trace() + MISORDERED:
        doubt = f"predictions['treatment'] fits the arms far better in another order; it needs {order}."
        fitting.warnings.append(Caution("confounding", doubt))


def _clip_for_treated(fitting: Fitting, d: Floats, both: Floats, clip: float) -> Floats:
    """The untreated count by m / (1 − m), so a floor gives weight to rows unlike any treated one.

    With a rare treatment that can be most of the weight, and the outcome's errors there become bias. Where it
    is slight the floor stays, so that results equal those of packages which always clip `both` ends.
    """
    predicted = fitting.predictions["treatment"]
    fitting.n_clipped = int((predicted > 1 - clip).sum())  # only these lack overlap
    above, weights = np.clip(predicted, 0, 1 - clip), fitting.sample.weights
    added = (weights * (1 - d)) @ (both / (1 - both) - above / (1 - above))
    return both if added <= clip * (weights @ d) else above


def _has_outcome(fitting: Fitting, outcome: Nuisance, outcomes: Sequence[Nuisance]) -> bool:
    """Whether an arm's was supplied or can be learned. Who supplies another wants nothing learned."""
    if any(each.name in fitting.supplied for each in outcomes):
        return outcome.name in fitting.supplied
    n_treated = len(np.unique(fitting.sample.design.units[outcome.rows]))
    return n_treated >= ENOUGH_TREATED and bool(np.ptp(fitting.folds[outcome.rows]))
