"""From settings to the library's specifications. Mistakes in them surface here, before any file is read."""

import dataclasses
from importlib import import_module
from typing import Any

import momentforest as mf
from momentforest._catalog import MODELS, SCORES, TOPICS, Estimator
from momentforest.cli._settings import MODEL_SETTINGS, ROLES, SETTINGS, Analysis, names_in, pairs
from momentforest.cli._where import parse
from momentforest.core.errors import InputError, check_between, check_choice, check_integer, listing

#: Settings of at most 1: each one's least value, and which ends it may reach.
_SHARES = (("budget", 0, "[]"), ("outcome_share", 0, "[]"), ("treatment_share", 0, "[)"), ("rho", -1, "[]"))


def chosen_entry(analysis: Analysis) -> tuple[Estimator, str]:
    """The chosen model or score, and the words for that choice in a message."""
    choice, entries = ("score", SCORES) if analysis.command == "dml" else ("model", MODELS)
    name = analysis.get(choice, next(iter(entries)))
    return entries[name], f"`{choice}` is {name}"


def build_model(analysis: Analysis) -> Any:
    """The moment model or DML score, given the settings that it has fields for."""
    entry, chosen = chosen_entry(analysis)
    cls = getattr(import_module(f"momentforest.{entry.module}"), entry.class_name)
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    arguments, needed = {}, {}
    for setting in MODEL_SETTINGS:
        name = setting.name
        field = name if name in fields else setting.field
        if name == "outcome" and "event" in fields:  # a survival time may be given as either
            field = "time"
        if name in analysis.given:
            if field not in fields:
                raise InputError(f"`{name}` does not apply when {chosen}; change one of them.")
            if field in arguments:
                raise InputError(f"`outcome` and `time` mean the same when {chosen}; give one of them.")
            arguments[field] = analysis.argument(name)
        elif field in fields and (_has_no_default(fields[field]) or name == "instrument"):
            needed[field] = name
    for field, name in needed.items():
        if field not in arguments:
            raise InputError(f"`{name}` is needed when {chosen}.")
    if "categorical" in fields:
        arguments["categorical"] = _categorical_among(analysis, "controls")
    return cls(**arguments)


def roles(analysis: Analysis) -> dict[str, list[str]]:
    """The columns by what the report calls them. Beside an event, the time is the outcome."""
    found = {SETTINGS[name].role: columns for name in ROLES if (columns := analysis.columns(name))}
    return {
        "outcome" if role == "period" and "event" in found else role: each for role, each in found.items()
    }


def _has_no_default(field: dataclasses.Field[Any]) -> bool:
    return field.default is field.default_factory is dataclasses.MISSING


def sampling(analysis: Analysis) -> dict[str, Any]:
    """The arguments that tell every `fit` how the rows came about."""
    return {name: analysis.argument(name) for name in analysis.pick("weights", "cluster", "frequency")}


def where_columns(analysis: Analysis) -> list[str]:
    return list(dict.fromkeys(name for text in analysis.get("where") for name in parse(text).columns))


def build_forest(analysis: Analysis, n_jobs: int) -> Any:
    """The forest. Its rule of aggregation is left to that stage, so that changing it regrows nothing."""
    options = analysis.pick(
        "seed", *(name for name in names_in("Forest") if name not in ("published", "aggregate"))
    )
    if analysis.get("common"):
        options["common"] = "auto"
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
    for name, least in (("seed", 0), ("n_draws", 2), ("draw_trees", 1), ("bins", 2), ("policy_min_leaf", 1)):
        check_integer(f"`{name}`", analysis.get(name, least), least)
    if len(clusters := analysis.get("cluster")) > 2:
        raise InputError(f"`cluster` takes one column or two; got {listing(clusters)}.")
    for name in analysis.given:
        needed = SETTINGS[name].needs
        if (name, analysis.command) == ("n_draws", "dml"):  # unlike a forest, it draws nothing unasked
            needed = "bootstrap"
        if needed and analysis.command in SETTINGS[needed].commands.split() and needed not in analysis.given:
            raise InputError(f"`{name}` has no effect without `{needed}`; give that too.")
    _check_topics(analysis)
    used = [*analysis.columns(*ROLES), *where_columns(analysis)]
    for name, columns, among, place in (
        ("categorical", analysis.get("categorical"), used, "the analysis"),
        ("codes", analysis.get("codes"), used, "the analysis"),
        ("average_by", analysis.get("average_by"), analysis.get("by"), "`by`"),
        ("benchmark", analysis.get("benchmark"), analysis.columns("by", "controls"), "`by` or `controls`"),
        ("cuts", dict(pairs("cuts", analysis.get("cuts"))), analysis.get("average_by"), "`average_by`"),
    ):
        if unused := [column for column in columns if column not in among]:
            raise InputError(f"`{name}` lists {listing(unused)}, but {place} has no column spelled so.")
    known = {column.casefold() for column in (*used, *analysis.get("keep"))}
    for item in analysis.get("missing"):
        if "=" in item and (column := item.partition("=")[0]).casefold() not in known:
            raise InputError(f"`missing` has {item!r}, but the analysis has no column {column!r}.")


def _check_topics(analysis: Analysis) -> None:
    """What the report would otherwise refuse only after the fit."""
    for topic in TOPICS:
        others = analysis.pick(*(setting.name for setting in topic.settings if setting.name != topic.name))
        if others and analysis.given.get(topic.name) is False:
            raise InputError(f"`{next(iter(others))}` has no effect when `{topic.name}` is off.")
    check_choice("`depth`", analysis.get("depth", 2), (1, 2, 3))
    for name, low, ends in _SHARES:
        check_between(f"`{name}`", analysis.get(name, 0.5), low, 1, ends)
    if "cost" in analysis.given:
        analysis.argument("cost")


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
    probabilities = chosen_entry(analysis)[0].probabilities
    if not probabilities:
        return regressor
    learners = {"outcome": regressor} | dict.fromkeys(probabilities, classifier)
    return classifier if "outcome" in probabilities else learners
