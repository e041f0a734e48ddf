"""Each statement that a fit prints, set against the truth, with any warning or refusal that came with it."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.frame import Task
from momentforest.studies.validity.design import World
from momentforest.studies.validity.sampling import COVARIATES

#: Models whose estimand is a mean of varying effects. The other scores assume that the effect is constant.
AVERAGING = ("irm", "iivm")
_JUDGED_ROWS = 40
_BLANK = {"miss": np.nan, "square": np.nan, "variance": np.nan, "right": np.nan}

Verdict = dict[str, float]
Statements = dict[str, Callable[[Any], Verdict]]


def estimate_directly(task: Task, seed: int) -> list[dict[str, Any]]:
    """One row for each statement of one fit."""
    kind, model = task.cell["fit"], task.cell["model"]
    varying = kind in ("forest", "rows") or model.startswith(AVERAGING)
    world = World(model, task.cell["design"], varying)
    data = world.draw(seed)
    fitting, statements = _FITS[kind](task, world, data)
    fit, heard = _listen(fitting)
    return list(_state(fit, heard, statements))


def _state(fit: Any, heard: str, statements: Statements) -> Iterator[dict[str, Any]]:
    for name, statement in statements.items():
        verdict, more = (None, "") if fit is None else _listen(partial(statement, fit))
        refused = verdict is None or np.isnan(verdict["right"])
        yield {"statement": name, **_BLANK, **(verdict or {}), "refused": refused, "warning": more or heard}


def _listen(action: Callable[[], Any]) -> tuple[Any, str]:
    """The action's result, or None if it was refused, and how its refusal or its last warning began."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mf.DataWarning)
        try:
            result = action()
        except mf.InputError as refusal:
            return None, _gist(str(refusal))
    said = [str(each.message) for each in caught if each.category is mf.DataWarning]
    return result, _gist(said[-1]) if said else ""


def _gist(message: str) -> str:
    """The first sentence, without the figures that differ between draws."""
    return re.sub(r"\d+(?:[.,]\d+)*", "N", re.split(r"(?<=\.) ", message)[0])[:160]


def _interval(table: pd.DataFrame, truth: Any) -> Verdict:
    """Means over the lines that state an interval: error, its square, squared standard error and coverage."""
    estimate, se, lower, upper = (table[name].to_numpy() for name in ("estimate", "se", "lower", "upper"))
    if not (stated := ~np.isnan(lower)).any():
        return _BLANK
    miss, covered = estimate - truth, (lower <= truth) & (truth <= upper)
    return {
        name: float(values[stated].mean())
        for name, values in zip(_BLANK, (miss, miss**2, se**2, covered), strict=True)
    }


def _test(table: pd.DataFrame) -> Verdict:
    p_value = table["p_value"].iloc[0]
    return {"right": np.nan if np.isnan(p_value) else float(p_value >= 0.05)}


def _judged(world: World, table: pd.DataFrame) -> pd.DataFrame:
    """The lines of the term under study."""
    lines = table if table["term"].nunique() == 1 else table[table["term"] == world.subject.term]
    if lines.empty:
        raise KeyError(f"No term {world.subject.term!r} among {sorted(set(table['term']))}.")
    return lines


def _against(world: World, truth: str, ask: Callable[[Any], pd.DataFrame]) -> Callable[[Any], Verdict]:
    return lambda fit: _interval(_judged(world, ask(fit)), world.truth(truth))


def _pooled(task: Task, world: World, data: pd.DataFrame) -> tuple[Callable[[], Any], Statements]:
    statements = {"pooled": _against(world, "all", lambda fit: fit.tidy())}
    return partial(world.build(world.sampling.adjusted).fit, data, **world.sampling.fitting), statements


def _density(task: Task, world: World, data: pd.DataFrame) -> tuple[Callable[[], Any], Statements]:
    checks = mf.RDDChecks(world.build([]), data, **world.sampling.fitting)
    return checks.density_test, {"density test": _test}


def _tree(task: Task, world: World, data: pd.DataFrame) -> tuple[Callable[[], Any], Statements]:
    """Splits are forced on a constant effect, so each leaf's truth is known and any selection shows."""
    tree = mf.MomentTree(
        world.build(world.sampling.adjusted), COVARIATES, seed=task.seed, n_jobs=1, **task.options
    )
    statements = {"leaves": _against(world, "all", lambda fit: fit.leaves())}
    return partial(tree.fit, data, **world.sampling.fitting), statements


