"""What a part of the forest must offer to be blended with the others."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from momentforest.core.types import Floats, Ints
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import Options


class Component(Protocol):
    """A fit to linear moment rows. It predicts δ, the standardised distance from the pooled estimate."""

    def predict(self, values: Floats, n_jobs: int = 1) -> Floats:
        """(rows, terms) at encoded splitting values."""

    def predict_unseen(self, rows: Ints, values: Floats, n_jobs: int = 1) -> Floats:
        """The same for these training rows, placed at `values`, from the parts that never saw their units."""

    def for_prediction(self) -> "Component":
        """A copy that only predicts, and holds nothing about single rows."""


class Base(Component, Protocol):
    """A component that the trees build on: they fit what it leaves."""

    def for_prediction(self) -> "Base": ...

    def times(self, weight: float) -> "Base":
        """A copy whose predictions are multiplied by its weight in the blend."""


class Recipe(NamedTuple):
    """How a `Base` enters the blend."""

    fit: Callable[[Engine], Base | None]  # None if there is nothing to fit
    #: From the whole problem and its fit, what fits a bootstrap draw. That fit need not predict unseen rows.
    refitter: Callable[[Engine, Any], Callable[[Engine], Base]]
    wanted: Callable[[Options], bool]
    prior: float  # the weight of each of its candidates; those of the trees alone have 0.1 to 1
    #: Multiplies the prior, given how its predictions of unseen rows differ from the other bases' mean.
    favour: Callable[[Engine, Floats], float] | None = None
