"""The shorter forests that a sensitivity analysis takes as benchmarks."""

import copy
from dataclasses import replace
from typing import Any

from momentforest.core.errors import InputError
from momentforest.forest.specification import Specification
from momentforest.moments import Linear, Treatment


def _field(forest: Specification) -> str:
    """The model's argument that holds its controls."""
    if not isinstance(forest.model, Treatment | Linear):
        name = type(forest.model).__name__
        raise InputError(f"Sensitivity needs the Riesz weight of a Treatment or Linear model, not {name}.")
    return "controls" if isinstance(forest.model, Treatment) else "common"


def droppable(forest: Specification) -> list[str]:
    return list(dict.fromkeys((*forest.by, *getattr(forest.model, _field(forest)))))


def less(forest: Specification, names: tuple[str, ...]) -> Any:
    """The same forest, without these columns."""

    def rest(columns: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in columns if name not in names)

    field, shorter = _field(forest), copy.copy(forest)
    model = replace(forest.model, **{field: rest(getattr(forest.model, field))})  # type: ignore[type-var]
    for name, value in {
        "model": model,
        "by": rest(forest.by),
        "categorical": rest(forest.categorical),
    }.items():
        object.__setattr__(shorter, name, value)
    return shorter
