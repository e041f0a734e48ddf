"""Reasons for doubt, as values that pass from a result to whatever is derived from it."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, Self

from momentforest.core.errors import DataWarning, warn

Kind = Literal[
    "overlap",  # some rows have no counterparts
    "estimand",  # the number is another mean than the one asked for
    "confounding",  # something that was named is not adjusted for
    "attrition",  # lost or censored outcomes may bias it
    "weak_instrument",
    "few_units",
    "unidentified",  # a figure is left blank
    "unsteady",  # the estimator, not the design, is in doubt
    "outdated",  # saved by a version that estimated this wrongly
]


class Caution(str):
    """A sentence among a result's `notes` that is a reason to doubt it, and its `kind`."""

    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> Self:
        caution = super().__new__(cls, text)
        caution.kind = kind
        return caution

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.kind, str.__str__(self))


def cautions_among(notes: Iterable[str]) -> tuple[Caution, ...]:
    return tuple(note for note in dict.fromkeys(notes) if isinstance(note, Caution))


def raised(*notes: str) -> tuple[str, ...]:
    """The notes, once each has been issued as a warning."""
    for note in notes:
        warn(note)
    return notes


@contextmanager
def quietly() -> Iterator[None]:
    """For further fits whose warnings the user has had already."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


class Cautioned:
    """Gives a result that has `notes` its `cautions`."""

    __slots__ = ()

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """The notes that are reasons for doubt, its own and those that it inherits. Each has a `kind`."""
        return cautions_among(self.notes)  # type: ignore[attr-defined]
