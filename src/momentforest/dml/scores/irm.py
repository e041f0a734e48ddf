"""The doubly robust score for a binary treatment whose effect may vary freely."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from momentforest.core.errors import check_between, check_choice
from momentforest.data.coding import code_outcome
from momentforest.dml.fitting import BaseScore, Fitting, Problem, one_name
from momentforest.dml.scores._arms import by_arm, code_binary, contrast
from momentforest.inference.scores import Scores
from momentforest.learners.cross_fit import Nuisance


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
        Probabilities are kept within [clip, 1 − clip].
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    _: KW_ONLY
    effect: str = "average"
    clip: float = 0.01
    categorical: Sequence[str] = ()
    base: object = None

    def __post_init__(self) -> None:
        self._settle(
            outcome=one_name("outcome", self.outcome), treatment=one_name("treatment", self.treatment)
        )
        self._check_roles()
        check_choice("effect", self.effect, ("average", "treated"))
        check_between("clip", self.clip, 0, 0.5, "[)")

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment)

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
            return fitting.linear(np.ones(len(d)), contrast(y, d, g0, g1, m), d / m - (1 - d) / (1 - m))

        def treated(fitting: Fitting) -> Scores:
            g0, _ = fitting.predict(outcomes[0], propensity)
            m = fitting.clip("treatment", self.clip)
            riesz = d - (1 - d) * m / (1 - m)
            return fitting.linear(d, riesz * (y - g0), riesz)  # the treated share cancels

        return Problem(
            treatment.terms,
            dict.fromkeys(("outcome_0", "outcome_1", "treatment"), 1),
            average if self.effect == "average" else treated,
            treatment.arms,
            self.treatment,
            (treatment.note,),
        )
