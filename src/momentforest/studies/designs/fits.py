"""The fits of a design, and what each is asked. A new estimator joins by an entry of `FITS`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.designs.case import Case
from momentforest.studies.designs.features import is_linear
from momentforest.studies.designs.questions import OF_ARMS, QUESTIONS, Question, Regression, own

N_TREES, N_FOLDS = 50, 3  # fewer than the defaults, for speed


@dataclass(frozen=True)
class Fit:
    estimator: str
    specify: Callable[[Case], Any]  # gives what has the method `fit`
    questions: dict[str, Question]
    when: Callable[[Case], bool] = lambda case: True

    def __call__(self, case: Case) -> Any:
        given = case.design
        if self.estimator == "dml" and case.features["assignment"] == "known":
            given["predictions"] = {"treatment": case.data[case.name["p1"]].to_numpy()}
        return self.specify(case).fit(case.data, **given)


@dataclass(frozen=True)
class Oracle:
    """Solves a regression on the scores with the true nuisances. It uses nothing of the library."""

    case: Case

    def fit(self, data: pd.DataFrame, **design: Any) -> "Oracle":
        return self

    def answer(self, regression: Regression) -> pd.DataFrame:
        rows = self.case.rows
        basis, masses, coefficients = regression.solve(self.case, rows, rows["score"])
        errors = masses * (rows["score"] - basis @ coefficients)
        reach = np.stack([basis @ np.linalg.inv((basis.T * mass) @ basis) for mass in masses.T], axis=-1)
        estimate, parts = coefficients.ravel(), (reach * errors[:, None]).reshape(len(basis), -1)

        def spread(*labels: str) -> Any:
            return (pd.DataFrame(parts).groupby([rows[each] for each in labels]).sum() ** 2).sum().to_numpy()

        variance = spread("independent")
        if "market" in self.case.clusters:
            variance = variance + np.maximum(spread("market") - spread("independent", "market"), 0)
        se = np.sqrt(variance)
        return pd.DataFrame(
            {"estimate": estimate, "se": se, "lower": estimate - 1.96 * se, "upper": estimate + 1.96 * se}
        )


def _splitting(case: Case) -> dict[str, Any]:
    listed = [role for role in case.listed if role in case.by]
    return {"by": case.names(case.by), "categorical": case.names(listed), "seed": case.seed, "n_jobs": 1}


def _tree(case: Case) -> Any:
    return mf.MomentTree(
        case.model(absorbing=True), **_splitting(case), significance=None, max_depth=2, min_share=0.2
    )


def _dml(score: Any, case: Case, **more: Any) -> Any:
    f, name = case.features, case.name
    absorbed = case.blocks if f["block_as"] == "fixed_effects" and score in (mf.PLR, mf.PLIV) else []
    controls = [role for role in dict.fromkeys(case.by + case.controls + case.blocks) if role not in absorbed]
    more |= {"categorical": case.names([role for role in case.listed if role in controls])}
    more |= {"fixed_effects": case.names(absorbed)} if absorbed else {}
    more |= {"instrument": name["offer"]} if case.kind.instrumented else {}
    more |= {"base": 0} if f["treatment_type"] == "listed" else {}
    treatment = case.names(["w", "w1", "w2"]) if "w1" in case.rows else name["w"]
    built = case.build(
        case.names(controls), more, lambda names, more: score(name["y"], treatment, names, **more)
    )
    return mf.DML(built, n_folds=N_FOLDS, seed=case.seed, n_jobs=1)


def _pools(case: Case) -> bool:
    """Whether the model, without `by`, estimates the mean effect. A logit would need the whole index."""
    assignment = case.features["assignment"]
    if case.features["observed"] != "whole":  # loss follows `by`
        return False
    at_random = assignment == "randomised" or (assignment == "blocked" and is_linear(case.features))
    return assignment == "known" or (
        at_random and case.features["effect"] == "none" and case.kind.link != "logit"
    )


def _has_leaves(case: Case) -> bool:
    f = case.features
    plain = (f["assignment"], f["blocks"]) == ("randomised", "none") and is_linear(f)
    plain &= (f["observed"], f["quantile"]) == ("whole", "none")
    return _pools(case) or (plain and not case.kind.instrumented)


def _is_drawn(score: str, case: Case) -> bool:
    """Only IRM adjusts for lost outcomes, and a quantile's effect is left to the forest."""
    f = case.features
    takes = f["observed"] == "whole" or score == "IRM" or (score, f["observed"]) == ("IRM treated", "lost")
    return f["score"] == score and takes and f["quantile"] == "none"


def _pick(*names: str) -> dict[str, Question]:
    return {name: QUESTIONS[name] for name in names}


def _of_oracle(question: Question) -> Question:
    return replace(question, ask=lambda case, oracle: oracle.answer(question.truth))


_SCORES: dict[str, tuple[Any, dict[str, Any], dict[str, Question]]] = {
    "IRM": (
        mf.IRM,
        {},
        own("all") | _pick("contrast", "projection", "autoc", "qini", "policy value", *OF_ARMS),
    ),
    "IRM treated": (mf.IRM, {"effect": "treated"}, own("treated")),
    "IIVM": (mf.IIVM, {}, own("compliers")),
    "PLR": (mf.PLR, {}, own("all") | _pick("dose response")),
    "PLIV": (mf.PLIV, {}, own("all")),
}
FITS = {
    "oracle": Fit(
        "oracle",
        Oracle,
        {name: _of_oracle(each) for name, each in QUESTIONS.items() if isinstance(each.truth, Regression)},
    ),
    "forest": Fit(
        "forest",
        lambda case: mf.MomentForest(case.model(), **_splitting(case), n_trees=N_TREES),
        _pick(*(name for name in QUESTIONS if name != "leaves")),
    ),
    "tree": Fit("tree", _tree, _pick("leaves"), _has_leaves),
    "pooled": Fit(
        "pooled", lambda case: case.model(absorbing=True), {"estimate": own("all")["estimate"]}, _pools
    ),
    **{
        name: Fit("dml", partial(_dml, score, **more), questions, partial(_is_drawn, name))
        for name, (score, more, questions) in _SCORES.items()
    },
}
ESTIMATORS = list(dict.fromkeys(fit.estimator for fit in FITS.values()))
