"""Bringing objects from older files up to the present schema.

A step gets one object's stored fields, already decoded and brought up to date themselves, and returns the
fields of the next format. It sees only arrays and stored objects, and repeats whatever it needs of the
version that wrote the file, so no later change to an estimator can alter a loaded result.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from momentforest.storage._format_1 import FOREST_STEPS, Build, Fields

#: (the format that a step reads, tag) -> the step. A field that is only added needs none; see `Kind.added`.
STEPS: dict[tuple[int, str], Callable[[Fields, Build], Fields]] = {
    (1, tag): step for tag, step in FOREST_STEPS.items()
}


def _common_predictor(fields: Fields, build: Build) -> Any:
    held = build("held", learnt=fields["regrown"], held=fields["held"], offset=fields["offset"])
    return replace(fields["varying"], held=held)


#: A tag that is no longer written -> the object that stands for it now.
RETIRED: dict[str, Callable[[Fields, Build], Any]] = {"common-predictor": _common_predictor}
