"""From a table to a problem in linear moment rows: checked, encoded and linearised."""

import zlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.types import Floats
from momentforest.data.encoding import Encoding, learn_encoding
from momentforest.forest.components.shrinkage import Shrinkage
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.rows import LinearRows
from momentforest.forest.engine.space import Space, subkey
from momentforest.forest.prepare.limits import check_limits
from momentforest.forest.prepare.linearise import linearise, separation_of
from momentforest.forest.prepare.training import Training, WholeTable
from momentforest.forest.specification import Specification
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.model import Model
from momentforest.moments.pooled import PooledFit
from momentforest.moments.solve import subtract_controls


class Given(NamedTuple):
    """The arguments of `fit` that describe the design."""

    weights: Any = None
    cluster: Any = None


@dataclass(frozen=True, eq=False)
class Prepared:
    """Everything that growing and estimating start from. The same data always give the same."""

    equations: Equations
    encoding: Encoding
    engine: Engine
    model: Model
    known_pooled: PooledFit | None  # if it was needed already
    centred: bool = False  # or there is no baseline to centre on
    precision: Floats | None = None
    shrinkage: Shrinkage | None = None  # fixed in advance, rather than tuned
    tuning: pd.DataFrame | None = None  # the losses of cross-validated stopping rules
    notes: tuple[str, ...] = ()

    @property
    def pooled(self) -> PooledFit:
        return self.known_pooled or self.model._pooled(self.equations)

    @property
    def fingerprint(self) -> int:
        """Changes with the rows' order, splitting values or clusters, on which the honest halves rest."""
        space = self.engine.space
        values = np.where(np.isnan(space.values), np.nan, space.values + 0.0)
        # Saved structures hold this number, so the text is part of the file format.
        columns = f"Encoding(names={self.encoding.names!r}, levels={self.encoding.levels!r})"
        return zlib.crc32(
            space.units.data,
            zlib.crc32(np.ascontiguousarray(values).data, zlib.crc32(columns.encode())),
        )

    @property
    def kind(self) -> str:
        return self.equations.kind if isinstance(self.equations, LinearEquations) else "nonlinear"

    def training(self, columns: tuple[str, ...]) -> Training:
        equations, engine = self.equations, self.engine
        sample, kind = equations.sample, self.kind
        frame = sample.frame.take([sample.frame.columns.get_loc(name) for name in columns], axis=1)
        return Training(
            frame,
            sample.rows,
            replace(sample.design, weights=equations.weights),
            engine.key,
            engine.space,
            engine.rows,
            kind,
            self.centred,
            self.precision,
            engine.separation,
            WholeTable(sample.frame.copy(deep=False)),
        )


def prepare(specification: Specification, data: pd.DataFrame, given: Given) -> Prepared:
    """Check and encode the data, and write the model as linear moment rows."""
    equations = specification.model._bind(data, *given)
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
    return Prepared(equations, encoding, engine, specification.model, pooled, centred=not has_baseline)
