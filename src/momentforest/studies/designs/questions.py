"""What is asked of a fit, and the population's answer. A new analysis joins by an entry of `QUESTIONS`.

A truth has one value for each line of the answer, in the same order. A line whose truth is NaN is not judged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from momentforest.core.types import Floats
from momentforest.studies.designs.case import Case
from momentforest.studies.designs.features import has_strata, is_linear
from momentforest.studies.designs.law import Rows, bend

DOSES = np.array([-0.75, 0.0, 0.75])
#: Each row's (rows, terms or 1) share in a target, before its sampling weight.
TARGETS: dict[str, Callable[[Rows], Floats]] = {
    "all": lambda r: np.ones((len(r["x"]), 1)),
    "treated": lambda r: r["chances"][:, 1:],
    "untreated": lambda r: r["chances"][:, :1],
    "overlap": lambda r: r["chances"].prod(axis=1, keepdims=True),
    "compliers": lambda r: r["compliance"][:, None],
}


@dataclass(frozen=True)
class Regression:
    """The weighted least squares of the effect on a basis, in a target. Means in groups are a case of it."""

    target: str = "all"
    basis: Callable[[Case, Rows], Floats] = lambda case, r: np.ones((len(r["x"]), 1))

    def solve(self, case: Case, rows: Rows, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The basis, each row's mass for each term, and the (columns of the basis, terms) coefficients."""
        basis = self.basis(case, rows)
        masses = np.broadcast_to(rows["weight"][:, None] * TARGETS[self.target](rows), values.shape)
        grams = np.einsum("nt,ni,nj->tij", masses, basis, basis)
        return basis, masses, np.linalg.solve(grams, ((masses * values).T @ basis)[..., None])[..., 0].T

    def __call__(self, case: Case, fit: Any = None) -> Floats:
        return self.solve(case, case.population, case.population["effect"])[2].ravel()


def identified(case: Case) -> bool:
    """The data do not show the mean of an index's coefficient that varies with an unseen column."""
    return is_linear(case.features) or case.features["effect"] != "hidden"


@dataclass(frozen=True)
class Question:
    ask: Callable[[Case, Any], Any]  # gives a table, or a result with `tidy`
    truth: Callable[[Case, Any], Floats]
    when: Callable[[Case], bool] = identified
    curved: bool = False  # whether its truth allows for a curved response

    def suits(self, case: Case) -> bool:
        return self.when(case) and (self.curved or case.features["response"] == "straight")


def _means(case: Case, labels: Any) -> pd.DataFrame:
    """The population's mean effects, and its `share`, for each label."""
    weight = case.population["weight"]
    sums = (
        pd.DataFrame(case.population["effect"] * weight[:, None]).assign(share=weight).groupby(labels).sum()
    )
    return sums.div(sums["share"], axis=0).assign(share=sums["share"] / weight.sum())


def _average(target: str, when: Callable[[Case], bool]) -> Question:
    return Question(lambda case, fit: fit.average(target=target), Regression(target), when)


def _groups(
    role: Callable[[Case], str], when: Callable[[Case], bool], target: str = "all", say: bool = False
) -> Question:
    """`say` passes the target in the call."""
    asked = {"target": target} if say else {}
    truth = Regression(target, lambda case, r: np.eye(2)[r[role(case)]])
    return Question(lambda case, fit: fit.average(by=case.name[role(case)], **asked), truth, when)


def _targeting(weighting: str, integral: Callable[[Floats], Floats]) -> Question:
    """`integral` sums the ranks' weights over a top share."""

    def truth(case: Case, fit: Any) -> Floats:
        means = _means(case, -np.round(case.population["priority"], 2))
        return np.diff(integral(means.pop("share").cumsum().to_numpy()), prepend=0) @ means.to_numpy()

    return Question(lambda case, fit: fit.targeting(case.name["priority"], weighting), truth)


def _cost(case: Case) -> float:
    """Halfway between the two groups' effects, so that a third of the rows suffice to find the best rule."""
    return round(float(_means(case, case.population[case.driver])[0].mean()), 2)


def _policy_gain(case: Case, fit: Any) -> Floats:
    """Over the base arm for all, which is the second line."""
    means = _means(case, case.population[case.driver])
    gain = means.pop("share") @ (means - _cost(case)).max(axis=1).clip(lower=0)
    return np.array([np.nan, gain] + [np.nan] * case.kind.terms)


def _policy(case: Case, fit: Any) -> pd.DataFrame:
    """Each row's cost varies about `_cost`, with a column that says nothing of the effect."""
    cost = _cost(case) * (1 + 0.3 * case.data[case.name["z"]])
    return fit.policy([case.name[case.driver]], depth=1, cost=cost, min_leaf=50).value


def _has_arms(case: Case) -> bool:
    return case.kind.takes_propensity


def _has_levels(case: Case) -> bool:
    return _has_arms(case) and case.features["quantile"] == "none"


def _levels(case: Case, regression: Regression) -> Floats:
    """(groups, arms). The oracle's formula, with each arm's mean outcome in the place of an effect."""
    rows = case.population
    outcomes = rows["untreated"][:, None] + np.insert(rows["effect"], 0, 0, axis=1)
    return regression.solve(case, rows, outcomes)[2]


def _compare(scale: str, of: Callable[[Floats, Floats], Floats], when: Callable[[Case], bool]) -> Question:
    """The last arm against the one before it, in the groups of `g`."""
    groups = Regression("all", lambda case, r: np.eye(2)[r["g"]])
    return Question(
        lambda case, fit: fit.compare(*case.arms[:-3:-1], scale=scale, by=case.name["g"]),
        lambda case, fit: of(*_levels(case, groups).T[:-3:-1]),
        lambda case: _has_levels(case) and when(case),
    )


