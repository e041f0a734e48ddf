"""Sharp and fuzzy regression discontinuity, by a local polynomial on each side of the cutoff."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from momentforest.core.errors import InputError, check_between, check_choice, listing
from momentforest.core.types import Bools, Floats
from momentforest.data.columns import numeric
from momentforest.data.sample import Sample
from momentforest.moments import _regressors as regression
from momentforest.moments._bandwidth import KERNELS, kernel_weights, select_bandwidth
from momentforest.moments._iv import check_first_stage
from momentforest.moments.equations import LinearEquations
from momentforest.moments.estimate import WEAK_F
from momentforest.moments.model import Model

#: Each rule's test of the distance from the cutoff, and its sign in a description.
SIDES = {
    "above": (np.greater_equal, "≥"),
    "below": (np.less, "<"),
    "strictly_above": (np.greater, ">"),
    "at_or_below": (np.less_equal, "≤"),
}


@dataclass(frozen=True, repr=False)
class RDD(Model):
    """The jump in an outcome where a running variable crosses a cutoff.

    Parameters
    ----------
    outcome, running : str
    cutoff : float or str
        A number, or the column that holds each row's cutoff.
    treatment : str, optional
        Makes the design fuzzy: crossing the cutoff instruments this column, which names the term.
        A sharp design's term is ``"jump"``.
    bandwidth : float, optional
        Half the window's width; ``math.inf`` keeps every row at equal weight. By default it
        minimises the estimated mean squared error of the outcome's jump, and the summary reports it.
    kernel : {"triangular", "uniform", "epanechnikov"}
    treated : {"above", "below", "strictly_above", "at_or_below"}
        The side assigned to treatment. ``"above"`` includes the cutoff and ``"below"`` does not.
    order : {0, 1, 2}
        Of the polynomial on each side.
    controls, fixed_effects, base
        As in `Treatment`.
    min_first_stage_f : float
        In a fuzzy design, no leaf may have a first-stage F below this.
    inference : {"robust", "conventional"}, optional
        Whether the estimate is corrected for smoothing bias, with a standard error that allows for
        the correction. By default it is if the bandwidth is chosen from the data.
    """

    outcome: str
    running: str
    cutoff: float | str = 0.0
    treatment: str | None = None
    bandwidth: float | None = None
    kernel: str = "triangular"
    _: KW_ONLY
    treated: str = "above"
    order: int = 1
    controls: Sequence[str] = ()
    fixed_effects: Sequence[str] = ()
    base: Any = None
    min_first_stage_f: float = WEAK_F
    inference: str | None = None

    def __post_init__(self) -> None:
        self._settle_names(("outcome", "running"), treatment=False, controls=True, fixed_effects=True)
        check_choice("kernel", self.kernel, list(KERNELS))
        check_choice("treated", self.treated, list(SIDES))
        check_choice("order", self.order, (0, 1, 2))
        check_choice("inference", self.inference, ("robust", "conventional", None))
        check_between("min_first_stage_f", self.min_first_stage_f, 0, np.inf, "[)")
        self._settle(order=int(self.order), min_first_stage_f=float(self.min_first_stage_f))
        if not isinstance(self.cutoff, str):
            check_between("cutoff", self.cutoff, -np.inf, np.inf)
            self._settle(cutoff=float(self.cutoff))
        if self.bandwidth is not None:
            check_between("bandwidth", self.bandwidth, 0, np.inf, "(]")
            self._settle(bandwidth=float(self.bandwidth))

    @property
    def columns(self) -> tuple[str, ...]:
        named = [name for name in (self.cutoff, self.treatment) if isinstance(name, str)]
        return tuple(dict.fromkeys((self.outcome, self.running, *named, *self.controls, *self.fixed_effects)))

    def describe(self) -> str:
        rule = f"{self.running!r} {SIDES[self.treated][1]} {self._cutoff_text}"
        adjusted = regression.adjusted_for(*self.controls, *self.fixed_effects)
        if self.treatment is None:
            return f"Sharp regression discontinuity: jump in {self.outcome!r} where {rule}{adjusted}"
        effect = f"effect of {self.treatment!r} on {self.outcome!r}"
        return f"Fuzzy regression discontinuity: {effect}, instrumented by {rule}{adjusted}"

    @property
    def _cutoff_text(self) -> str:
        return repr(self.cutoff) if isinstance(self.cutoff, str) else f"{self.cutoff:.12g}"

    @property
    def _robust(self) -> bool:
        return self.bandwidth is None if self.inference is None else self.inference == "robust"

    def _remedy(self) -> str:
        return "check the cutoff, or widen the bandwidth."

    def _equations(self, sample: Sample) -> LinearEquations:
        cutoff = numeric(sample.frame[self.cutoff]) if isinstance(self.cutoff, str) else self.cutoff
        distance = numeric(sample.frame[self.running]) - cutoff
        assigned, outcome = SIDES[self.treated][0](distance, 0), numeric(sample.frame[self.outcome])
        self._require_sides(distance, assigned, "in the data; check the cutoff")
        bandwidth, note = self._choose_bandwidth(sample, distance, assigned, outcome)

        closeness = kernel_weights(self.kernel, distance, bandwidth)
        inside = closeness > 0
        if not inside.all():
            distance, assigned, outcome = distance[inside], assigned[inside], outcome[inside]
            self._require_sides(distance, assigned, f"within the bandwidth {bandwidth:g}; widen it")
            sample = sample.keep(inside, f"{self.running!r} outside the bandwidth")
        local_weights = sample.weights * closeness[inside]
        local_weights /= local_weights.mean()

        powers = [(distance / np.abs(distance).max()) ** power for power in range(1, self.order + 2)]
        slopes = [power * side for power in powers for side in (~assigned, assigned)]
        nuisances = np.array([np.ones(len(sample)), *slopes[:-2]]).T  # whole columns are quicker to work on
        jump = regression.Block(assigned[:, None] * 1.0, ("jump",), ("jump",))
        controls, notes = regression.bind_controls(
            sample.frame, self.controls, self.fixed_effects, local_weights
        )
        if (
            controls is not None
            and regression.redundant_terms(jump, nuisances, controls, local_weights).any()
        ):
            raise InputError(
                f"The controls {listing([*self.controls, *self.fixed_effects])} determine the side of the "
                "cutoff, so no jump is left to estimate; remove the one that does."
            )
        n_treated = int(assigned.sum())
        sharp = LinearEquations(
            sample=sample,
            weights=local_weights,
            terms=jump.terms,
            arms=assigned.astype(np.int64),
            notes=(note, *notes),
            details={
                "bandwidth": bandwidth,
                "n_treated_side": n_treated,
                "n_other_side": len(sample) - n_treated,
            },
            outcomes=outcome[:, None],
            targets=jump.values,
            nuisances=nuisances,
            instruments=nuisances[:, :0],
            controls=controls,
            kind="rdd",
            bias_terms=np.array(slopes[-2:]).T if self._robust else None,
        )
        return sharp if self.treatment is None else self._fuzzy(sharp, self.treatment)

    def _fuzzy(self, sharp: LinearEquations, name: str) -> LinearEquations:
        treatment = regression.treatments(sharp.sample.frame, [name], self.base)
        if len(treatment.terms) > 1:
            raise InputError(
                f"Column {name!r} has several arms, but one cutoff identifies one effect; merge arms."
            )
        fuzzy = replace(
            sharp,
            terms=treatment.terms,
            notes=(*sharp.notes, *treatment.notes),
            targets=treatment.values,
            instruments=sharp.targets,
            min_first_stage_f=self.min_first_stage_f,
        )
        return check_first_stage(self, fuzzy, "crossing the cutoff")

    def _choose_bandwidth(
        self, sample: Sample, distance: Floats, side: Bools, outcome: Floats
    ) -> tuple[float, str]:
        if self.bandwidth is not None:
            return self.bandwidth, f"Bandwidth {self.bandwidth:.6g} as given, {self.kernel} kernel."
        bandwidth = select_bandwidth(
            distance, side, outcome, sample.weights, sample.clusters, self.kernel, self.order
        )
        if bandwidth is None:
            return (
                np.inf,
                "Bandwidth: every row at equal weight, as the data are too few or too regular to choose one.",
            )
        return (
            bandwidth,
            f"Bandwidth {bandwidth:.6g}, chosen to minimise mean squared error, {self.kernel} kernel.",
        )

    def _require_sides(self, distance: Floats, assigned: Bools, where: str) -> None:
        upward = "above" in self.treated
        for side, word in ((assigned == upward, "above"), (assigned != upward, "below")):
            distinct = 0
            while distinct <= self.order and side.any():
                side, distinct = side & (distance != distance[side.argmax()]), distinct + 1
            if distinct <= self.order:
                found = ("no values", "only one distinct value", "only two distinct values")[distinct]
                raise InputError(
                    f"Column {self.running!r} has {found} {word} the cutoff {self._cutoff_text} {where}. "
                    f"A polynomial of order {self.order} needs {self.order + 1} on each side"
                    + (", so the cutoff cannot lie outside the data." if distinct == 0 else ".")
                )
