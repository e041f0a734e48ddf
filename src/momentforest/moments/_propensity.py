"""Known probabilities of assignment, and the weights that undo them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from momentforest.core.errors import InputError, check_between, listing, warn
from momentforest.core.types import Floats, Ints
from momentforest.data.coding import code_treatment
from momentforest.data.columns import numeric
from momentforest.data.sample import Sample
from momentforest.moments.algebra import sums_by

ROUNDING = 0.0051  # in each probability: what writing it with two decimals can lose
IMPLAUSIBLE = 4.5  # standard errors: true probabilities are doubted once in 100,000 fits


def checked(given: Any) -> Any:
    """The argument as a number, a column's name, or a dictionary of either."""
    if isinstance(given, Mapping):
        return {
            arm.item() if isinstance(arm, np.generic) else arm: _entry(f"propensity[{arm!r}]", entry)
            for arm, entry in given.items()
        }
    return None if given is None else _entry("propensity", given)


def _entry(argument: str, given: Any) -> float | str:
    if isinstance(given, str):
        return given
    if not isinstance(given, Real):
        raise InputError(
            f"{argument} must be a probability or a column's name, or a dict of these by arm; got "
            f"{type(given).__name__}."
        )
    check_between(argument, given, 0, 1)
    return float(given)


def named_columns(given: Any) -> tuple[str, ...]:
    entries = given.values() if isinstance(given, dict) else [given]
    return tuple(entry for entry in entries if isinstance(entry, str))


def with_propensities(sample: Sample, given: Any, treatment: str, base: Any) -> tuple[Sample, Floats]:
    """The sample with its design's propensities, and its weights times P(arm) / P(arm | row)."""
    coded = code_treatment(sample.frame[treatment], base, quiet=True)
    if coded.arms is None:
        raise InputError(f"propensity needs arms, but {treatment!r} is a dose; name a base to make it arms.")
    probabilities = _by_arm(sample, given, treatment, coded.levels)
    _compare_with_arms(sample, probabilities, coded.arms, coded.levels)
    shares = np.average(probabilities, axis=0, weights=sample.weights)
    weights = sample.weights * shares[coded.arms] / probabilities[np.arange(len(sample)), coded.arms]
    design = replace(sample.design, propensities=probabilities)
    return replace(sample, design=design), weights / weights.mean()


def _by_arm(sample: Sample, given: Any, treatment: str, levels: tuple[Any, ...]) -> Floats:
    """(rows, arms). One arm may be left out, and takes what the others leave."""
    entries = given if isinstance(given, dict) else {levels[1]: given}
    probabilities = np.full((len(sample), len(levels)), np.nan)
    for arm, entry in entries.items():
        positions = [i for i, level in enumerate(levels) if level == arm or str(level) == str(arm)]
        if not positions:
            raise InputError(f"propensity names {arm!r}, but {treatment!r} has the arms {listing(levels)}.")
        values = numeric(sample.frame[entry]) if isinstance(entry, str) else np.array([entry])
        if outside := int(((values <= 0) | (values >= 1)).sum()):
            raise InputError(
                f"Column {entry!r} has {outside:,} propensities that are not strictly between 0 and 1. Rows "
                "that could get only one arm compare nothing; drop them."
            )
        probabilities[:, positions[0]] = values
    absent, total = np.isnan(probabilities[0]), np.nansum(probabilities, axis=1)
    if absent.sum() > 1:
        raise InputError(
            f"{treatment!r} has the arms {listing(levels)}, so propensity must be a dict that gives the "
            "probability of each, or of all but one."
        )
    if (total >= 1 - 1e-12).any() if absent.any() else (np.abs(total - 1) > ROUNDING * len(levels)).any():
        raise InputError(
            f"The propensities given sum to {total[np.abs(total - 1 + absent.any()).argmax()]:g}, but those "
            f"of {listing(levels)} must be positive and sum to 1."
        )
    probabilities[:, absent] = (1 - total)[:, None]
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def _compare_with_arms(sample: Sample, probabilities: Floats, arms: Ints, levels: tuple[Any, ...]) -> None:
    """Warn if the assignments contradict the probabilities, as when these belong to the other arm."""
    design, assigned = sample.design, arms[:, None] == np.arange(len(levels))
    copies = design.copies[:, None]
    excess = assigned / probabilities - 1  # of mean zero, if the probabilities are right
    spread = np.sqrt(1 / probabilities - 1)
    variance = copies * spread**2 if design.groups is None else sums_by(design.groups, copies * spread) ** 2
    distance = np.abs((copies * excess).sum(axis=0)) / np.sqrt(variance.sum(axis=0))
    if distance.max() > IMPLAUSIBLE:
        warn(
            f"The rows assigned to {levels[distance.argmax()]!r} do not fit the propensities given, and "
            f"wrong ones bias the estimates. One number or column is the probability of {levels[1]!r}."
        )
