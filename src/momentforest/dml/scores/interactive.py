"""Doubly robust scores for a binary treatment whose effect may vary freely: IRM and IIVM."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, check_between, check_choice
from momentforest.core.types import Floats
from momentforest.data.columns import CodedTreatment, code_treatment, numeric
from momentforest.dml.fitting import BaseScore, Fitting, Problem, one_name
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
        y, treatment = numeric(frame[self.outcome]), code_binary(frame[self.treatment], self.base)
        d = treatment.values[:, 0]
        outcomes, propensity = by_arm("outcome", y, treatment), Nuisance("treatment", d)

        def average(fitting: Fitting) -> Scores:
            g0, g1, _ = fitting.predict(*outcomes, propensity)
            return fitting.linear(
                np.ones(len(d)), _contrast(y, d, g0, g1, fitting.clip("treatment", self.clip))
            )

        def treated(fitting: Fitting) -> Scores:
            g0, _ = fitting.predict(outcomes[0], propensity)
            m = fitting.clip("treatment", self.clip)
            return fitting.linear(d, (d - (1 - d) * m / (1 - m)) * (y - g0))  # the treated share cancels

        return Problem(
            treatment.terms,
            dict.fromkeys(("outcome_0", "outcome_1", "treatment"), 1),
            average if self.effect == "average" else treated,
            treatment.arms,
            self.treatment,
            (treatment.note,),
        )


@dataclass(frozen=True)
class IIVM(BaseScore):
    """The interactive IV model: the average effect among those whom a binary instrument moves.

    The nuisances are `outcome_0`, `outcome_1`, `treatment_0` and `treatment_1`, the conditional means at
    each value of the instrument, and `instrument`, its probability. One-sided compliance needs no option.

    Parameters
    ----------
    outcome, treatment, instrument : str
        The treatment and the instrument have two values each.
    controls, categorical, base, clip
        As in `IRM`.
    """

    outcome: str
    treatment: str
    controls: Sequence[str] = ()
    instrument: str = ""
    _: KW_ONLY
    clip: float = 0.01
    categorical: Sequence[str] = ()
    base: object = None

    def __post_init__(self) -> None:
        self._settle(
            **{
                role: one_name(role, getattr(self, role) or None)
                for role in ("outcome", "treatment", "instrument")
            }
        )
        self._check_roles()
        check_between("clip", self.clip, 0, 0.5, "[)")

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, self.treatment, self.instrument)

    def describe(self) -> str:
        return f"Effect of {self.treatment!r} on {self.outcome!r} among those moved by {self.instrument!r}"

    def _bind(self, frame: pd.DataFrame) -> Problem:
        y, treatment = numeric(frame[self.outcome]), code_binary(frame[self.treatment], self.base)
        instrument = code_binary(frame[self.instrument], None)
        d, z = treatment.values[:, 0], instrument.values[:, 0]
        nuisances = [
            *by_arm("outcome", y, instrument),
            *by_arm("treatment", d, instrument),
            Nuisance("instrument", z),
        ]

        def scores(fitting: Fitting) -> Scores:
            g0, g1, r0, r1, _ = fitting.predict(*nuisances)
            m = fitting.clip("instrument", self.clip)
            uptake = _contrast(d, z, r0, r1, m)
            share = np.average(uptake, weights=fitting.sample.weights)
            variance = float(np.sum(fitting.unit_sums(uptake[:, None] - share) ** 2)) / len(d) ** 2
            fitting.first_stage_f = float(share**2 / variance) if variance else np.inf
            return fitting.linear(uptake, _contrast(y, z, g0, g1, m))

        names = {nuisance.name: 1 for nuisance in nuisances}
        return Problem(
            treatment.terms,
            names,
            scores,
            instrument.arms,
            self.instrument,
            (treatment.note, instrument.note),
        )


def code_binary(column: pd.Series, base: object) -> CodedTreatment:
    """Any two values as 0 and 1."""
    coded = code_treatment(column, base)
    if coded.arms is None and column.nunique() == 2:
        coded = code_treatment(column, column.min())
    if len(coded.levels) != 2:
        raise InputError(
            f"Column {column.name!r} has {column.nunique()} different values, but this score needs two; "
            "recode it, or use PLR or PLIV, which take doses."
        )
    return coded


def by_arm(name: str, target: Floats, arm: CodedTreatment) -> list[Nuisance]:
    """The conditional means of `target` in arm 0 and in arm 1."""
    return [
        Nuisance(
            f"{name}_{value}", target, arm.values[:, 0] == value, f"rows where {arm.terms[0]!r} is {level!r}"
        )
        for value, level in enumerate(arm.levels)
    ]


def _contrast(values: Floats, arm: Floats, mean_0: Floats, mean_1: Floats, m: Floats) -> Floats:
    """Each row's doubly robust estimate of the difference between the arms; m is P(arm = 1 | controls)."""
    return mean_1 - mean_0 + arm * (values - mean_1) / m - (1 - arm) * (values - mean_0) / (1 - m)
