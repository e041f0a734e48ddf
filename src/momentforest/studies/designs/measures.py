"""Asking a design's fits every question, and noting what the user was told."""

import warnings
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import momentforest as mf
from momentforest.studies.designs.case import Case
from momentforest.studies.designs.fits import ESTIMATORS, FITS
from momentforest.studies.designs.questions import Question
from momentforest.studies.frame import Rows, Task

MESSAGES = ("warning", "refusal", "crash")
_NUMBERS = ["estimate", "se", "lower", "upper", "truth"]


def estimate_directly(task: Task, seed: int) -> Rows:
    """Messages lose their figures, whose last digits may differ between processors."""
    table = answers(Case(seed), [task.estimator]).drop(columns="estimator")
    return table.replace(dict.fromkeys(MESSAGES, r"\d+(?:[.,]\d+)*"), "N", regex=True)


def answers(case: Case, estimators: Collection[str] = ESTIMATORS) -> pd.DataFrame:
    """A row for each interval, or one for a question that was refused or crashed."""
    lines = [{"seed": case.seed} | case.features | line for line in _lines(case, estimators)]
    return pd.DataFrame(lines) if lines else pd.DataFrame(columns=["estimator"])


def _lines(case: Case, estimators: Collection[str]) -> Iterator[dict[str, Any]]:
    for name, fit in FITS.items():
        questions = {title: each for title, each in fit.questions.items() if each.when(case)}
        if fit.estimator not in estimators or not fit.when(case) or not questions:
            continue
        fitted, at_fit = _attempt(partial(fit, case))
        for title, question in questions.items():
            table, told = (None, {}) if fitted is None else _attempt(partial(_ask, question, case, fitted))
            told = dict.fromkeys(MESSAGES, "") | told | at_fit
            headline = title in ("estimate", "compliers" if case.kind.instrumented else "average")
            labels = {"estimator": fit.estimator, "fit": name, "question": title, "headline": headline}
            for line in [dict.fromkeys(_NUMBERS, np.nan)] if table is None else table.to_dict("records"):
                refused = bool(np.isnan(line["lower"])) and not told["crash"]
                yield labels | line | {"warned": bool(told["warning"]), "refused": refused} | told


def _ask(question: Question, case: Case, fitted: Any) -> pd.DataFrame:
    result = question.ask(case, fitted)
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    with warnings.catch_warnings(action="ignore"):  # the user is not told what finding the truth raises
        truth = question.truth(case, fitted)
    return table[_NUMBERS[:-1]].assign(truth=truth).dropna(subset="truth")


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
