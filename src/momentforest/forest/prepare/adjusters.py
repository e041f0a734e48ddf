"""What a forest adjusts for: `by`, the controls and the fixed effects, whichever of them names a column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import Factor, tail_between, unlearnable
from momentforest.data.design import SMALL_BLOCK, Design, nested
from momentforest.data.encoding import MAX_LEVELS
from momentforest.forest.engine.space import Space
from momentforest.moments.algebra import SINGULAR, absorb
from momentforest.moments.equations import Controls, Equations, IndexEquations, LinearEquations

MAX_CONTROLS = 50  # that the learner sees too, a bound on time; any others enter linearly


@dataclass(frozen=True, eq=False)
class Adjusters:
    """The columns beside `by` that every learner of a fit sees."""

    values: Floats
    n_levels: Ints
    names: tuple[str, ...]
    hidden: tuple[Ints, ...] = ()  # absorbed factors whose levels no learner can learn

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(name for name, n_levels in zip(self.names, self.n_levels, strict=True) if n_levels)

    def beside(self, space: Space) -> Space:
        if not self.names:
            return space
        return Space(
            np.hstack([space.values, self.values]), np.r_[space.n_levels, self.n_levels], space.clusters
        )


def settle_controls(controls: Controls, order: Sequence[str]) -> Controls:
    """With each factor of two levels as the 0/1 control that it is, in the `order` of the model's columns."""
    factors = dict(zip(controls.labels, controls.fixed_effects, strict=True))
    columns = dict(zip(controls.names, controls.values.T, strict=True))
    columns |= {name: 1.0 * codes for name, codes in factors.items() if codes.max() == 1}
    if len(columns) == len(controls.names):
        return controls
    names = tuple(sorted(columns, key=list(order).index))
    labels = tuple(name for name in factors if name not in columns)
    values = np.column_stack([columns[name] for name in names])
    return Controls(values, names, tuple(factors[name] for name in labels), labels)


def to_absorb(
    equations: Equations, by: Sequence[str], categorical: Sequence[str]
) -> tuple[list[Factor], tuple[str, ...]]:
    """The factors among `by` and the numeric controls that must be absorbed, and notes on them."""
    sample, linear = equations.sample, isinstance(equations, LinearEquations)
    controls = equations.controls if isinstance(equations, LinearEquations) else None
    if isinstance(equations, IndexEquations):
        assigned = equations.regressors[:, -len(equations.terms) :]
    elif isinstance(equations, LinearEquations) and equations.kind != "rdd":
        assigned = np.hstack([equations.targets, equations.instruments])
    else:
        return [], ()
    if sample.design.propensities is not None:  # nothing then confounds
        return [], ()
    names = list(dict.fromkeys((*by, *(controls.names if controls else ()))))
    factors, found, notes = list(controls.fixed_effects if controls else ()), [], list[str]()
    for each in unlearnable(sample.frame, names, categorical, sample.design, assigned=list(assigned.T)):
        left = absorb(assigned, [*factors, each.codes], sample.weights)
        # Levels that fix the treatment, as in a trial of clusters, are compared rather than adjusted for.
        fixed = (left.var(axis=0) <= SINGULAR * assigned.var(axis=0)).any()
        if fixed or any(nested(codes, each.codes) for codes in factors):
            continue
        if linear:
            found.append(each)
            factors.append(each.codes)
            notes.append(f"{each.finding('column')} It was absorbed as a fixed effect.")
        elif any(tail_between(column, each.codes) < 0.001 for column in assigned.T):
            doubt = "This model cannot absorb them, so they bias the estimates if they confound; use Linear."
            notes.append(Caution("confounding", f"{each.finding('column')} {doubt}"))
    return found, tuple(notes)


def with_factors(controls: Controls | None, found: Sequence[Factor]) -> Controls:
    controls = controls or Controls(np.empty((len(found[0].codes), 0)), ())
    factors, labels = (each.codes for each in found), (each.name for each in found)
    return Controls(
        controls.values, controls.names, (*controls.fixed_effects, *factors), (*controls.labels, *labels)
    )


def adjusters_of(controls: Controls, by: Sequence[str], design: Design) -> Adjusters:
    """Numbers are learnt, and so are factors whose levels are large and spread over many units."""
    columns = {
        name: (column, 0)
        for name, column in zip(controls.names[:MAX_CONTROLS], controls.values.T, strict=False)
    }
    hidden = []
    for name, codes in zip(controls.labels, controls.fixed_effects, strict=True):
        n_levels = int(codes.max()) + 1
        small = n_levels > MAX_LEVELS or len(codes) <= SMALL_BLOCK * n_levels
        if small or unlearnable(pd.DataFrame({name: codes}), [name], [name], design):
            hidden.append(codes)
        elif name not in by:
            columns[name] = (1.0 * codes, n_levels)
    values = np.column_stack([controls.values[:, :0], *(column for column, _ in columns.values())])
    return Adjusters(
        values, np.array([n for _, n in columns.values()], np.int64), tuple(columns), tuple(hidden)
    )
