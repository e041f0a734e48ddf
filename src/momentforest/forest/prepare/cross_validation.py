"""The paper's choice of stopping rules (α, k and the least improvement) by cross-validation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError
from momentforest.core.parallel import map_threads
from momentforest.forest.components.blend import learn
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Grid
from momentforest.forest.engine.space import subkey
from momentforest.forest.prepare.problem import Prepared

MAX_TREES = 20  # in each forest that is tried; a bound on time


def choose_rules(prepared: Prepared, tuning: pd.DataFrame | None = None) -> Prepared:
    """With stopping rules cross-validated if the options ask, or taken from an earlier `tuning`."""
    grid = prepared.engine.options.tune
    if not isinstance(grid, Grid):
        return prepared
    tuning = cross_validate(prepared.engine, grid) if tuning is None else tuning
    return replace(prepared, options=replace(prepared.options, **best_rules(tuning)), tuning=tuning)


def cross_validate(engine: Engine, grid: Grid) -> pd.DataFrame:
    """Each candidate's held-out loss per row, against that of the pooled estimate."""
    space, scores, candidates = engine.space, engine.rows.scores(), grid.candidates()
    places = space.places(subkey(engine.key, "folds"))
    if grid.holdout is None:
        held_out = [
            (places * grid.n_folds).astype(int) == fold for fold in range(min(grid.n_folds, space.n_units))
        ]
    elif grid.holdout <= len(space) / 2:
        held_out = [places < grid.holdout / len(space)]
    else:
        raise InputError(
            f"tune's holdout of {grid.holdout} rows is more than half of the {len(space)} rows; lower it."
        )
    engine = replace(engine, key=subkey(engine.key, "tuning")).with_options(
        n_trees=min(engine.options.n_trees or 1, MAX_TREES), tune=False
    )

    def fold_losses(held: np.ndarray) -> list[float]:
        trainer, test = engine.take(np.flatnonzero(~held)), np.flatnonzero(held)
        values, test_scores = space.values[test], scores.take(test)
        fits = (learn(trainer.with_options(**candidate)) for candidate in candidates)
        return [test_scores.loss(fit.predict(values)).sum() for fit in fits]

    held_out = [held for held in held_out if held.any()]
    losses = np.sum(list(map_threads(fold_losses, held_out, engine.n_jobs, "Cross-validating")), axis=0)
    return pd.DataFrame(candidates).assign(loss=losses / np.sum(held_out))


def best_rules(losses: pd.DataFrame) -> dict[str, Any]:
    best = int(losses["loss"].round(12).to_numpy().argmin())
    return {name: losses[name].iloc[best].item() for name in ("min_share", "min_leaf", "min_gain")}
