"""The package's error and warning, and checks of plain arguments."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral, Real


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Something in the data that changes how a result should be read."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the caller's own line, however deep we are."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("momentforest.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first few values, quoted, for a message."""
    shown = [repr(value) for value in values]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def suggestion(name: object, known: Iterable[object]) -> str:
    """The sentence " Did you mean ...?" for a near miss, else nothing."""
    folded = {str(option).casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise InputError(
            f"{name} must be one of {listing(choices)}; got {value!r}.{suggestion(value, choices)}"
        )


def check_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def check_between(name: str, value: object, low: float, high: float, ends: str = "()") -> None:
    """Require a number in an interval, whose `ends` are written as in mathematics: "()", "[)", ..."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else float("nan")
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        raise InputError(f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}.")


def as_names(argument: str, names: str | Iterable[str] | None) -> tuple[str, ...]:
    """One column name, several or none, as a tuple without repeats."""
    if names is None:
        return ()
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    for position, name in enumerate(listed):
        if not isinstance(name, str):
            raise InputError(
                f"{argument} takes column names as text; got {name!r}. "
                "For numbered columns, use data.rename(columns=str)."
            )
        if name in listed[:position]:
            raise InputError(f"{argument} names column {name!r} twice; list it once.")
    return tuple(str(name) for name in listed)
