"""Every question of every fit of one seed's design."""

import warnings
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import pandas as pd

from momentforest.studies.designs.asking import MESSAGES, asked
from momentforest.studies.designs.case import Case
from momentforest.studies.designs.fits import ESTIMATORS, FITS
from momentforest.studies.designs.panels import panel_answers
from momentforest.studies.designs.questions import Question
from momentforest.studies.frame import Rows, Task


def estimate_directly(task: Task, seed: int) -> Rows:
    """Messages lose their figures, whose last digits may differ between processors."""
    table = panel_answers(seed) if task.estimator == "did" else answers(Case(seed), [task.estimator])
    return table.drop(columns="estimator").replace(
        dict.fromkeys(MESSAGES, r"\d+(?:[.,]\d+)*"), "N", regex=True
    )


def answers(case: Case, estimators: Collection[str] = ESTIMATORS) -> pd.DataFrame:
    """A row for each interval, or one for a question that was refused or crashed."""
    lines = [{"seed": case.seed} | case.features | line for line in _lines(case, estimators)]
    return pd.DataFrame(lines) if lines else pd.DataFrame(columns=["estimator"])


def _lines(case: Case, estimators: Collection[str]) -> Iterator[dict[str, Any]]:
    for name, fit in FITS.items():
        questions = {
            title: partial(_ask, each, case) for title, each in fit.questions.items() if each.suits(case)
        }
        if fit.estimator in estimators and fit.when(case) and questions:
            for line in asked(
                partial(fit, case), questions, "compliers" if case.kind.instrumented else "average"
            ):
                yield {"estimator": fit.estimator, "fit": name} | line


def _ask(question: Question, case: Case, fitted: Any) -> pd.DataFrame:
    result = question.ask(case, fitted)
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    with warnings.catch_warnings(action="ignore"):  # the user is not told what finding the truth raises
        truth = question.truth(case, fitted)
    return table.assign(truth=truth)
