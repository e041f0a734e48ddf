"""The effect of a treatment on a time that may be censored."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from momentforest.core.errors import InputError, check_between, check_choice, listing
from momentforest.data.follow_up import Censoring, Study
from momentforest.moments._regressors import adjusted_for
from momentforest.moments._treatment import Treatment
from momentforest.moments.model import Splitting


@dataclass(frozen=True, init=False, repr=False)
class Survival(Treatment):
    """The effect on the time lived up to a horizon, or on the chance of surviving past it.

    Fit it pooled, or give it to `MomentForest` or `DML`. Censoring may depend on the treatment and on the
    columns that are adjusted for.

    Parameters
    ----------
    time : str
        From the start of follow-up to the event, or to censoring.
    event : str
        1 where the event happened, and 0 where the time is censored.
    treatment, controls, fixed_effects, base, propensity
        As in `Treatment`. DML takes one treatment with arms, and no `propensity`.
    horizon : float
        In the unit of `time`. Every arm must be followed that long.
    scale : {"time", "probability"}
        The restricted mean survival time, E[min(T, horizon)], or P(T > horizon).
    categorical : list of str
        Numeric controls that hold labels.
    clip : float
        In DML, probabilities of treatment are kept within [clip, 1 − clip].
    """

    outcome: str | Sequence[str] = field(init=False, repr=False)
    lost: str = field(init=False, repr=False, default="drop")
    time: str = field(kw_only=True)
    event: str = field(kw_only=True)
    horizon: float = field(kw_only=True)
    scale: str = "time"
    categorical: Sequence[str] = ()
    clip: float = 0.01

    def __init__(
        self,
        time: str,
        event: str,
        treatment: str | Sequence[str],
        controls: Sequence[str] = (),
        *,
        horizon: float,
        scale: str = "time",
        fixed_effects: Sequence[str] = (),
        base: Any = None,
        propensity: Any = None,
        categorical: Sequence[str] = (),
        clip: float = 0.01,
    ) -> None:
        self._settle(time=time, event=event, treatment=treatment, controls=controls, scale=scale, clip=clip)
        self._settle(fixed_effects=fixed_effects, base=base, propensity=propensity, categorical=categorical)
        self._settle_names(("time", "event"), ("treatment",), controls=True, fixed_effects=True)
        self._settle_names(categorical=True)
        if isinstance(horizon, bool) or not (isinstance(horizon, Real) and 0 < float(horizon) < np.inf):
            raise InputError(f"horizon must be a positive number, in the unit of {time!r}; got {horizon!r}.")
        self._settle(outcome=self.time, lost="drop", horizon=float(horizon))
        self.__post_init__()
        check_choice("scale", scale, ("time", "probability"))
        check_between("clip", clip, 0, 0.5, "[)")
        for name in self.categorical:
            if name not in self.controls:
                raise InputError(f"Column {name!r} is in categorical but not in controls; add it there.")

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.time, self.event, *super().columns)))

    @property
    def _censoring(self) -> Censoring:
        return Censoring(self.event, self.horizon, self.scale)

    @property
    def _labels(self) -> tuple[str, ...]:
        return (*self.categorical, *self.fixed_effects)

    def describe(self) -> str:
        adjusted = adjusted_for(*self.controls, *self.fixed_effects)
        return f"Effect of {listing(self.treatment)} on {self._censoring.describe(repr(self.time))}{adjusted}"

    def _study(self, splitting: Splitting) -> Study:
        if self.event in splitting.by:
            raise InputError(f"`by` names the event {self.event!r}; splitting on it would bias every leaf.")
        return super()._study(splitting)._replace(censoring=self._censoring)
