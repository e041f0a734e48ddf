"""Getting sampling weights and clusters to every part of a learner that can use them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from momentforest.core.types import Floats, Ints
from momentforest.learners._composites import final, is_a, is_estimator, members, parts, settings, takes


@dataclass(frozen=True)
class Route:
    """How to call `fit`."""

    routed: bool  # through scikit-learn's metadata routing, rather than by plain keywords
    weights: str | None = None  # the keyword for each, if it is to be passed
    groups: str | None = None

    def arguments(self, weights: Floats | None, groups: Ints | None) -> dict[str, Any]:
        return {key: value for key, value in ((self.weights, weights), (self.groups, groups)) if key}


def unweighted_parts(estimator: Any) -> list[str]:
    """The names of the parts that predict the target but cannot take weights."""
    if hasattr(estimator, "steps"):
        return unweighted_parts(estimator.steps[-1][1])
    inside = members(estimator)
    if takes(estimator, "sample_weight") and not hasattr(estimator, "estimators"):
        return []
    if is_estimator(last := settings(estimator).get("final_estimator")):
        inside.append(last)
    if not inside:
        return [] if is_a(estimator, "TransformedTargetRegressor") else [type(estimator).__name__]
    return [name for member in inside for name in unweighted_parts(member)]


def scores_without_weights(estimator: Any) -> bool:
    """Whether a search will compare its candidates unweighted, even though they are fitted with weights."""
    searches = [part for part in parts(estimator) if is_a(part, "BaseSearchCV")]
    scorers = [each for search in searches for each in parts(search.scoring) if callable(each)]
    cannot_route = any(is_a(part, "_RoutingNotSupportedMixin") for part in parts(estimator))
    return any(not _weighs(scorer) for scorer in scorers) or (
        cannot_route and any(hasattr(search.estimator, "steps") for search in searches)
    )


def _weighs(scorer: Any) -> bool:
    return hasattr(scorer, "set_score_request") and takes(scorer, "sample_weight", "_score_func")


def splits_by_group(part: Any) -> bool:
    return hasattr(part, "get_n_splits") and is_a(part, "GroupsConsumerMixin")


def fix_group_splits(estimator: Any, target: Floats, groups: Ints) -> None:
    """Replace the outermost group splitters by their splits, as stacks cannot hand groups to theirs."""
    for part in _sees_all_rows(estimator):
        if splits_by_group(settings(part).get("cv")):
            part.set_params(cv=list(part.cv.split(target, target, groups)))


def _sees_all_rows(estimator: Any) -> Iterator[Any]:
    yield estimator
    if hasattr(estimator, "steps"):
        inside = [step for _, step in estimator.steps]
    else:
        inside = members(estimator) if is_a(estimator, "_BaseVoting", "TransformedTargetRegressor") else []
    for each in inside:
        yield from _sees_all_rows(each)


def open_route(estimator: Any, weighted: bool, grouped: bool) -> Route:
    """Have the parts of a fresh copy ask for what there is, and say how to pass it."""
    inside = [part for part in parts(estimator) if is_estimator(part)]
    inner, prefix = final(estimator)
    plain = Route(
        False,
        f"{prefix}sample_weight" if weighted else None,
        f"{prefix}groups" if grouped and takes(inner, "groups") else None,
    )
    nested_splitter = any(map(splits_by_group, parts(estimator)))
    wants_groups = grouped and (nested_splitter or any(takes(part, "groups") for part in inside))
    if len(inside) == 1 or not (weighted or wants_groups):
        return plain

    from sklearn import config_context
    from sklearn.utils.metadata_routing import get_routing_for_object

    with config_context(enable_metadata_routing=True):
        for part in inside:
            _request(part, weighted, grouped)
        try:
            consumed = get_routing_for_object(estimator).consumes("fit", ["sample_weight", "groups"])
        except NotImplementedError:  # AdaBoost takes no part in routing
            return plain
    if weighted and "sample_weight" not in consumed:
        return plain
    return Route(
        True, "sample_weight" if weighted else None, "groups" if grouped and "groups" in consumed else None
    )


def _request(part: Any, weighted: bool, grouped: bool) -> None:
    from sklearn.base import is_classifier, is_regressor

    if hasattr(part, "set_fit_request"):
        if takes(part, "sample_weight"):
            # Scalers and other transformers only change the columns' form, and need no weights.
            predicts = is_regressor(part) or is_classifier(part) or not hasattr(part, "transform")
            part.set_fit_request(sample_weight=predicts)
        if takes(part, "groups") and not is_a(part, "RFECV"):
            part.set_fit_request(groups=grouped)
    if hasattr(part, "set_score_request") and takes(part, "sample_weight", "score"):
        part.set_score_request(sample_weight=True)
    if weighted and (scoring := settings(part).get("scoring")) is not None:
        part.set_params(scoring=_weighted_scoring(scoring))


def _weighted_scoring(scoring: Any) -> Any:
    from sklearn.metrics import get_scorer, get_scorer_names

    if isinstance(scoring, Mapping):
        return {name: _weighted_scoring(each) for name, each in scoring.items()}
    if isinstance(scoring, list | tuple | set):
        return {name: _weighted_scoring(name) for name in scoring}
    if isinstance(scoring, str) and scoring in get_scorer_names():
        scoring = get_scorer(scoring)
    return scoring.set_score_request(sample_weight=True) if _weighs(scoring) else scoring
