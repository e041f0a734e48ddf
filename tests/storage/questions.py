"""Everything that a result offers, as named questions whose answers are plain tables.

A `stored` question is answered from the file alone, and its answer must never change. The others grow
forests, draw anew or word a summary: they count as new fits, which a later version may improve.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

NEW = pd.DataFrame(
    {
        "x": [-0.8, -0.3, 0.1, 0.5, 0.9, 3.0],
        "age": [25, 55, np.nan, 41, 33, 70],
        "region": ["north", "south", "west", "north", "south", "west"],
    },
    index=list("abcdef"),
)
OPTIONS = ("n_trees", "min_leaf", "min_share", "min_gain", "sample_share", "structure_share", "aggregate")


class Question(NamedTuple):
    ask: Callable
    stored: bool


def stored(**asks):
    return {name: Question(ask, True) for name, ask in asks.items()}


def refitted(**asks):
    return {name: Question(ask, False) for name, ask in asks.items()}


def attributes(result, names):
    return stored(**{name: lambda name=name: attrgetter(name)(result) for name in names.split()})


def inside(prefix, questions):
    return {f"{prefix}.{name}": question for name, question in questions.items()}


def settings(result):
    return attributes(result, "n_leaves tuning " + " ".join(f"options.{name}" for name in OPTIONS))


def first_squared(terms):
    return {"square": lambda theta: theta[terms[0]] ** 2}


def pooled_fit(fit, data):
    names = "terms estimates covariance n n_given n_clusters dropped first_stage_f j_p_value notes"
    return attributes(fit, names) | stored(
        tidy=lambda: fit.tidy(0.9), derive=lambda: fit.derive(**first_squared(fit.terms)).tidy()
    )


def estimated(structure, data):
    fit = structure.estimate(data).aggregate()
    return fit.predict(NEW)


def structure(grown, data):
    questions = settings(grown) | attributes(grown, "indices")
    if len(grown.indices) == grown.options.n_trees:
        questions |= refitted(estimate=lambda: estimated(grown, data))
    return questions


def leaves(result, data):
    rules = ("pooled", "mean", "inverse_variance")
    return settings(result) | stored(
        **{rule: lambda rule=rule: result.aggregate(rule).predict(NEW) for rule in rules},
        without_data=lambda: result.without_data().aggregate().predict(NEW),
        predict_oob=lambda: result.aggregate().predict_oob(),
    )


def forest_fit(fit, data):
    model = fit.forest.model
    is_plain = (
        type(model).__name__ == "Treatment"
        and fit.terms == ("w",)
        and not model.fixed_effects
        and fit.pooled.n_clusters is None
        and fit.options.center is not False  # else its averages first grow forests to centre the rows
    )
    averages = (stored if is_plain else refitted)(
        average=lambda: fit.average().tidy(),
        average_by=lambda: fit.average(by="region").tidy(),
        projection=lambda: fit.projection(["x"]).tidy(),
    )
    return (
        settings(fit)
        | attributes(fit, "terms n_given dropped notes sample_rows forest.by forest.seed")
        | inside("pooled", pooled_fit(fit.pooled, data))
        | stored(
            predict=lambda: fit.predict(NEW),
            predict_oob=fit.predict_oob,
            training=lambda: fit.training.iloc[::25],
            partial_dependence=lambda: fit.partial_dependence("x", 4),
            partial_dependence_levels=lambda: fit.partial_dependence("region"),
        )
        | averages
        | refitted(
            bootstrap=lambda: fit.bootstrap(n_draws=8, n_trees=4).tidy(NEW),
            heterogeneity_test=fit.heterogeneity_test,
            calibration=lambda: fit.calibration(3),
            targeting_curve=fit.targeting_curve,
            importance=fit.importance,
            summary_tree=lambda: fit.summary_tree(2).nodes().query("depth == 0")[["term", "estimate", "se"]],
        )
    )


def forest_bootstrap(draws, data):
    return attributes(draws, "terms c seed n_draws n_trees") | stored(
        scheme=lambda: repr(draws.scheme),
        tidy=lambda: draws.tidy(NEW),
        band=lambda: draws.tidy(NEW, 0.7, simultaneous=True),
        derive=lambda: draws.tidy(NEW, derive=first_squared(draws.terms)),
        difference=lambda: draws.difference(NEW[:2], NEW[2:]),
    )


def tree_fit(fit, data):
    return (
        settings(fit)
        | inside("pooled", pooled_fit(fit.pooled, data))
        | stored(
            predict=lambda: fit.predict(NEW),
            apply=lambda: fit.apply(NEW),
            tidy=lambda: fit.tidy(NEW),
            leaves=lambda: fit.leaves(delta=0.5),
            nodes=lambda: fit.nodes(pruned=False),
            derive=lambda: fit.derive(**first_squared(fit.terms)).leaves(),
        )
    )


def solution(fit, data):
    return (
        attributes(fit, "terms estimate se notes")
        | stored(tidy=lambda: fit.tidy(0.9))
        | refitted(bootstrap=lambda: fit.bootstrap(n_draws=99, seed=1, n_jobs=1).tidy())
    )


def dml_fit(fit, data):
    names = "n_given n_used n_clusters dropped folds predictions overlap first_stage_f"
    questions = attributes(fit, names) | stored(diagnostics=fit.diagnostics, robust_set=fit.robust_set)
    return solution(fit, data) | questions


def averages(result, data):
    return solution(result, data) | stored(equality_test=result.equality_test, contrasts=result.contrasts)


def targeting(result, data):
    return solution(result, data) | attributes(result, "weighting ranking") | stored(curve=result.curve)


def policy_tree(tree, data):
    questions = stored(predict=lambda: tree.predict(NEW), rules=tree.rules, nodes=tree.nodes)
    return attributes(tree, "arms depth budget") | questions


def policy(result, data):
    value = inside("value", solution(result.value, data))
    return policy_tree(result, data) | attributes(result, "costs minimize") | value


def sensitivity(result, data):
    return stored(
        tidy=lambda: result.tidy(0.9), benchmarks=result.benchmarks, contours=lambda: result.contours()[::97]
    )


def common_fit(fit, data):
    return forest_fit(fit, data) | attributes(fit, "common forest.common")


def did_fit(fit, data):
    means = ("event_study", "by_cohort", "group_time")
    questions = stored(**{name: lambda name=name: getattr(fit, name)().tidy() for name in means})
    return solution(fit, data) | attributes(fit, "periods n_used n_clusters") | questions


def bootstrap(draws, data):
    methods = ("percentile", "basic", "normal", "studentized")
    return attributes(draws, "draws deviations c seed within_folds") | stored(
        scheme=lambda: repr(draws.scheme),
        band=lambda: draws.tidy(0.9, simultaneous=True),
        **{method: lambda method=method: draws.tidy(0.9, method) for method in methods},
    )


def findings(found, data):
    parts = {name: part for name, part in found.parts.items() if isinstance(part, pd.DataFrame | pd.Series)}
    names = "kind title level estimates summary n_given n_used dropped facts notes omitted"
    return attributes(found, names) | stored(**{f"parts.{name}": part.copy for name, part in parts.items()})


def attrition(result, data):
    return solution(result, data) | stored(bounds=result.bounds)


def world(result, data):
    return attributes(result, "data by relevant cluster model.outcome")


def encoding(result, data):
    new = pd.DataFrame({"text": ["01/02/2021"], "zoned": ["2021-02-01T23:00-05:00"], "month": ["2021-06"]})
    return stored(encode=lambda: result.encode(new))


BY_CLASS = {
    "Encoding": encoding,
    "PooledFit": pooled_fit,
    "Structure": structure,
    "Leaves": leaves,
    "ForestFit": forest_fit,
    "ForestBootstrap": forest_bootstrap,
    "TreeFit": tree_fit,
    "Solution": solution,
    "DMLFit": dml_fit,
    "Attrition": attrition,
    "Averages": averages,
    "Ratios": lambda result, data: stored(tidy=result.tidy),
    "Targeting": targeting,
    "PolicyTree": policy_tree,
    "Policy": policy,
    "Sensitivity": sensitivity,
    "CommonFit": common_fit,
    "DiDFit": did_fit,
    "Bootstrap": bootstrap,
    "Findings": findings,
    "World": world,
}


def questions_for(results, data):
    """Every question to a case's dictionary of results, by name."""
    questions = {}
    for name, result in results.items():
        kinds = [cls.__name__ for cls in type(result).__mro__ if cls.__name__ in BY_CLASS]
        if name == "shards":
            questions |= refitted(merge=lambda parts=result: estimated(parts[0].merge(parts), data))
            questions |= inside(name, structure(result[-1], data))
        elif kinds:
            questions |= inside(name, BY_CLASS[kinds[0]](result, data))
            if callable(getattr(result, "summary", None)):
                questions |= inside(name, refitted(summary=result.summary))
        elif name == "settings":
            questions |= stored(settings=result.copy)
    return questions


def plain(answer):
    """An answer in JSON's own types. A table becomes a dictionary of columns, with its index first."""
    if isinstance(answer, pd.Series):
        answer = answer.to_frame()
    if isinstance(answer, pd.DataFrame):
        return plain({"index": list(answer.index), **{name: list(part) for name, part in answer.items()}})
    if isinstance(answer, dict):
        return {str(name): plain(part) for name, part in answer.items()}
    if isinstance(answer, np.ndarray | np.generic):
        return plain(answer.tolist())
    if isinstance(answer, list | tuple | range):
        return [plain(part) for part in answer]
    return answer if answer is None or isinstance(answer, bool | int | float | str) else str(answer)