def _growing(task: Task, world: World, data: pd.DataFrame) -> Callable[[], Any]:
    forest = mf.MomentForest(world.build([]), COVARIATES, seed=task.seed, n_jobs=task.threads, **task.options)
    return partial(forest.fit, data, **world.sampling.fitting)


def _forest(task: Task, world: World, data: pd.DataFrame) -> tuple[Callable[[], Any], Statements]:
    def mean_prediction(fit: Any) -> Verdict:
        """Right if it lies within one standard error of the doubly robust average."""
        average = _judged(world, fit.average().tidy()).iloc[0]
        weights = data.get("weight", data.get("count"))
        miss = np.average(fit.predict(data)[average["term"]], weights=weights) - average["estimate"]
        right = np.nan if np.isnan(average["se"]) else float(abs(miss) <= average["se"])
        return {"miss": miss, "square": miss**2, "variance": average["se"] ** 2, "right": right}

    def average(target: str) -> Callable[[Any], Verdict]:
        return _against(world, target, lambda fit: fit.average(target=target).tidy())

    statements = {
        "average": _against(world, "all", lambda fit: fit.average().tidy()),
        "group": _against(
            world, "minority", lambda fit: fit.average("minority").tidy().query("minority == 1")
        ),
        "projection": _against(world, "slope", lambda fit: fit.projection("x").tidy().query("column == 'x'")),
        "mean prediction": mean_prediction,
    }
    if world.sampling.chance is not None and world.model in ("treatment", "binary"):
        statements |= {target: average(target) for target in ("treated", "untreated", "overlap")}
    return _growing(task, world, data), statements


def _null(task: Task, world: World, data: pd.DataFrame) -> tuple[Callable[[], Any], Statements]:
    statements = {"heterogeneity test": lambda fit: _test(_judged(world, fit.heterogeneity_test()))}
    return _growing(task, world, data), statements


def _rows(task: Task, world: World, data: pd.DataFrame) -> tuple[Callable[[], Any], Statements]:
    population = world.sampling.population()
    new = population.sample(_JUDGED_ROWS, replace=True, weights="mass", random_state=task.rng("new"))

    def rows(fit: Any) -> Verdict:
        table = fit.bootstrap(seed=task.seed, **task.finish).tidy(new.reset_index(drop=True))
        return _interval(_judged(world, table), world.effect(new))

    return _growing(task, world, data), {"rows": rows}


def _dml(task: Task, world: World, data: pd.DataFrame) -> tuple[Callable[[], Any], Statements]:
    from sklearn.linear_model import LinearRegression, LogisticRegression

    modelling, fitting = dict(world.sampling.modelling), dict(world.sampling.fitting)
    if known := modelling.pop("propensity", None):
        fitting["predictions"] = {"treatment": known}
    learner: Any = None
    if task.cell["fit"] == "dml":
        learner = LinearRegression()
        # Least squares serves for every nuisance but the probabilities that a score divides by.
        if world.model.startswith(("irm", "qte")) and not known:
            learner = {"outcome": learner, "treatment": LogisticRegression(C=100)}
        elif world.model == "iivm":
            learner = {"outcome": learner, "treatment": learner, "instrument": LogisticRegression(C=100)}
    controls = COVARIATES if learner is None else ["x", "bend", "minority"]
    dml = mf.DML(world.subject.build(controls, **modelling), learner, seed=task.seed, n_jobs=1)
    truth = "treated" if world.model == "irm_treated" else "all"
    statements = {
        "Wald": _against(world, truth, lambda fit: fit.tidy()),
        "bootstrap": _against(world, truth, lambda fit: fit.bootstrap(seed=task.seed, **task.finish).tidy()),
    }
    if world.model == "score":  # each draw is a numerical search, which the study cannot afford
        del statements["bootstrap"]
    if world.model == "weak_pliv":
        value = world.truth(truth)
        statements["robust set"] = lambda fit: {
            "right": float(
                any(piece.lower <= value <= piece.upper for piece in fit.robust_set().itertuples())
            )
        }
    return partial(dml.fit, data, **fitting), statements


_FITS = {
    "pooled": _pooled,
    "density": _density,
    "tree": _tree,
    "forest": _forest,
    "constant": _null,
    "rows": _rows,
    "dml": _dml,
    "default_learner": _dml,
}
