"""Difference-in-differences with one or staggered dates of adoption."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.errors import InputError, check_between, check_choice, check_integer, listing, warn
from momentforest.core.types import PerRow
from momentforest.data.columns import require_columns
from momentforest.data.sample import Sample, select_rows
from momentforest.data.synopsis import Synopsis
from momentforest.data.tables import as_frame
from momentforest.moments._regressors import adjusted_for
from momentforest.moments.did.adjustment import Adjustment
from momentforest.moments.did.cells import Cell, find_cells
from momentforest.moments.did.contrasts import Sides, mean_effects, sum_sides
from momentforest.moments.did.panel import CONTROLS_MOVE, LONE_SIDE, WEIGHTS_MOVE, Panel, read_panel
from momentforest.moments.did.repeated import RepeatedAdjustment
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.model import Model, Splitting
from momentforest.moments.pooled import PooledFit

N_FOLDS = 5  # as DML's default
_EXPOSURE = (
    "A unit's effect is its mean over its treated periods. If effects change with exposure, traits that go "
    "with early adoption show that too; horizon=1 compares all units in their first treated period."
)


@dataclass(frozen=True, repr=False)
class DiD(Model):
    """Difference-in-differences in a panel or repeated cross-sections: the mean effect over the treated rows.

    Give it to `DML` for the overall effect and an event study, or to `MomentForest` for how the effect
    varies with units' traits. No unit serves as a comparison once it is treated.

    Parameters
    ----------
    outcome, treatment : str
        The treatment is 0 before a unit adopts it, and 1 from then on.
    unit, time : str
        Together they identify a row, unless `repeated`. Times are numbers, dates or ordered categories.
    controls : list of str
        Trends need only be parallel among units alike in these. A panel's are read before adoption.
    repeated : bool
        Each period has other people, and `unit` is the group that adopts, such as their state.
    anticipation : int
        Outcomes may react this many periods before adoption. Effects are measured from the period before.
    comparison : {"not_yet_treated", "never_treated"}
        The units that a cohort is compared with. The first includes the second.
    horizon : int, optional
        Use only this many periods from each adoption on, and as many before it for the pre-trends.
    clip : float
        Probabilities of being in a cohort are kept below 1 − clip.
    categorical : list of str
        Numeric controls that hold labels.
    base : optional
        The untreated value of the treatment, if it is not evident.
    """

    outcome: str
    treatment: str
    unit: str
    time: str
    controls: Sequence[str] = ()
    _: KW_ONLY
    comparison: str = "not_yet_treated"
    horizon: int | None = None
    clip: float = 0.01
    categorical: Sequence[str] = ()
    base: Any = None
    repeated: bool = False
    anticipation: int = 0

    def __post_init__(self) -> None:
        self._settle_names(single=("outcome", "treatment", "unit", "time"), controls=True)
        self._settle_names(categorical=True)
        self._settle(base=self.base.item() if isinstance(self.base, np.generic) else self.base)
        check_choice("comparison", self.comparison, ("not_yet_treated", "never_treated"))
        check_between("clip", self.clip, 0, 0.5)
        check_choice("repeated", self.repeated, (False, True))
        check_integer("anticipation", self.anticipation, 0)
        self._settle(repeated=bool(self.repeated), anticipation=int(self.anticipation))
        if self.horizon is not None:
            check_integer("horizon", self.horizon, 1)
            self._settle(horizon=int(self.horizon))
        for name in self.categorical:
            if name not in self.controls:
                raise InputError(f"Column {name!r} is in categorical but not in controls; add it there.")

    @property
    def variables(self) -> tuple[str, str, str, str]:
        """The columns in which a gap drops the row."""
        return (self.outcome, self.treatment, self.unit, self.time)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.variables, *self.controls)

    def describe(self) -> str:
        return (
            f"Effect of {self.treatment!r} on {self.outcome!r} among the treated, by "
            f"difference-in-differences{' in repeated cross-sections' * self.repeated}"
            f"{adjusted_for(*self.controls)}"
        )

    @property
    def _adjustment(self) -> type[Adjustment]:
        return RepeatedAdjustment if self.repeated else Adjustment

    def _compare(
        self, data: pd.DataFrame, weights: PerRow, cluster: PerRow, frequency: PerRow, leads: bool
    ) -> tuple[Panel, list[Cell], list[str]]:
        """The panel, its cells, and a warning of the treated rows that they leave out."""
        if frequency is not None and not self.repeated:
            raise InputError(
                "A panel has one row for each unit and period; use weights, not frequency, or pass "
                "repeated=True if it counts different people."
            )
        require_columns(data, self.columns)
        sample = select_rows(data, self.variables, weights, cluster, frequency).expanded()
        never = self.comparison == "never_treated"
        panel = read_panel(data, sample, self.variables, self.base, self.anticipation, self.repeated, never)
        cells, warnings = find_cells(panel, never, self.horizon, leads)
        if LONE_SIDE in panel.notes:
            warn(LONE_SIDE)
        moving = () if self.repeated else _moving(panel, cells, self.controls)
        return replace(panel, notes=(*panel.notes, *moving)), cells, warnings

    def _bind(
        self,
        data: pd.DataFrame,
        weights: PerRow = None,
        cluster: PerRow = None,
        frequency: PerRow = None,
        *,
        expand: bool = False,
        splitting: Splitting | None = None,
    ) -> Equations:
        """A weighted trial with two arms: each unit's treated periods, and its service as a comparison."""
        data, (by, labels, seed, n_jobs) = as_frame(data), splitting or Splitting()
        if taken := [name for name in by if name in (self.treatment, self.time)]:
            raise InputError(
                f"`by` names {listing(taken)}, but it must hold traits of the units. For effects over time, "
                "use DML(design).fit(data).event_study()."
            )
        require_columns(data, by)
        panel, cells, warnings = self._compare(data, weights, cluster, frequency, leads=False)
        # Trends may differ with the traits too, and would otherwise pass for differences in the effect.
        controls = tuple(dict.fromkeys((*self.controls, *by)))
        adjustment = self._adjustment(
            panel,
            controls,
            tuple(dict.fromkeys((*self.categorical, *labels))),
            self.clip,
            self._adjustment.deal(panel, N_FOLDS, seed, 0),
            (seed, 0),
            n_jobs,
        )
        with one_blas_thread:
            if isinstance(adjustment, RepeatedAdjustment):
                by_row = list(adjustment.by_row(cells))
                contrasts = tuple(map(adjustment.merged, by_row))
                sample, sides = _people(panel.sample, sum_sides(by_row))
            else:
                contrasts = adjustment.contrasts(cells)
                sample, sides = self._lines(panel, sum_sides(contrasts))
        warnings += [*adjustment.cautions(contrasts), *_changing(panel, () if self.repeated else by)]
        for message in warnings:
            warn(message)
        design = adjustment.design
        overall = mean_effects([[contrasts]], design, [self.treatment])
        staggered = bool(by) and len({cell.cohort for cell in cells}) > 1 and self.horizon != 1
        ones = np.ones((len(sample), 1))
        assert overall.freedom is not None
        return _PanelEquations(
            sample=sample,
            weights=sample.weights,
            terms=(self.treatment,),
            arms=sides.arms,
            notes=(*panel.notes, *(_EXPOSURE,) * staggered, *warnings),
            outcomes=sides.outcomes[:, None],
            targets=sides.arms[:, None].astype(np.float64),
            nuisances=ones,
            instruments=ones[:, :0],
            kind="treatment",
            pooled=PooledFit(
                self.describe(),
                overall.terms,
                overall.estimate,
                np.diag(overall.se**2),
                len(panel.sample),
                panel.sample.n_given,
                design.n_units if design.n_units < len(panel.sample) else None,
                panel.sample.dropped,
                np.nan,
                np.nan,
                0,
                overall.notes,
                {},
                overall.freedom,
                None if (crossing := design.crossing) is None else int(crossing.max()) + 1,
                Synopsis.of(self, panel.sample),
            ),
        )

    def _lines(self, panel: Panel, sides: Sides) -> tuple[Sample, Sides]:
        """A unit's first row stands for its service as a comparison, and its first treated row for the rest.

        Both carry the traits of the first, which the treatment cannot have changed.
        """
        sample, first = panel.sample, panel.first_rows[sides.units]
        once_treated = ((panel.grid >= 0) & (np.arange(panel.n_periods) >= panel.adoption[:, None])).argmax(
            axis=1
        )
        rows = np.where(sides.arms, panel.grid[sides.units, once_treated[sides.units]], first)
        order = np.argsort(rows)
        rows, sides = rows[order], sides.take(order)
        own = sample.frame.take(rows)
        frame = sample.frame.take(first[order]).set_axis(own.index)
        frame = frame.assign(**{name: own[name].array for name in self.variables})
        design = replace(sample.design.take(rows), weights=sides.weights / sides.weights.mean())
        return replace(sample, frame=frame, rows=sample.rows[rows], design=design), sides

    def _equations(self, sample: Sample) -> Equations:
        return self._bind(sample.frame, sample.weights, sample.clusters)

    def _population(self, target: str) -> str:
        if target not in ("all", "treated"):
            raise InputError(
                f"Difference-in-differences gives effects on the treated only; got target={target!r}."
            )
        return "treated"

    def _pooled(self, equations: Equations) -> PooledFit:
        assert isinstance(equations, _PanelEquations)
        return replace(equations.pooled, notes=(*equations.notes, *equations.pooled.notes))


