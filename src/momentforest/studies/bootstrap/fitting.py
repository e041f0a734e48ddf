"""DML on one simulated sample, as prescribed and in deliberately altered variants."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.dml import DML, IIVM, IRM, PLIV, PLR, QTE, DMLFit
from momentforest.inference.linear import ratio_scores
from momentforest.inference.solution import Solution, solve_scores
from momentforest.studies.bootstrap.worlds import Draw, as_frame


def specify(score: str, controls: list[str], options: dict[str, Any], seed: int) -> DML:
    # Imported here, so that jobs which only bootstrap skip scikit-learn.
    from momentforest.studies.bootstrap.learners import make_learner

    scores = {
        "plr": lambda: PLR("y", "d", controls),
        "ate": lambda: IRM("y", "d", controls),
        "att": lambda: IRM("y", "d", controls, effect="treated"),
        "pliv": lambda: PLIV("y", "d", controls, "z"),
        "iivm": lambda: IIVM("y", "d", controls, "z"),
        "qte": lambda: QTE("y", "d", controls),
    }
    learner = make_learner(options["learner"], **options.get("tuning", {}))
    return DML(scores[score](), learner, options.get("n_folds", 5), solve="per_fold", seed=seed, n_jobs=1)


def fit_variants(sample: Draw, score: str, options: dict[str, Any], seed: int) -> dict[str, Solution]:
    """The estimator of the theorem, `standard`, and the variants that the options list."""
    frame, controls = as_frame(sample)
    dml = specify(score, controls, options, seed)
    fit = dml.fit(frame, cluster="cluster" if "cluster" in sample else None)
    solutions: dict[str, Solution] = {"standard": fit}
    for variant in options.get("variants", []):
        solutions[variant] = VARIANTS[variant](fit, frame)
    if options.get("oracle"):
        influence = sample["influence"][:, None]
        solutions["oracle"] = _solve(np.ones_like(influence), influence, fit, per_fold=False)
    # The bootstrap needs no predictions or diagnostics, and they would triple the disk.
    return {
        name: Solution(*(getattr(solution, field.name) for field in fields(Solution)))
        for name, solution in solutions.items()
    }


def _solve(a: np.ndarray, b: np.ndarray, fit: DMLFit, per_fold: bool) -> Solution:
    """Another score on the fit's folds, so that one seed gives each row the same bootstrap weights."""
    return solve_scores([ratio_scores(a, b, np.ones(len(a)), fit.folds, None)], fit.terms, per_fold)


def _pooled(fit: DMLFit, frame: pd.DataFrame) -> Solution:
    return solve_scores(fit._solvable, fit.terms, per_fold=False)


def _clusters_ignored(fit: DMLFit, frame: pd.DataFrame) -> Solution:
    return fit.dml.fit(frame, folds=fit.folds, predictions=fit.predictions)


def _not_orthogonal(fit: DMLFit, frame: pd.DataFrame) -> Solution:
    """PLR's ψ = D (Y − θD − g), with the same nuisances. It is consistent, but errors in g do not cancel."""
    g = fit.predictions["outcome"] - fit.estimate[0] * fit.predictions["treatment"]
    d, y = frame[["d"]].to_numpy(), frame[["y"]].to_numpy()
    return _solve(d**2, d * (y - g[:, None]), fit, per_fold=True)


def _not_cross_fitted(fit: DMLFit, frame: pd.DataFrame) -> Solution:
    """IRM with each arm's outcomes learned from the very rows that they are then predicted for."""
    from sklearn.base import clone

    x, y, d = frame[list(fit.dml.score.controls)].to_numpy(), frame["y"].to_numpy(), frame["d"].to_numpy()
    learner = clone(fit.dml.learner["outcome"]).set_params(random_state=0)
    seen = {f"outcome_{arm}": learner.fit(x[d == arm], y[d == arm]).predict(x) for arm in (0, 1)}
    return replace(fit.dml, learner=None).fit(frame, folds=fit.folds, predictions=fit.predictions | seen)


VARIANTS = {
    "pooled": _pooled,
    "clusters_ignored": _clusters_ignored,
    "not_orthogonal": _not_orthogonal,
    "not_cross_fitted": _not_cross_fitted,
}
