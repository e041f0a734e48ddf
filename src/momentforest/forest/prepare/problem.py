"""From a table to a problem in linear moment rows: checked, encoded and linearised."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.types import Floats, Ints
from momentforest.data.design import ENOUGH_BLOCKS, TINY_BLOCK
from momentforest.data.encoding import Encoding, learn_encoding
from momentforest.data.row_table import WholeTable
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options
from momentforest.forest.engine.rows import LinearRows, Rows
from momentforest.forest.engine.space import Space, subkey
from momentforest.forest.prepare.adjusters import (
    Adjusters,
    adjusters_of,
    assigned_in,
    in_index,
    settle_controls,
    unlearnt,
    with_factors,
)
from momentforest.forest.prepare.limits import check_limits
from momentforest.forest.prepare.linearise import linearise, separation_of
from momentforest.forest.prepare.overlap import effects_rule_out_arms, has_arms
from momentforest.forest.prepare.training import Absorbed, Linearised, Training
from momentforest.forest.specification import Specification
from momentforest.moments.equations import Controls, Equations, IndexEquations, LinearEquations
from momentforest.moments.model import Splitting
from momentforest.moments.pooled import PooledFit
from momentforest.moments.solve import subtract_controls

#: Which small blocks stay whole in a tree's halves. Saved structures may have been grown with fewer.
Ties = Literal["all", "declared", "none"]


class Given(NamedTuple):
    """The arguments of `fit` that describe the design."""

    weights: Any = None
    cluster: Any = None
    frequency: Any = None


@dataclass(frozen=True, eq=False)
class Prepared:
    """Everything that growing and estimating start from. The same data always give the same."""

    specification: Specification
    equations: Equations  # as the leaves solve them
    encoding: Encoding
    training: Training
    options: Options  # with automatic values filled in
    pooled_equations: Equations
    known_pooled: PooledFit | None  # if it was needed already
    unsolved: bool  # whether a nonlinear model has no solution in some region
    shrinkage: Shrinkage | None = None  # fixed in advance, rather than tuned
    tuning: pd.DataFrame | None = None  # the losses of cross-validated stopping rules
    notes: tuple[str, ...] = ()

    @cached_property
    def engine(self) -> Engine:
        return self.training.engine(self.options, self.specification.n_jobs)

    @property
    def pooled(self) -> PooledFit:
        pooled = self.known_pooled or self.specification.model._pooled(self.pooled_equations)
        return replace(pooled, _influence=None)  # a tree, or a forest without its data, holds no rows

    @property
    def fingerprint(self) -> int:
        """Changes with the rows' order, splitting values or clusters, on which the honest halves rest."""
        space = self.training.space
        values = np.where(np.isnan(space.values), np.nan, space.values + 0.0)
        # Saved structures hold this number, so the text is part of the file format.
        columns = f"Encoding(names={self.encoding.names!r}, levels={self.encoding.levels!r})"
        return zlib.crc32(
            space.units.data, zlib.crc32(np.ascontiguousarray(values).data, zlib.crc32(columns.encode()))
        )

    def with_training(self, **changes: Any) -> "Prepared":
        return replace(self, training=replace(self.training, **changes))


