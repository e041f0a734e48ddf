"""The models that a design may draw. A new one joins by an entry of `MODELS`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import momentforest as mf

#: From the names of the columns by role, the controls and the model's other arguments.
Builder = Callable[[dict[str, str], list[str], dict[str, Any]], Any]


@dataclass(frozen=True)
class Model:
    """Term j's effect is `size` + `swing` × a signal between about -1 and 1, whose sign alternates with j."""

    build: Builder
    arms: int = 0  # of what is assigned; 0 if that is continuous
    terms: int = 1
    link: Literal["identity", "logit", "log"] = "identity"
    instrumented: bool = False
    takes_propensity: bool = False
    size: float = 1.0
    swing: float = 1.0
    odds: int = 1  # of being drawn


def _treatment(name: dict[str, str], controls: list[str], more: dict[str, Any]) -> Any:
    return mf.Treatment(name["y"], name["w"], controls, **more)


def _linear(name: dict[str, str], controls: list[str], more: dict[str, Any]) -> Any:
    return mf.Linear(name["y"], [name["w"], name["w1"], name["w2"]], common=controls, **more)


def _iv(name: dict[str, str], controls: list[str], more: dict[str, Any]) -> Any:
    return mf.IV(name["y"], name["w"], [name["offer"]], controls, **more)


def _logit(name: dict[str, str], controls: list[str], more: dict[str, Any]) -> Any:
    return mf.Logit(name["y"], [name["w"], *controls], targets=[name["w"]])


def _poisson(name: dict[str, str], controls: list[str], more: dict[str, Any]) -> Any:
    return mf.Poisson(name["y"], [name["w"], *controls], targets=[name["w"]], exposure=name["exposure"])


MODELS = {
    "two arms": Model(_treatment, arms=2, takes_propensity=True, odds=7),
    "three arms": Model(_treatment, arms=3, terms=2, takes_propensity=True, odds=3),
    "dose": Model(_treatment, odds=2),
    "regressors": Model(_linear, terms=3, odds=2),
    "instrument": Model(_iv, arms=2, instrumented=True, odds=4),
    "logit": Model(_logit, arms=2, link="logit", swing=0.6),
    "logit dose": Model(_logit, link="logit", swing=0.6),
    "poisson": Model(_poisson, arms=2, link="log", size=0.3, swing=0.25),
    "poisson dose": Model(_poisson, link="log", size=0.3, swing=0.25),
}
