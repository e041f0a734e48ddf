"""From a table to what the trees train on: checked, encoded, linearised and centred."""

import zlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from momentforest.core.errors import warn
from momentforest.core.types import Floats, Ints, PerRow
from momentforest.data.encoding import Encoding, learn_encoding
from momentforest.forest.components.shrinkage import Shrinkage, untuned
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.rows import LinearRows, Rows
from momentforest.forest.engine.separation import Separation
from momentforest.forest.engine.space import Space, subkey
from momentforest.forest.prepare.centring import Centring, has_arms, propensities
from momentforest.forest.prepare.limits import check_limits
from momentforest.forest.prepare.linearise import linearise, separation_of
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.pooled import PooledFit
from momentforest.moments.solve import subtract_controls
from momentforest.storage.saving import NotStored

if TYPE_CHECKING:
    from momentforest.forest.specification import Specification

_NOT_CENTRED = (
    "The splitting columns (with any controls) all but determine a regressor or treatment, so it was not "
    "centred and the trees were not tuned. Estimates rest on its variation within leaves, and are "
    "confounded by whatever else varies there. If that is not intended, take the column that fixes "
    "it out of `by`."
)


class WholeTable:
    """Every column of the rows used, for grouping by. It is never saved."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __repr__(self) -> str:
        return "the table's other columns"


@dataclass(frozen=True, eq=False)
class Training:
    """What a fit keeps of its data, for out-of-bag predictions, averages and the bootstrap."""

    frame: pd.DataFrame  # the columns of the model and of `by`
    positions: Ints  # of these rows in the table given
    weights: Floats  # of the population that averages refer to
    space: Space
    rows: Rows
    kind: str  # of a linear model, else "nonlinear"
    centred: bool  # or there is no baseline to centre on
    precision: Floats | None  # by which the rows' weights were multiplied
    separation: Separation | None
    table: WholeTable | NotStored


@dataclass(frozen=True, eq=False)
class Prepared:
    """Everything that growing and estimating start from. The same data always give the same."""

    equations: Equations
    encoding: Encoding
    engine: Engine
    pooled: PooledFit | None  # if it was needed already
    centred: bool = False
    precision: Floats | None = None
    shrinkage: Shrinkage | None = None  # fixed in advance, rather than tuned
    notes: tuple[str, ...] = ()

    @property
    def fingerprint(self) -> int:
        """Changes with the rows' order, splitting values or clusters, on which the honest halves rest."""
        space = self.engine.space
        values = np.where(np.isnan(space.values), np.nan, space.values + 0.0)
        return zlib.crc32(
            space.units.data,
            zlib.crc32(np.ascontiguousarray(values).data, zlib.crc32(repr(self.encoding).encode())),
        )

    def training(self, columns: tuple[str, ...]) -> Training:
        equations, engine = self.equations, self.engine
        sample, kind = equations.sample, _kind(equations)
        frame = sample.frame.take([sample.frame.columns.get_loc(name) for name in columns], axis=1)
        return Training(
            frame,
            sample.rows,
            equations.weights,
            engine.space,
            engine.rows,
            kind,
            self.centred,
            self.precision,
            engine.separation,
            WholeTable(sample.frame.copy(deep=False)),
        )


def prepare(specification: "Specification", data: pd.DataFrame, weights: PerRow, cluster: PerRow) -> Prepared:
    equations = specification.model._bind(data, weights, cluster)
    sample, linear = equations.sample, isinstance(equations, LinearEquations)
    encoding, values = learn_encoding(sample.frame, specification.by, specification.categorical)
    space = Space(values, encoding.n_levels, sample.clusters)
    instrumented = isinstance(equations, LinearEquations) and equations.instruments.size > 0
    options = specification.options.for_size(len(sample), fragile=instrumented or not linear)
    check_limits(equations, space, options, specification.n_jobs)
    # An unidentified model is refused before any long work.
    pooled = specification.model._pooled(equations) if options.center is not False or not linear else None
    rows = linearise(equations, space, options.center is not False)
    has_baseline = isinstance(rows, LinearRows) and rows.has_intercept
    if isinstance(equations, LinearEquations) and not has_baseline:
        rows = linearise(subtract_controls(equations), space, False)
    key = subkey(specification.seed, "forest")
    engine = Engine(rows, space, options, key, specification.n_jobs, separation_of(equations))
    prepared = Prepared(equations, encoding, engine, pooled)
    prepared = _centre(prepared) if has_baseline else replace(prepared, centred=True)
    for note in prepared.notes:
        warn(note)
    return prepared


def _centre(prepared: Prepared) -> Prepared:
    """Take the baseline out of the rows, or only the controls if centring is off or impossible."""
    equations, engine = prepared.equations, prepared.engine
    raw, options, kind = engine.rows, engine.options, _kind(equations)
    assert isinstance(raw, LinearRows)
    controls = equations.controls if isinstance(equations, LinearEquations) else None
    key = subkey(engine.key, "centring")
    centring = Centring(engine.space, raw.weights, options, key, engine.n_jobs, controls)
    centred = None if options.center is False else centring.centre(raw, kind == "rdd")
    if centred is not None:
        precision = centring.precision(centred) if options.studentize and kind != "nonlinear" else None
        notes = propensities(centred.rows, tolerated=0.01)[1] if has_arms(centred.rows, kind) else ()
        engine = replace(engine, rows=centred.rows.weighted(precision))
        return replace(prepared, engine=engine, centred=True, precision=precision, notes=notes)
    # A trend in θ is only as good as the baseline beneath it.
    engine = replace(engine, rows=centring.partial_out_controls(raw, kind == "rdd")).with_options(trend=False)
    if options.center is False:
        return replace(prepared, engine=engine)
    shrinkage = untuned(len(equations.terms)) if options.tune is True else None
    return replace(prepared, engine=engine, shrinkage=shrinkage, notes=(_NOT_CENTRED,))


def _kind(equations: Equations) -> str:
    return equations.kind if isinstance(equations, LinearEquations) else "nonlinear"
