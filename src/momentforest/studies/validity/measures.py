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
from momentforest.studies.validity import decisions, panels
from momentforest.studies.validity.design import World
from momentforest.studies.validity.judging import (
    BLANK,
    Plan,
    Statements,
    Verdict,
    against,
    interval,
    judged,
    kept,
)
from momentforest.studies.validity.outcomes import STEADY
from momentforest.studies.validity.sampling import COVARIATES

#: Models whose estimand is a mean of varying effects. The other scores assume that the effect is constant.
AVERAGING = ("irm", "iivm")
_VARYING = ("forest", "rows", "ranking", "planted", "common", "did", "event_study", "did_forest")


def estimate_directly(task: Task, seed: int) -> list[dict[str, Any]]:
    """One row for each statement of one fit."""
    kind, model = task.cell["fit"], task.cell["model"]
    varying = kind in _VARYING or (kind != "no_gain" and model.startswith(AVERAGING))
    world = World(model, task.cell["design"], varying)
    data = world.draw(seed)
    fitting, statements = _FITS[kind](task, world, data)
    fit, heard = _listen(fitting)
    return list(_state(fit, heard, statements))


def _state(fit: Any, heard: str, statements: Statements) -> Iterator[dict[str, Any]]:
    for name, statement in statements.items():
        verdict, more = (None, "") if fit is None else _listen(partial(statement, fit))
        refused = verdict is None or np.isnan(verdict["right"])
        yield {"statement": name, **BLANK, **(verdict or {}), "refused": refused, "warning": more or heard}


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


def _pooled(task: Task, world: World, data: pd.DataFrame) -> Plan:
    statements = {"pooled": against(world, "all", lambda fit: fit.tidy())}
    return partial(world.build(world.sampling.adjusted).fit, data, **world.sampling.fitting), statements


def _density(task: Task, world: World, data: pd.DataFrame) -> Plan:
    checks = mf.RDDChecks(world.build([]), data, **world.sampling.fitting)
    return checks.density_test, {"density test": kept}


def _tree(task: Task, world: World, data: pd.DataFrame) -> Plan:
    """Splits are forced on a constant effect, so each leaf's truth is known and any selection shows."""
    tree = mf.MomentTree(
        world.build(world.sampling.adjusted), COVARIATES, seed=task.seed, n_jobs=1, **task.options
    )
    statements = {"leaves": against(world, "all", lambda fit: fit.leaves())}
    return partial(tree.fit, data, **world.sampling.fitting), statements


def _growing(task: Task, world: World, data: pd.DataFrame) -> Callable[[], Any]:
    forest = mf.MomentForest(world.build([]), COVARIATES, seed=task.seed, n_jobs=task.threads, **task.options)
    return partial(forest.fit, data, **world.sampling.fitting)


def _forest(task: Task, world: World, data: pd.DataFrame) -> Plan:
    def mean_prediction(fit: Any) -> Verdict:
        """Right if it lies within one standard error of the doubly robust average."""
        average = judged(world, fit.average().tidy()).iloc[0]
        miss = (
            np.average(fit.predict(data)[average["term"]], weights=data.get("weight")) - average["estimate"]
        )
        right = np.nan if np.isnan(average["se"]) else float(abs(miss) <= average["se"])
        return {"miss": miss, "square": miss**2, "variance": average["se"] ** 2, "right": right}

    def average(target: str) -> Callable[[Any], Verdict]:
        return against(world, target, lambda fit: fit.average(target=target).tidy())

    statements = {
        "average": against(world, "all", lambda fit: fit.average().tidy()),
        **decisions.of_groups(world),
        "projection": against(world, "slope", lambda fit: fit.projection("x").tidy().query("column == 'x'")),
        "mean prediction": mean_prediction,
    }
    if world.sampling.chance is not None and world.model == "treatment":
        statements |= {target: average(target) for target in ("treated", "untreated", "overlap")}
    return _growing(task, world, data), statements


