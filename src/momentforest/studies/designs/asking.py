"""Asking a fit its questions, and noting what the user was told."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf

MESSAGES = ("warning", "refusal", "crash")
NUMBERS = ["estimate", "se", "lower", "upper", "truth"]


def asked(
    fit: Callable[[], Any], questions: Mapping[str, Callable[[Any], pd.DataFrame]], headline: str
) -> Iterator[dict[str, Any]]:
    """A line for each interval that has a truth, or one for a question that was refused or crashed."""
    fitted, at_fit = _attempt(fit)
    for title, question in questions.items():
        table, told = (None, {}) if fitted is None else _attempt(partial(question, fitted))
        told = dict.fromkeys(MESSAGES, "") | told | at_fit
        labels = {"question": title, "headline": title in ("estimate", headline)}
        lines = [dict.fromkeys(NUMBERS, np.nan)]
        if table is not None:
            lines = table[NUMBERS].dropna(subset="truth").to_dict("records")
        for line in lines:
            refused = bool(np.isnan(line["lower"])) and not told["crash"]
            yield labels | line | {"warned": bool(told["warning"]), "refused": refused} | told


def _attempt(call: Callable[[], Any]) -> tuple[Any, dict[str, str]]:
    """The result or None, and any first `warning`, `refusal` or `crash`."""
    result, told = None, {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = call()
        except mf.InputError as error:
            told["refusal"] = str(error)
        except Exception as error:  # a finding, which must not hide the other designs'
            told["crash"] = f"{type(error).__name__}: {error}"
    said = [str(each.message) for each in caught or () if issubclass(each.category, mf.DataWarning)]
    return result, told | ({"warning": said[0]} if said else {})
