"""Propensities, and whether the arms overlap."""

import numpy as np

from momentforest.analysis.riesz import CLIP
from momentforest.core.cautions import Caution
from momentforest.core.types import Bools, Floats
from momentforest.forest.engine.rows import LinearRows, Rows
from momentforest.moments.equations import Controls

TOLERATED = 0.01  # the share of rows that may lack overlap before a fit warns


def has_arms(rows: Rows, kind: str) -> bool:
    """Whether the targets are the indicators of a treatment's arms."""
    return kind == "treatment" and rows.arms is not None and rows.arms.max() == rows.scale.layout.n_targets


def indicators(rows: Rows) -> Floats:
    """(rows, arms), base first."""
    assert rows.arms is not None
    return np.eye(int(rows.arms.max()) + 1)[rows.arms]


def fitted_propensities(rows: LinearRows) -> Floats:
    """(rows, arms): what centring took out of the arms' indicators."""
    treated = indicators(rows)[:, 1:] - rows.demean(rows.targets)
    return np.column_stack([1 - treated.sum(axis=1), treated])


def floors(rows: LinearRows) -> Floats:
    return CLIP * rows.weights @ indicators(rows) / rows.weights.sum()


def effects_rule_out_arms(raw: LinearRows, controls: Controls) -> bool:
    """Whether fixed effects leave some rows no chance of an arm, as for a panel's never-treated units.

    What demeaning takes out of the treatment is then no propensity.
    """
    arms, effects = indicators(raw), Controls(controls.values[:, :0], (), controls.fixed_effects)
    return bool((arms - effects.residualize(arms, raw.weights) < floors(raw)).any(axis=1).mean() > TOLERATED)


def poor_overlap(
    thin: Bools, floor: Floats, target: str = "all", tolerated: float = 0.0
) -> tuple[Caution, ...]:
    """A caution if more than the `tolerated` share of rows is `thin`, with a propensity below its `floor`."""
    note = (
        f"Poor overlap: for {thin.sum():,} of {len(thin):,} rows, similar rows are almost never in one of "
        "the arms. Their effects are extrapolated, and in averages their propensities are clipped at "
        f"{floor.min():.2g}."
    )
    if target != "all":
        note = (
            f"Poor overlap: {thin.sum():,} of the {target} rows have almost no similar rows in the other "
            "arm. Their effects are extrapolated; target='overlap' leaves them out."
        )
    return (Caution("overlap", note),) * int(thin.mean() > tolerated)
