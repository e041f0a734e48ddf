"""Sharp and fuzzy regression discontinuity, by a local polynomial on each side of the cutoff."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution, raised
from momentforest.core.errors import InputError, check_between, check_choice, listing, warn
from momentforest.core.types import Bools, Floats
from momentforest.data.coding import code_outcome
from momentforest.data.cutoffs import distance_from, names_column
from momentforest.data.sample import Sample
from momentforest.data.times import Clock, holds_times, is_time
from momentforest.inference.variance import cautions
from momentforest.moments import _regressors as regression
from momentforest.moments._bandwidth import KERNELS, MIN_VALUES, kernel_weights, select_bandwidths
from momentforest.moments._bias_correction import Window, correct, side_powers
from momentforest.moments._iv import check_first_stage
from momentforest.moments.algebra import join
from momentforest.moments.equations import Controls, Equations, LinearEquations, Unidentified
from momentforest.moments.estimate import WEAK_F
from momentforest.moments.model import Model
from momentforest.moments.pooled import PooledFit
from momentforest.moments.solve import subtract_controls

FAR = 20  # median distances from the cutoff; a normal running variable never comes near it
FEW_VALUES = "The estimate leans on the polynomial's shape, and the interval may be too narrow."
#: Each rule's test of the distance from the cutoff, and its sign in a description.
SIDES = {
    "above": (np.greater_equal, ">="),
    "below": (np.less, "<"),
    "strictly_above": (np.greater, ">"),
    "at_or_below": (np.less_equal, "<="),
}


class Located(NamedTuple):
    """A sample, and where its rows lie."""

    sample: Sample
    distance: Floats  # from the cutoff
    assigned: Bools
    outcome: Floats

    def keep(self, mask: Bools, reason: str) -> "Located":
        return Located(
            self.sample.keep(mask, reason), self.distance[mask], self.assigned[mask], self.outcome[mask]
        )


@dataclass(frozen=True, repr=False)
class RDD(Model):
    """The jump in an outcome where a running variable crosses a cutoff.

    Parameters
    ----------
    outcome, running : str
    cutoff : float, date or str
        A number, a date or period, or the column that holds each row's cutoff.
    treatment : str, optional
        Makes the design fuzzy: crossing the cutoff instruments this column, which names the term.
        A sharp design's term is ``"jump"``.
    bandwidth : float or timedelta, optional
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
    bias_bandwidth : float, optional
        The window in which that bias is estimated, at least as wide as a given `bandwidth`. By default
        it is chosen with the bandwidth, or equals the one given.
    """

    outcome: str
    running: str
    cutoff: Any = 0.0
    treatment: str | None = None
    bandwidth: float | timedelta | None = None
    kernel: str = "triangular"
    _: KW_ONLY
    treated: str = "above"
    order: int = 1
    controls: Sequence[str] = ()
    fixed_effects: Sequence[str] = ()
    base: Any = None
    min_first_stage_f: float = WEAK_F
    inference: str | None = None
    bias_bandwidth: float | None = None

    def __post_init__(self) -> None:
        self._settle_names(("outcome", "running"), treatment=False, controls=True, fixed_effects=True)
        check_choice("kernel", self.kernel, list(KERNELS))
        check_choice("treated", self.treated, list(SIDES))
        check_choice("order", self.order, (0, 1, 2))
        check_choice("inference", self.inference, ("robust", "conventional", None))
        check_between("min_first_stage_f", self.min_first_stage_f, 0, np.inf, "[)")
        self._settle(order=int(self.order), min_first_stage_f=float(self.min_first_stage_f))
        if not isinstance(self.cutoff, str) and not is_time(self.cutoff):
            check_between("cutoff", self.cutoff, -np.inf, np.inf)
            self._settle(cutoff=float(self.cutoff))
        if isinstance(self.bandwidth, timedelta | np.timedelta64):
            self._settle(bandwidth=pd.Timedelta(self.bandwidth))
            check_between(
                "bandwidth, in days,", pd.Timedelta(self.bandwidth) / pd.Timedelta(days=1), 0, np.inf
            )
        elif self.bandwidth is not None:
            check_between("bandwidth", self.bandwidth, 0, np.inf, "(]")
            self._settle(bandwidth=float(self.bandwidth))
        if self.bias_bandwidth is not None:
            if not isinstance(self.bandwidth, float) or not self._robust:
                raise InputError(
                    "bias_bandwidth needs a number as bandwidth, and inference='robust'; give both."
                )
            check_between("bias_bandwidth", self.bias_bandwidth, self.bandwidth, np.inf, "[]")
            self._settle(bias_bandwidth=float(self.bias_bandwidth))

    @property
    def columns(self) -> tuple[str, ...]:
        named = [self.cutoff] * names_column(self.cutoff) + (
            [] if self.treatment is None else [self.treatment]
        )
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
        if isinstance(self.cutoff, float):
            return f"{self.cutoff:.12g}"
        return repr(self.cutoff) if names_column(self.cutoff) else str(self.cutoff).removesuffix(" 00:00:00")

    @property
    def _robust(self) -> bool:
        return self.bandwidth is None if self.inference is None else self.inference == "robust"

    def _remedy(self) -> str:
        return "check the cutoff, or widen the bandwidth."

    def _locate(self, sample: Sample) -> Located:
        distance = distance_from(sample.frame, self.running, self.cutoff)
        assigned = SIDES[self.treated][0](distance, 0)
        self._require_sides(distance, assigned, "in the data; check the cutoff")
        return Located(sample, distance, assigned, code_outcome(sample.frame[self.outcome]).values)

    def _equations(self, sample: Sample) -> LinearEquations:
        rows = self._locate(sample)
        bandwidth, bias_bandwidth, note = self._choose_bandwidths(rows)
        equations = self._sharp(rows, bandwidth, note)
        if reading := code_outcome(sample.frame[self.outcome], quiet=True).note:
            equations = replace(equations, notes=(reading, *equations.notes))
        if self.treatment is not None:
            equations = self._fuzzy(equations, self.treatment)
        try:
            if self._robust:
                equations = self._corrected(equations, rows, bandwidth, bias_bandwidth)
        except Unidentified as cause:
            if self.inference == "robust":
                raise InputError(
                    f"No robust interval exists here: {cause}. Widen the bandwidth, lower the order, or "
                    "pass inference='conventional'."
                ) from None
            doubts = [f"The interval ignores smoothing bias, and may be too narrow: {cause}."]
        else:
            doubts = self._few_values(rows, bandwidth)
        notes = raised(*(Caution("unsteady", doubt) for doubt in doubts))
        return replace(equations, notes=(*equations.notes, *notes))

    def _few_values(self, rows: Located, bandwidth: float) -> list[str]:
        inside = kernel_weights(self.kernel, rows.distance, bandwidth) > 0
        values = min(len(np.unique(rows.distance[inside & side])) for side in (rows.assigned, ~rows.assigned))
        if values >= MIN_VALUES:  # with fewer, a sharply bent curve was covered in 87% of robust intervals
            return []
        return [
            f"Column {self.running!r} has only {values} distinct value{'s' * (values > 1)} on one side of "
            f"the window. {FEW_VALUES}"
        ]

    def _sharp(self, rows: Located, bandwidth: float, note: str) -> LinearEquations:
        closeness = kernel_weights(self.kernel, rows.distance, bandwidth)
        inside = closeness > 0
        if not inside.all():
            where = f"within the bandwidth {bandwidth:g}; widen it"
            self._require_sides(rows.distance[inside], rows.assigned[inside], where)
            rows = rows.keep(inside, f"{self.running!r} outside the bandwidth")
        sample, distance, assigned, outcome = rows
        local_weights = sample.weights * closeness[inside]
        local_weights /= local_weights.mean()

        powers = side_powers(distance, assigned, self.order)
        nuisances = join(np.ones((len(sample), 1)), powers)
        jump = regression.Block(assigned[:, None].astype(np.float64), ("jump",), ("jump",))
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
        n_treated = int(sample.design.copies @ assigned)
        return LinearEquations(
            sample=sample,
            weights=local_weights,
            terms=jump.terms,
            arms=assigned.astype(np.int64),
            notes=(note, *notes),
            details={
                "inference": "conventional",
                "bandwidth": bandwidth,
                "n_treated_side": n_treated,
                "n_other_side": sample.design.n_observations - n_treated,
            },
            outcomes=outcome[:, None],
            targets=jump.values,
            nuisances=nuisances,
            instruments=nuisances[:, :0],
            controls=controls,
            kind="rdd",
        )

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

    def _corrected(
        self, equations: LinearEquations, rows: Located, bandwidth: float, bias_bandwidth: float
    ) -> LinearEquations:
        """With the terms that correct a leaf, and with the corrected pooled estimate among the details."""
        rows = rows.keep(kernel_weights(self.kernel, rows.distance, bias_bandwidth) > 0, "")
        sample, distance, assigned, outcome = rows
        narrow, wide = (kernel_weights(self.kernel, distance, each) for each in (bandwidth, bias_bandwidth))
        treatment = None if self.treatment is None else self._treatment_of(sample, equations)
        window = Window(
            distance, assigned, outcome, treatment, self._controls(sample), sample.design, narrow, wide
        )
        corrected = correct(window, self.order)
        details = {
            "inference": "robust",
            "bias_bandwidth": bias_bandwidth,
            "n_bias": sample.design.n_observations,
            "corrected_estimate": corrected.estimate,
            "corrected_se": corrected.se,
            "corrected_freedom": corrected.freedom,
        }
        terms = side_powers(distance[narrow > 0], assigned[narrow > 0], self.order + 1)[:, -2:]
        return replace(equations, bias_terms=terms, details=equations.details | details)

    def _treatment_of(self, sample: Sample, equations: LinearEquations) -> Floats:
        """The treatment in the wider window, which must be read there as it was in the narrower."""
        assert self.treatment is not None
        values = regression.treatments(sample.frame, [self.treatment], self.base, quiet=True).values
        shift = values[np.isin(sample.rows, equations.sample.rows)] - equations.targets
        if values.shape[1] > 1 or np.ptp(shift) > 1e-9 * np.ptp(values):
            raise Unidentified(f"{self.treatment!r} takes other arms just outside the bandwidth")
        return values[:, 0]

    def _controls(self, sample: Sample) -> Controls | None:
        """The controls beyond the bandwidth. The fit within it warns of any that are redundant."""
        return regression.bind_controls(
            sample.frame, self.controls, self.fixed_effects, sample.weights, quiet=True
        )[0]

    def _pooled(self, equations: Equations) -> PooledFit:
        fit = super()._pooled(equations)
        row = fit.tidy().iloc[0]
        details = fit.details | {
            "conventional_estimate": float(row["estimate"]),
            "conventional_se": float(row["se"]),
        }
        if details["inference"] == "conventional":
            return replace(fit, details=details)
        note = (
            "The estimate is corrected for smoothing bias, and its standard error allows for the correction "
            f"(bias bandwidth {details['bias_bandwidth']:.6g}, {details['n_bias']:,} rows). "
            f"The conventional estimate is {row['estimate']:.4g}, with standard error {row['se']:.4g}."
        )
        estimate, se, freedom = (
            np.array([details[f"corrected_{name}"]]) for name in ("estimate", "se", "freedom")
        )
        cautioned = fit.notes != equations.notes  # of the conventional fit already
        few = [] if cautioned else cautions(fit.terms, se, freedom, equations.sample.design, equations.arms)
        for message in few:
            warn(message)
        notes = (*fit.notes, *few, note)
        return replace(
            fit,
            estimates=estimate,
            covariance=se[:, None] ** 2,
            freedom=freedom,
            notes=notes,
            details=details,
            _influence=None,  # it is the conventional estimate's
        )

    def _choose_bandwidths(self, rows: Located) -> tuple[float, float, str]:
        """The bandwidths for the jump and for its bias, and a note on them."""
        sample, distance, assigned, outcome = rows
        running, given = sample.frame[self.running], self.bandwidth
        unit = f" {Clock.of(running).unit}s" if holds_times(running) else ""
        if isinstance(given, timedelta):
            if unit not in (" days", " hours"):
                raise InputError(
                    f"bandwidth is a duration, but {self.running!r} counts {unit.strip() or 'no time'}; "
                    "give a number."
                )
            given = given / timedelta(**{unit.strip(): 1})
        if given is not None:
            note = f"Bandwidth {given:.6g}{unit} as given, {self.kernel} kernel."
            return given, self.bias_bandwidth or given, note
        if self._robust and (controls := self._controls(sample)) is not None:
            outcome = _net_of(controls, rows, self.order + 3)
        chosen = select_bandwidths(distance, assigned, outcome, sample.design, self.kernel, self.order)
        if chosen is None and self._robust:
            # One wild value leaves the selector's first, global polynomial without the digits to be fitted.
            near = np.abs(distance) <= FAR * np.median(np.unique(np.abs(distance)))
            if not near.all():
                design = sample.design.take(near)
                chosen = select_bandwidths(
                    distance[near], assigned[near], outcome[near], design, self.kernel, self.order
                )
        if chosen is None:
            note = (
                "Bandwidth: every row at equal weight, as the data are too few or too regular to choose one."
            )
            return np.inf, np.inf, note
        note = (
            f"Bandwidth {chosen[0]:.6g}{unit}, chosen to minimise mean squared error, {self.kernel} kernel."
        )
        return *chosen, note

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


def _net_of(controls: Controls, rows: Located, order: int) -> Floats:
    """The outcome less the controls' part, as estimated beside a global polynomial on each side.

    Noise that the controls remove would otherwise count in the choice, and make the bandwidth too wide.
    """
    sample, distance, assigned, outcome = rows
    nuisances = join(np.ones((len(sample), 1)), side_powers(distance, assigned, order))
    everywhere = LinearEquations(
        sample=sample,
        weights=sample.weights,
        terms=("jump",),
        outcomes=outcome[:, None],
        targets=assigned[:, None].astype(np.float64),
        nuisances=nuisances,
        instruments=nuisances[:, :0],
        controls=controls,
    )
    return subtract_controls(everywhere).outcomes[:, 0]
