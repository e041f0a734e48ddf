"""Looking inside scikit-learn's pipelines, searches and ensembles."""

from collections.abc import Iterator, Mapping
from inspect import signature
from typing import Any

import numpy as np


def is_a(part: Any, *names: str) -> bool:
    """`isinstance` by class name, which spares importing each of scikit-learn's modules."""
    return any(cls.__name__ in names for cls in type(part).__mro__)


def settings(part: Any) -> dict[str, Any]:
    """An estimator's own parameters. A frozen one is shared with the user, and is never opened."""
    is_open = hasattr(part, "get_params") and not isinstance(part, type) and not is_a(part, "FrozenEstimator")
    return part.get_params(deep=False) if is_open else {}


def parts(value: Any) -> Iterator[Any]:
    """A value and all that it holds, at any depth. Unlike `get_params`, this also enters search grids."""
    yield value
    if isinstance(value, Mapping):
        inside = list(value.values())
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        inside = list(value)
    else:
        inside = list(settings(value).values())
    for each in inside:
        yield from parts(each)


def is_estimator(part: Any) -> bool:
    return hasattr(part, "fit") and not isinstance(part, type)


def offers(part: Any, method: str) -> bool:
    """A stack hides its methods until it is fitted, so its class is asked too."""
    return hasattr(part, method) or (is_a(part, "_BaseStacking") and hasattr(type(part), method))


def takes(part: Any, argument: str, method: str = "fit") -> bool:
    function = getattr(part, method, None)
    return callable(function) and argument in signature(function).parameters


def grids(search: Any) -> list[Mapping[str, Any]]:
    given = getattr(search, "param_grid", None) or getattr(search, "param_distributions", None) or []
    return [given] if isinstance(given, Mapping) else list(given)


def swaps(search: Any) -> Iterator[tuple[str, Any]]:
    """Each estimator, or "passthrough", that a search may put in place of a step, with the step's name."""
    for grid in grids(search):
        for key, options in grid.items():
            for option in options if isinstance(options, list | tuple | np.ndarray) else ():
                if is_estimator(option) or (isinstance(option, str) and option == "passthrough"):
                    yield key, option


def fill_placeholders(estimator: Any) -> None:
    """Give each step that a search always replaces one of its candidates, so that it can be examined."""
    for search in [part for part in parts(estimator) if is_a(part, "BaseSearchCV")]:
        for key, option in swaps(search):
            if is_estimator(option) and all(key in grid for grid in grids(search)):
                search.estimator.set_params(**{key: copy_of(option)})


def copy_of(estimator: Any) -> Any:
    from sklearn.base import clone

    return clone(estimator, safe=False)


def members(estimator: Any) -> list[Any]:
    """The estimators to which an ensemble, a search or a wrapper hands its columns unchanged."""
    own = settings(estimator)
    if is_a(estimator, "BaseSearchCV"):
        base = estimator.estimator
        return [base, *(copy_of(base).set_params(**{key: option}) for key, option in swaps(estimator))]
    if isinstance(own.get("estimators"), list | tuple):
        return [member for _, member in own["estimators"] if is_estimator(member)]
    return [own[key] for key in ("estimator", "regressor") if is_estimator(own.get(key))]


def final(estimator: Any) -> tuple[Any, str]:
    """The estimator inside pipelines and searches, and the prefix that takes an argument of `fit` to it."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        inner, prefix = final(last)
        return inner, f"{name}__{prefix}"
    return final(estimator.estimator) if is_a(estimator, "BaseSearchCV") else (estimator, "")


def takes_gaps(estimator: Any) -> bool:
    """Whether NaN can be left in: every path through the estimator accepts it, or first fills it."""
    if hasattr(estimator, "steps"):
        for step in (step for _, step in estimator.steps if is_estimator(step)):
            if _fills_gaps(step):
                return True
            if not takes_gaps(step):
                return False
        return True
    if inside := members(estimator):
        reads_columns_too = getattr(estimator, "passthrough", False)
        if reads_columns_too and not takes_gaps(estimator.final_estimator):
            return False
        if not is_a(estimator, "AdaBoostRegressor", "AdaBoostClassifier", "RANSACRegressor"):
            return all(map(takes_gaps, inside))
    if is_a(estimator, "FunctionTransformer"):  # it validates nothing, and passes gaps on
        return not estimator.validate
    tags = getattr(estimator, "__sklearn_tags__", None)
    return bool(tags and tags().input_tags.allow_nan)


def _fills_gaps(step: Any) -> bool:
    if hasattr(step, "steps"):
        return takes_gaps(step) and any(_fills_gaps(inner) for _, inner in step.steps)
    if hasattr(step, "transformer_list"):
        return all(_fills_gaps(inner) for _, inner in step.transformer_list if is_estimator(inner))
    return is_a(step, "MissingIndicator") or any("Imputer" in cls.__name__ for cls in type(step).__mro__)


def seed_parts(estimator: Any, seed: int) -> None:
    """Give a seed of its own to every part that would otherwise use global randomness."""
    named = estimator.get_params() if settings(estimator) else {}
    keys = [key for key, value in named.items() if key.endswith("random_state") and value is None]
    if keys:
        estimator.set_params(**{key: seed + position for position, key in enumerate(keys)})
    for position, part in enumerate(parts(estimator), start=len(keys)):
        if hasattr(part, "get_n_splits") and getattr(part, "random_state", 0) is None:
            part.random_state = seed  # a splitter, such as KFold(shuffle=True)
        elif settings(part).get("random_state", 0) is None:  # a candidate in a grid
            part.set_params(random_state=seed + position)
