"""The mean outcome at each dose, where it was asked for or one slope would hide its curve."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

from momentforest.analysis.comparisons import holm
from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.dml.scores.plr import PLR
from momentforest.moments import Treatment
from momentforest.reporting._level_plots import plot_curve, with_band
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, few_terms
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import doubts, p_text

TITLE = "The mean outcome at each dose"
CLEAR = 0.01  # stricter than usual, since nobody asked for the test


def compute(subject: Subject, earlier: Parts) -> Part | None:
    settings, names = subject.settings, subject.columns("treatment")
    asked = settings.get("dose_response", True if "doses" in settings else None)
    has_dose = isinstance(subject.model, Treatment | PLR) and len(names) == 1
    if asked is False or not (asked or (has_dose and subject.coded(names[0]).arms is None)):
        return None
    if subject.columns("period"):
        raise InputError("Difference-in-differences has no dose-response curve.")
    with nullcontext() if asked else quietly():
        result = subject.fit.dose_response(settings.get("doses"))
        test = result.linearity_test()
    test["p_value"] = holm(test["p_value"].to_numpy())
    curved = test[test["p_value"] < CLEAR]
    if not asked and curved.empty:
        return None
    return {
        "table": with_band(result, subject.level),
        "smooth": result.smooth,
        "treatment": result.treatment,
        "curved": dict(zip(curved["term"], curved["p_value"], strict=True)),
        "cautions": list(result.cautions),
        "saved": {"dose_response": result},
    }


def caution(part: Part, findings: Findings) -> Iterator[str]:
    why = doubts(part["cautions"])
    for outcome, p_value in part["curved"].items():
        yield (
            f"The mean of {findings.quoted(outcome)} does not follow a straight line in "
            f"{findings.quoted(part['treatment'])} ({p_text(p_value)}), so one slope hides its shape; see "
            f"“{TITLE}”." + (f" That curve is in doubt, as {why}." if why else "")
        )


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        "The mean outcome if every row had received each dose, adjusted for the same columns as the slope. "
        "The band holds at all these doses at once."
    )
    shown = few_terms(part["table"])
    figure = partial(
        plot_curve, findings.labelled(shown), part["smooth"][shown.index], findings.label(part["treatment"])
    )
    yield Section("dose_response", TITLE, " ".join([guide, *part["cautions"]]), figure, part["table"])