@dataclass(frozen=True, eq=False, kw_only=True)
class _PanelEquations(LinearEquations):
    pooled: PooledFit  # from the cells, which know more of its variance than these lines do


def _people(sample: Sample, sides: Sides) -> tuple[Sample, Sides]:
    """In repeated cross-sections a row is either treated or serves as a comparison, so it is its own line."""
    rows = sides.units
    design = replace(sample.design.take(rows), weights=sides.weights / sides.weights.mean())
    return replace(sample, frame=sample.frame.take(rows), rows=sample.rows[rows], design=design), sides


def _moving(panel: Panel, cells: Sequence[Cell], controls: Sequence[str]) -> Iterator[str]:
    """Notes on the controls and weights that differ between a comparison's two periods."""
    after = [cell for cell in cells if cell.period >= cell.cohort]

    def moves(column: pd.Series) -> bool:
        codes = pd.factorize(column)[0]
        pairs = ((codes[cell.rows], codes[cell.base_rows]) for cell in after)
        return any(((now != then) & (now >= 0) & (then >= 0)).any() for now, then in pairs)

    if names := [name for name in controls if moves(panel.sample.frame[name])]:
        yield f"{listing(names)} change{'s' * (len(names) == 1)} within units after adoption. {CONTROLS_MOVE}"
    weights = panel.sample.weights
    if not all(np.allclose(weights[cell.rows], weights[cell.base_rows], atol=0) for cell in cells):
        yield f"The weights change within units over time. {WEIGHTS_MOVE}"


def _changing(panel: Panel, by: Sequence[str]) -> list[str]:
    frame, first = panel.sample.frame, panel.first_rows[panel.units]
    changing = [name for name in by if ((codes := pd.factorize(frame[name])[0]) != codes[first]).any()]
    note = f"{listing(changing)} changes within units. Each unit keeps the value of its first period."
    return [note] if changing else []
