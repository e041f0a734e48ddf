"""What a forest adjusts for: `by`, the controls and the fixed effects, whichever of them names a column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import (
    Factor,
    in_step,
    may_confound,
    tail_between,
    unlearnable,
    weights_follow_arms,
)
from momentforest.data.design import SMALL_BLOCK, Design, nested, share_between
from momentforest.data.encoding import MAX_LEVELS
from momentforest.forest.engine.space import Space
from momentforest.moments.algebra import SINGULAR, absorb
from momentforest.moments.equations import Controls, Equations, IndexEquations, LinearEquations

MAX_CONTROLS = 50  # that the learner sees too, a bound on time; any others enter linearly
FLATTENING = 0.05  # of a coefficient: about half a standard error in a few thousand rows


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


def assigned_in(equations: Equations) -> Floats:
    """(rows, any): the treatments and instruments that `by` may confound. An RDD and a GMM have none."""
    if isinstance(equations, IndexEquations):
        return equations.regressors[:, -len(equations.terms) :]
    if isinstance(equations, LinearEquations) and equations.kind != "rdd":
        return np.hstack([equations.targets, equations.instruments])
    return np.empty((len(equations.sample), 0))


def unlearnt(equations: Equations, by: Sequence[str], categorical: Sequence[str]) -> list[Factor]:
    """The factors among `by` and the numeric controls that must be adjusted for without a learner."""
    sample, assigned = equations.sample, assigned_in(equations)
    if not assigned.size or sample.design.propensities is not None:  # nothing then confounds
        return []
    assert isinstance(equations, LinearEquations | IndexEquations)
    controls = equations.controls if isinstance(equations, LinearEquations) else None
    outcomes = list(equations.outcomes.T) if isinstance(equations, LinearEquations) else [equations.outcome]
    names = list(dict.fromkeys((*by, *(controls.names if controls else ()))))
    factors, found = list(controls.fixed_effects if controls else ()), []
    for each in unlearnable(
        sample.frame, names, categorical, sample.design, assigned=list(assigned.T), outcomes=outcomes
    ):
        left = absorb(assigned, [*factors, each.codes], sample.weights)
        # Levels that fix the treatment, as in a trial of clusters, are compared rather than adjusted for.
        fixed = (left.var(axis=0) <= SINGULAR * assigned.var(axis=0)).any()
        if not fixed and not any(nested(codes, each.codes) for codes in factors):
            found.append(each)
            factors.append(each.codes)
    return found


def in_index(
    equations: IndexEquations, found: Sequence[Factor], exposure: str | None
) -> tuple[Adjusters | None, tuple[str, ...]]:
    """A logit's, probit's or Poisson model's adjusters, and notes on them.

    Absorbing small levels would bias such a model. Among levels that are alike in their mean treatment, and a
    dose's spread, the level says nothing of a row's treatment (Arkhangelsky and Imbens, 2024).
    """
    assigned, weights, notes = assigned_in(equations), equations.sample.weights, list[str]()
    design, others = equations.sample.design, equations.regressors[:, : -len(equations.terms)].T
    columns = {} if exposure is None else {exposure: np.log(equations.weights / weights)}
    for each in found:
        if may_confound(each.codes, list(assigned.T), [equations.outcome], design):
            counted = weights if weights_follow_arms(each.codes, list(assigned.T), design) else None
            for term, column in zip(equations.terms, assigned.T, strict=True):
                for what, values in _level_moments(column, each.codes, counted).items():
                    columns[f"{what} of {term} in {each.name}"] = values
            notes.append(
                f"{each.finding('column')} Each level's mean treatment is adjusted for in its place."
            )
        if any(
            tail_between(x, each.codes) < 0.001 and in_step(each.codes, [x], [equations.outcome])
            for x in others
        ):
            doubt = (
                f"The levels of {each.name!r} are too small to be learned, and differ both in a regressor "
                "that is no target and in their outcomes. This model cannot absorb them, so estimates may be "
                "far off; use Treatment or Linear."
            )
            notes.append(Caution("confounding", doubt))
        if equations.binary and (share := _unseen_share(equations, each.codes)):
            doubt = (
                f"The levels of {each.name!r} are too small to be learned, and explain about {share:.0%} of "
                "the outcome's variance. The coefficients may be that much nearer zero than within a level. "
                "For a difference in probability that holds within levels, use Treatment or Linear."
            )
            notes.append(Caution("estimand", doubt))
    if not columns:
        return None, tuple(notes)
    values = np.column_stack(list(columns.values())).round(10)
    return Adjusters(values, np.zeros(len(columns), np.int64), tuple(columns)), tuple(notes)


def _level_moments(column: Floats, codes: Ints, weights: Floats | None) -> dict[str, Floats]:
    standard, sizes = (column - column.mean()) / (column.std() or 1.0), np.bincount(codes, weights)
    counted = 1.0 if weights is None else weights
    mean = (np.bincount(codes, counted * standard) / sizes)[codes]
    variance = (np.bincount(codes, counted * (standard - mean) ** 2) / sizes)[codes]
    return {"mean": mean} | ({"variance": variance} if len(np.unique(column)) > 2 else {})


def _unseen_share(equations: IndexEquations, codes: Ints) -> float:
    """The outcome's correlation within levels, by which their omission flattens a logit; 0 if it is slight.

    The rule is that of Neuhaus, Kalbfleisch and Hauck (1991).
    """
    regressors, outcome, ones = equations.regressors, equations.outcome, np.ones(len(codes))
    seen = np.column_stack([ones, regressors, absorb(regressors, [codes], ones)])
    left = outcome - seen @ np.linalg.lstsq(seen, outcome, rcond=1e-9)[0]
    share = share_between(left, codes)
    return share if share > FLATTENING and tail_between(left, codes) < 0.001 else 0.0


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