def _null(task: Task, world: World, data: pd.DataFrame) -> Plan:
    statements = {"heterogeneity test": lambda fit: kept(judged(world, fit.heterogeneity_test()))}
    statements |= decisions.of_constant_effect(world, task.seed)
    return _growing(task, world, data), statements


def _rows(task: Task, world: World, data: pd.DataFrame) -> Plan:
    new = world.sampling.judged_rows(task.rng("new"))

    def rows(fit: Any) -> Verdict:
        table = fit.bootstrap(seed=task.seed, **task.finish).tidy(new)
        return interval(judged(world, table), world.effect(new))

    return _growing(task, world, data), {"rows": rows}


def _common(task: Task, world: World, data: pd.DataFrame) -> Plan:
    def line(fit: Any, term: str) -> Any:
        return fit.common.set_index("term").loc[term]

    def value(fit: Any) -> Verdict:
        """As a row's interval gives it, in the fits that hold it common."""
        table = fit.bootstrap(seed=task.seed, **task.finish).tidy(data[:1]).query("term == 'other'")
        return interval(table, STEADY) if line(fit, "other")["held"] else BLANK

    statements: Statements = {
        "constancy test": lambda fit: {"right": float(line(fit, "other")["held"])},
        "common value": value,
        "variation found": lambda fit: {"right": float(not line(fit, "dose")["held"])},
    }
    return _growing(task, world, data), statements


def _debiasing(task: Task, world: World, data: pd.DataFrame) -> Callable[[], Any]:
    from sklearn.linear_model import LinearRegression

    from momentforest.learners._candidates import ridge_logit

    modelling, fitting = dict(world.sampling.modelling), dict(world.sampling.fitting)
    if known := modelling.pop("propensity", None):
        fitting["predictions"] = {"treatment": known}
    learner: Any = None
    if task.cell["fit"] != "default_learner":
        learner = LinearRegression()
        # Least squares serves for every nuisance but the probabilities that a score divides by.
        if world.model.startswith(("irm", "qte")) and not known:
            learner = {"outcome": learner, "treatment": ridge_logit(0.01)}
        elif world.model == "iivm":
            learner = {"outcome": learner, "treatment": learner, "instrument": ridge_logit(0.01)}
    controls = COVARIATES if learner is None else ["x", "bend", "minority"]
    dml = mf.DML(world.subject.build(controls, **modelling), learner, seed=task.seed, n_jobs=1)
    return partial(dml.fit, data, **fitting)


def _dml(task: Task, world: World, data: pd.DataFrame) -> Plan:
    truth = "treated" if world.model == "irm_treated" else "all"
    statements = {
        "Wald": against(world, truth, lambda fit: fit.tidy()),
        "bootstrap": against(world, truth, lambda fit: fit.bootstrap(seed=task.seed, **task.finish).tidy()),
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
    return _debiasing(task, world, data), statements


def _no_gain(task: Task, world: World, data: pd.DataFrame) -> Plan:
    return _debiasing(task, world, data), decisions.of_constant_effect(world, task.seed, priority="x")


def _ranking(task: Task, world: World, data: pd.DataFrame) -> Plan:
    return _debiasing(task, world, data), decisions.of_groups(world) | decisions.of_ranking(world, task.seed)


def _planted(task: Task, world: World, data: pd.DataFrame) -> Plan:
    return _debiasing(task, world, data), decisions.of_planted_rule(world, task.seed)


_FITS = {
    "pooled": _pooled,
    "density": _density,
    "tree": _tree,
    "forest": _forest,
    "constant": _null,
    "rows": _rows,
    "dml": _dml,
    "default_learner": _dml,
    "no_gain": _no_gain,
    "ranking": _ranking,
    "planted": _planted,
    "common": _common,
    "did": panels.overall,
    "event_study": panels.event_study,
    "did_forest": panels.forest,
    "did_constant": panels.constant_forest,
}