def _responses(case: Case, fit: Any) -> Floats:
    rows = case.population
    level, slope = (
        np.average(each, weights=rows["weight"]) for each in (rows["untreated"], rows["effect"][:, 0])
    )
    return level + slope * DOSES + bend(case.features, DOSES)


def _is_clear(case: Case) -> bool:
    """Whether a third of the rows show, all but surely, which group gains more."""
    f = case.features
    return is_linear(f) and not case.kind.instrumented and (f["outcome"], f["level"]) != ("binary", "cluster")


def _is_flat(case: Case) -> bool:
    """Whether `by` says nothing of the effect, so that any ranking by it is as good as chance."""
    return identified(case) and {"trait": "block"}.get(case.driver, case.driver) not in case.by


def _ends(case: Case, fit: Any) -> Floats:
    """The lowest and the highest tenth by prediction each lie within one of the two groups."""
    means, truth = (
        _means(case, case.population["g"]).drop(columns="share"),
        np.full((case.kind.terms, 10), np.nan),
    )
    truth[:, 0], truth[:, -1] = means.min(), means.max()
    return truth.ravel()


def _leaves(tree_of: Callable[[Any], Any]) -> Question:
    def truth(case: Case, fit: Any) -> Floats:
        tree = tree_of(fit)
        means = _means(case, tree.apply(case.table(case.population, case.by)).to_numpy())
        return means.drop(columns="share").reindex(tree.leaves()["leaf"].unique()).to_numpy().ravel()

    def when(case: Case) -> bool:
        # A leaf made of sampled blocks has no counterpart in another sample.
        sampled = "block" in case.by and not has_strata(case.features)
        return identified(case) and not (sampled and case.driver == "trait")

    return Question(lambda case, fit: tree_of(fit).leaves(), truth, when)


def _projection(case: Case, fit: Any) -> pd.DataFrame:
    table = fit.projection(case.name["x"]).tidy()
    return table.sort_values("column", key=lambda names: names != "intercept", kind="stable")


def _curve(case: Case, fit: Any) -> pd.DataFrame:
    curve = fit.targeting_curve()
    return curve[np.isclose(curve["share"], 0.3)]


def _is_instrumented(case: Case) -> bool:
    return case.kind.instrumented


QUESTIONS = {
    "average": Question(lambda case, fit: fit.average(), Regression()),
    "treated": _average("treated", _has_arms),
    "untreated": _average("untreated", lambda case: _has_arms(case) and case.kind.arms == 2),
    "overlap": _average("overlap", lambda case: _has_arms(case) and case.kind.arms == 2),
    "compliers": _average("compliers", _is_instrumented),
    "groups in by": _groups(lambda case: "g", identified),
    "groups outside by": _groups(lambda case: case.outside, lambda case: True),
    "treated in groups": _groups(lambda case: "g", _has_arms, "treated", say=True),
    "compliers in groups": _groups(lambda case: case.outside, _is_instrumented, "compliers", say=True),
    "contrast": Question(
        lambda case, fit: fit.average(by=case.name["g"]).contrasts(),
        lambda case, fit: np.diff(_means(case, case.population["g"]).drop(columns="share"), axis=0)[0],
    ),
    "projection": Question(
        _projection,
        Regression("all", lambda case, r: np.column_stack([np.ones(len(r["x"])), r["x"]])),
    ),
    "autoc": _targeting("autoc", lambda q: -xlogy(q, q)),
    "qini": _targeting("qini", lambda q: q * (1 - q) / 2),
    "policy value": Question(
        _policy,
        _policy_gain,
        lambda case: _has_arms(case) and _is_clear(case) and case.features["effect"] != "none",
    ),
    # The held-out ranking is not public, so these three are asked where the truth does not depend on it.
    "calibration": Question(
        lambda case, fit: fit.calibration(5), lambda case, fit: Regression()(case).repeat(5), _is_flat
    ),
    "calibration ends": Question(
        lambda case, fit: fit.calibration(10),
        _ends,
        lambda case: (
            _is_clear(case) and case.features["effect"] == "group" and case.features["outcome"] != "binary"
        ),
    ),
    "targeting curve": Question(_curve, lambda case, fit: np.zeros(case.kind.terms), _is_flat),
    "summary tree": _leaves(lambda fit: fit.summary_tree(2)),
    "leaves": _leaves(lambda fit: fit),
    "levels": Question(
        lambda case, fit: fit.levels(), lambda case, fit: _levels(case, Regression()).ravel(), _has_levels
    ),
    "levels in groups": Question(
        lambda case, fit: fit.levels(by=case.name[case.outside]),
        lambda case, fit: _levels(
            case, Regression("all", lambda case, r: np.eye(2)[r[case.outside]])
        ).ravel(),
        _has_levels,
    ),
    "difference of arms": _compare("difference", np.subtract, lambda case: case.kind.arms > 2),
    "ratio of arms": _compare("ratio", np.divide, lambda case: case.features["outcome"] == "binary"),
    "dose response": Question(
        lambda case, fit: fit.dose_response(DOSES),
        _responses,
        lambda case: case.features["model"] == "dose" and case.features["quantile"] == "none",
        curved=True,
    ),
}
OF_ARMS = ("levels", "levels in groups", "difference of arms", "ratio of arms")


def own(target: str) -> dict[str, Question]:
    """The questions of a fit whose target is fixed when it is made."""

    def single(case: Case) -> bool:  # DML has no groups for several treatments
        return case.kind.terms == 1

    return {
        "estimate": Question(lambda case, fit: fit, Regression(target)),
        "groups in by": _groups(lambda case: "g", single, target),
        "groups outside by": _groups(lambda case: case.outside, single, target),
    }