def prepare(specification: Specification, data: pd.DataFrame, given: Given, ties: Ties = "all") -> Prepared:
    """Check and encode the data, and write the model as linear moment rows."""
    model = specification.model
    splitting = Splitting(
        specification.by, specification.categorical, specification.seed, specification.n_jobs
    )
    bound = model._bind(data, *given, expand=True, splitting=splitting)
    equations, sample = _with_bias_terms(bound), bound.sample
    centres, assigned = specification.options.center is not False, assigned_in(equations)
    encoding, values = learn_encoding(
        sample.frame, specification.by, specification.categorical, skip_blocks=centres and assigned.size > 0
    )
    found = unlearnt(equations, specification.by, specification.categorical)
    linear = equations if isinstance(equations, LinearEquations) else None
    design, controls = sample.design, linear.controls if linear else None
    design = design.along(list(assigned.T)) if ties == "all" else design
    adjusters, notes = (
        None,
        tuple(f"{each.finding('column')} It was absorbed as a fixed effect." for each in found),
    )
    small = np.isin(specification.by, [each.name for each in found])
    if isinstance(equations, IndexEquations):
        (adjusters, notes), found = in_index(equations, found, getattr(model, "exposure", None)), []
    if linear and linear.kind == "rdd":  # its population is that at the cutoff
        design = replace(design, weights=bound.weights)
    if controls and ties != "none":
        design = design.tied_by(controls.fixed_effects)
    if (
        ties == "all" and centres
    ):  # larger levels stay apart, so that trees can learn how their effects differ
        design = design.tied_by([each.codes for each in found if _are_tiny(each.codes)])
    controls = controls and settle_controls(controls, model.columns)
    controls = with_factors(controls, found) if found else controls
    if linear and centres:
        equations = linear = replace(linear, controls=controls)
    space = Space(values, encoding.n_levels, design.groups)
    options = specification.options.for_size(len(sample), fragile=not linear or linear.instruments.size > 0)
    check_limits(equations, space, options, specification.n_jobs)
    # An unidentified model is refused before any long work.
    pooled = model._pooled(bound) if options.center is not False or not linear else None
    # The anchors' tree is not honest, and would pick small levels for their noise.
    rows, unsolved = linearise(
        equations, replace(space, values=np.where(small, np.nan, values)) if small.any() else space
    )
    has_baseline = rows.has_intercept if isinstance(rows, LinearRows) else rows.scale.layout.n_nuisances > 0
    if linear and not has_baseline:
        rows, _ = linearise(subtract_controls(linear), space)
    kept = [sample.frame.columns.get_loc(name) for name in dict.fromkeys((*model.columns, *specification.by))]
    adjusters = adjusters_of(controls, specification.by, design) if controls else adjusters
    linearised = None
    if isinstance(equations, IndexEquations) and isinstance(rows, LinearRows):
        linearised = Linearised(rows.outcomes[:, 0], rows.targets, equations.weights / design.weights)
    training = Training(
        frame=sample.frame.take(kept, axis=1),
        positions=sample.rows,
        design=design,
        key=subkey(specification.seed, "forest"),
        space=space,
        rows=rows,
        kind=linear.kind if linear else "nonlinear",
        centred=not has_baseline,
        precision=None,
        separation=separation_of(equations),
        table=WholeTable(sample.frame.copy(deep=False)),
        unequal=bool(
            np.ptp(sample.weights) > 1e-9 or (design.propensities is not None and options.center is False)
        ),
        outcome=_outcome(equations),
        absorbed=_absorbed(linear, rows, controls, adjusters),
        adjusters=adjusters,
        linearised=linearised,
        follow_up=bound.follow_up,
    )
    notes = (*notes, *encoding.notes(sample.frame)) if centres else ()
    return Prepared(
        specification, equations, encoding, training, options, bound, pooled, unsolved, notes=notes
    )


def _outcome(equations: Equations) -> Floats | None:
    if isinstance(equations, LinearEquations) and equations.kind == "treatment":
        return equations.outcomes
    return equations.outcome if isinstance(equations, IndexEquations) else None


def _are_tiny(codes: Ints) -> bool:
    return bool(codes.max() + 1 >= max(ENOUGH_BLOCKS, len(codes) / TINY_BLOCK))


def _absorbed(
    linear: LinearEquations | None, rows: Rows, controls: Controls | None, adjusters: Adjusters | None
) -> Absorbed | None:
    """The fixed effects, unless they are large strata of an experiment, which act as any other control."""
    if linear is None or controls is None or not controls.fixed_effects or linear.kind == "rdd":
        return None
    assert isinstance(rows, LinearRows) and adjusters is not None
    if not adjusters.hidden and has_arms(rows, linear.kind) and not effects_rule_out_arms(rows, controls):
        return None
    return Absorbed(controls, rows.targets, None, rows.outcomes)


def _with_bias_terms(equations: Equations) -> Equations:
    """A robust discontinuity fits one more power in each leaf, so that curvature cannot pass for a jump."""
    if not isinstance(equations, LinearEquations) or equations.bias_terms is None:
        return equations
    return replace(
        equations, nuisances=np.hstack([equations.nuisances, equations.bias_terms]), bias_terms=None
    )
