"""From settings to the library's specifications. Mistakes in them surface here, before any file is read."""

import dataclasses
from typing import Any

import momentforest as mf
from momentforest.cli._settings import MODELS, SCORES, Analysis, names_in
from momentforest.core.errors import InputError, check_integer, listing

#: The settings that name the columns of a fit.
ROLES = (
    *("outcome", "treatment", "regressors", "instrument", "controls", "fixed_effects", "exposure"),
    *("running", "cutoff", "by", "weights", "cluster"),
)
_OTHER_NAMES = {"instrument": "instruments", "controls": "common"}


def build_model(analysis: Analysis) -> Any:
    """The moment model or DML score, given the settings that it has fields for."""
    choice, classes = ("score", SCORES) if analysis.command == "dml" else ("model", MODELS)
    name = analysis.get(choice, next(iter(classes)))
    cls = getattr(mf, classes[name])
    fields = {field.name: field for field in dataclasses.fields(cls)}
    arguments = {}
    for setting in names_in("Model", "Linear, logit, probit and Poisson", "Regression discontinuity"):
        field = setting if setting in fields else _OTHER_NAMES.get(setting, setting)
        if setting in analysis.given and setting != choice:
            if field not in fields:
                raise InputError(f"`{setting}` does not apply when `{choice}` is {name}; change one of them.")
            value = analysis.cutoff if setting == "cutoff" else analysis.given[setting]
            arguments[field] = (
                value[0] if setting in ROLES and isinstance(value, list) and len(value) == 1 else value
            )
        elif field in fields and (fields[field].default is dataclasses.MISSING or setting == "instrument"):
            raise InputError(f"`{setting}` is needed when `{choice}` is {name}.")
    if "categorical" in fields:
        arguments["categorical"] = _categorical_among(analysis, "controls")
    return cls(**arguments)


def build_forest(analysis: Analysis, n_jobs: int) -> Any:
    """The forest. Its rule of aggregation is left to that stage, so that changing it regrows nothing."""
    options = analysis.pick(
        "seed", *(name for name in names_in("Forest") if name not in ("published", "aggregate"))
    )
    make = mf.MomentForest.published if analysis.get("published") else mf.MomentForest
    categorical = _categorical_among(analysis, "by")
    return make(
        build_model(analysis), by=analysis.get("by"), categorical=categorical, n_jobs=n_jobs, **options
    )


def build_dml(analysis: Analysis, n_jobs: int) -> Any:
    options = analysis.pick("n_folds", "n_repeats", "solve", "seed")
    return mf.DML(build_model(analysis), learner=_learner(analysis), n_jobs=n_jobs, **options)


def check(analysis: Analysis) -> None:
    """Refuse settings that contradict each other or would have no effect."""
    build_model(analysis)
    for name, least in (("seed", 0), ("n_draws", 2), ("draw_trees", 1)):
        check_integer(f"`{name}`", analysis.get(name, least), least)
    if analysis.command == "dml":
        _require(analysis, "bootstrap", "n_draws", "within_folds", "interval")
    else:
        _require(
            analysis, "by", *names_in("Forest"), "bootstrap", "n_draws", "draw_trees", "average_by", "keep"
        )
    for name, among in (("categorical", ROLES), ("codes", ROLES), ("average_by", ("by",))):
        if unused := [column for column in analysis.get(name) if column not in analysis.columns(*among)]:
            where = "`by`" if among == ("by",) else "the analysis"
            raise InputError(f"`{name}` lists {listing(unused)}, but {where} has no column spelled so.")
    known = {column.casefold() for column in analysis.columns(*ROLES, "keep")}
    for item in analysis.get("missing"):
        if "=" in item and (column := item.partition("=")[0]).casefold() not in known:
            raise InputError(f"`missing` has {item!r}, but the analysis has no column {column!r}.")


def _require(analysis: Analysis, needed: str, *dependents: str) -> None:
    if needed not in analysis.given and (idle := analysis.pick(*dependents)):
        raise InputError(f"`{next(iter(idle))}` has no effect without `{needed}`; give that too.")


def _categorical_among(analysis: Analysis, role: str) -> list[str]:
    return [name for name in analysis.get("categorical") if name in analysis.get(role)]


def _learner(analysis: Analysis) -> Any:
    """A named learner: a classifier where a score divides by probabilities, and a regressor elsewhere."""
    name = analysis.get("learner", "default")
    if name == "default":
        return None
    from sklearn import ensemble, linear_model
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    if name == "forest":
        regressor = ensemble.RandomForestRegressor(200, min_samples_leaf=5, max_features=0.5)
        classifier = ensemble.RandomForestClassifier(200, min_samples_leaf=10)
    elif name == "boosting":
        options = {"max_depth": 3, "learning_rate": 0.05, "max_iter": 300, "early_stopping": True}
        regressor = ensemble.HistGradientBoostingRegressor(**options)
        classifier = ensemble.HistGradientBoostingClassifier(**options)
    else:
        line = linear_model.LassoCV() if name == "lasso" else linear_model.LinearRegression()
        regressor = make_pipeline(StandardScaler(), line)
        classifier = make_pipeline(StandardScaler(), linear_model.LogisticRegression(max_iter=1000))
    return {
        "irm": {"outcome": regressor, "treatment": classifier},
        "iivm": {"outcome": regressor, "treatment": classifier, "instrument": classifier},
        "qte": classifier,
    }.get(analysis.get("score"), regressor)
