"""From a table to what the trees train on: checked, encoded, linearised and centred."""

import os
import zlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from momentforest.data._encoding import Encoding, learn_encoding
from momentforest.data._errors import InputError, warn
from momentforest.data._storage import NotStored, storable
from momentforest.data._types import Floats, Ints, PerRow
from momentforest.forest._centring import Centring, has_arms, propensities
from momentforest.forest._engine import Engine
from momentforest.forest._linearise import linearise, separation_of
from momentforest.forest._options import Options
from momentforest.forest._rows import LinearRows, Rows
from momentforest.forest._separation import Separation
from momentforest.forest._shrinkage import Shrinkage, untuned
from momentforest.forest._space import Space, subkey
from momentforest.moments._equations import Equations, LinearEquations
from momentforest.moments._solve import subtract_controls
from momentforest.resampling._parallel import n_workers

if TYPE_CHECKING:
    from momentforest.forest._specification import Specification

MAX_VARIABLES = 50  # parameters, instruments and outcomes in a leaf
LEAST_UNITS = 4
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


@storable("training", external=["table"])
@dataclass(frozen=True, eq=False)
class Training:
    """What a fit keeps of its data, for out-of-bag predictions, averages and the bootstrap."""

    frame: pd.DataFrame  # the columns of the model and of `by`
    positions: Ints  # of these rows in the table given
    weights: Floats  # of the population that averages refer to
    space: Space
    rows: Rows
    kind: str  # of a linear model, else "nonlinear"
    centred: bool
    precision: Floats | None  # by which the rows' weights were multiplied
    separation: Separation | None
    table: WholeTable | NotStored


@dataclass(frozen=True, eq=False)
class Prepared:
    """Everything that growing and estimating start from. The same data always give the same."""

    equations: Equations
    encoding: Encoding
    engine: Engine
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
    sample, key, n_jobs = equations.sample, subkey(specification.seed, "forest"), specification.n_jobs
    encoding, values = learn_encoding(sample.frame, specification.by, specification.categorical)
    space, options = (
        Space(values, encoding.n_levels, sample.clusters),
        specification.options.for_size(len(sample), _is_fragile(equations)),
    )
    if space.n_units < LEAST_UNITS:
        units = "rows" if sample.clusters is None else "clusters"
        raise InputError(f"Honest trees need at least {LEAST_UNITS} {units}; the data have {space.n_units}.")
    _check_size(equations, space, options, n_jobs)
    if options.center is not False or not isinstance(equations, LinearEquations):
        specification.model._pooled(equations)  # an unidentified model is refused before any long work
    raw, controls = (
        linearise(equations, space, options.center is not False),
        getattr(equations, "controls", None),
    )
    if isinstance(equations, LinearEquations) and isinstance(raw, LinearRows) and not raw.has_intercept:
        raw, controls = linearise(subtract_controls(equations), space, False), None

    engine = Engine(raw, space, options, key, n_jobs, separation_of(equations))
    prepared, kind = Prepared(equations, encoding, engine), _kind(equations)
    if not (isinstance(raw, LinearRows) and raw.has_intercept):
        return replace(prepared, centred=True)  # there is no baseline to learn
    centring = Centring(space, raw.weights, options, subkey(key, "centring"), n_jobs, controls)
    centred = None if options.center is False else centring.centre(raw, kind == "rdd")
    if centred is None:
        # A trend in θ is only as good as the baseline beneath it.
        rows = centring.partial_out_controls(raw, kind == "rdd")
        prepared = replace(prepared, engine=replace(engine, rows=rows, options=replace(options, trend=False)))
        if options.center is False:
            return prepared
        shrinkage = untuned(len(equations.terms)) if options.tune is True else None
        prepared = replace(prepared, shrinkage=shrinkage, notes=(_NOT_CENTRED,))
    else:
        precision = centring.precision(centred) if options.studentize and kind != "nonlinear" else None
        notes = propensities(centred.rows)[1] if has_arms(centred.rows, kind) else ()
        engine = replace(engine, rows=centred.rows.weighted(precision))
        prepared = replace(prepared, engine=engine, centred=True, precision=precision, notes=notes)
    for note in prepared.notes:
        warn(note)
    return prepared


def _is_fragile(equations: Equations) -> bool:
    """Whether a leaf needs more than a few rows of each arm to be identified."""
    return not isinstance(equations, LinearEquations) or equations.instruments.size > 0


def _kind(equations: Equations) -> str:
    return equations.kind if isinstance(equations, LinearEquations) else "nonlinear"


def _check_size(equations: Equations, space: Space, options: Options, n_jobs: int) -> None:
    """Refuse at once what would exhaust the machine later."""
    if isinstance(equations, LinearEquations):
        parts = (equations.nuisances, equations.instruments, equations.targets, equations.outcomes)
        size = sum(part.shape[1] for part in parts)
    elif hasattr(equations, "regressors"):
        size = equations.regressors.shape[1] + 1
    else:
        size = sum(equations.jacobian(equations.start, np.arange(len(space))[:10]).shape[1:]) + 1  # type: ignore[attr-defined]
    if size > MAX_VARIABLES:
        raise InputError(
            f"Each leaf would hold {size} parameters, instruments and outcomes, and the limit is "
            f"{MAX_VARIABLES}. Make some regressors `controls` or `common`, which all leaves share."
        )
    assert options.n_trees and options.min_leaf and options.sample_share and options.structure_share
    (n_rows, n_columns), width, threads = space.values.shape, size * (size + 1) / 2 + 4, n_workers(n_jobs)
    leaves = options.sample_share * options.structure_share * n_rows / (3 * options.min_leaf)
    leaves = min(
        leaves,
        2.0 ** min(options.max_depth or 60, 60),
        np.prod(np.where(space.n_levels, space.n_levels + 1.0, n_rows)[:20]),
    )
    per_node = 16 * width + 50 + space.n_levels.max() / 4
    needed = 8 * n_rows * (n_columns + width) * (3 + threads / 2) + 2 * leaves * options.n_trees * per_node
    if needed > (memory := _physical_memory()):
        raise InputError(
            f"This forest would need about {needed / 1e9:,.0f} GB, and the machine has "
            f"{memory / 1e9:,.0f} GB. "
            "Lower `n_trees` or `sample_share`, raise `min_leaf`, or use fewer columns."
        )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows does not say
        return np.inf
