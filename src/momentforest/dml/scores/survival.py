"""`Survival` as a score: the interactive model, on times that are completed before it sees them."""

from dataclasses import dataclass

from momentforest.core.errors import InputError
from momentforest.data.follow_up import Censoring
from momentforest.dml.fitting import one_name
from momentforest.dml.scores.irm import IRM
from momentforest.moments import Survival


@dataclass(frozen=True, kw_only=True)
class CensoredIRM(IRM):
    censoring: Censoring

    @classmethod
    def of(cls, model: Survival) -> "CensoredIRM":
        if model.propensity is not None:
            raise InputError(
                'DML takes a known propensity when it is fitted: fit(data, predictions={"treatment": ...}).'
            )
        return cls(
            model.time,
            one_name("treatment", model.treatment),
            (*model.controls, *model.fixed_effects),
            clip=model.clip,
            categorical=model._labels,
            base=model.base,
            censoring=model._censoring,
        )

    @property
    def event(self) -> str:
        return self.censoring.event

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.outcome, self.event, self.treatment)

    def describe(self) -> str:
        among = " among the treated" * (self.effect == "treated")
        return f"Average effect of {self.treatment!r} on {self.censoring.describe(repr(self.outcome))}{among}"
