"""How strong an omitted confounder would have to be to explain the estimate away."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from momentforest.analysis.sensitivity import UNBOUNDED
from momentforest.core.cautions import quietly
from momentforest.dml.scores.irm import IRM
from momentforest.dml.scores.plr import PLR
from momentforest.reporting._plots import MAX_PANELS
from momentforest.reporting._sensitivity_plot import plot_sensitivity
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, few_terms
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import number

TITLE = "Sensitivity to an omitted confounder"
_SETTINGS = ("outcome_share", "treatment_share", "rho", "benchmark")


def compute(subject: Subject, earlier: Parts) -> Part | None:
    """Unasked, only for the scores that are meant for observational data."""
    asked = {name: subject.settings[name] for name in _SETTINGS if name in subject.settings}
    if not subject.settings.get("sensitivity", bool(asked) or isinstance(subject.model, PLR | IRM)):
        return None
    if subject.kind == "dml" and earlier["estimates"]["headline"] == "Wald, on the treated":
        subject.require_overlap("Without --effect treated, it")
    where = {"target": subject.target} if subject.kind == "forest" else {"data": subject.data}
    with quietly():
        result = subject.fit.sensitivity(**asked, **where)
    return {
        "result": result,
        "asked": bool(asked) or "sensitivity" in subject.settings,
        "table": result.tidy(subject.level).drop(columns=["se", "lower", "upper", "p_value"]),
        "benchmarks": result.benchmarks(subject.level) if asked.get("benchmark") else None,
        "cautions": list(result.cautions),
        "saved": {"sensitivity": result},
    }


def caution(part: Part, findings: Findings) -> Iterator[str]:
    if not part["asked"]:
        return
    result, table = part["result"], part["table"]
    yield (
        f"Suppose that an omitted confounder explains {100 * result.outcome_share:.3g}% of what is left of "
        f"the outcome and {100 * result.treatment_share:.3g}% of the treatment."
    )
    for line in few_terms(table).itertuples():
        effect = "The effect" + f" of {findings.quoted(line.term)}" * (len(table) > 1)
        yield (
            f"{effect} then lies between {number(line.least)} and {number(line.greatest)}; to explain it "
            f"away, the confounder would have to account for {line.robustness_value:.1%} of both."
        )


def show(part: Part, findings: Findings) -> Iterator[Section]:
    result = part["result"]
    guide = (
        "Unless the treatment was randomised, something that was not measured may drive both it and the "
        f"outcome. If that explained {100 * result.outcome_share:.3g}% of what the controls leave of the "
        f"outcome and {100 * result.treatment_share:.3g}% of the treatment, the effect would lie between the "
        "least and the greatest shown. The robustness value is the share of both at which it could be zero; "
        "the last column has the share at which its interval would include zero."
    )
    figure = partial(plot_sensitivity, result) if len(result.terms) <= MAX_PANELS else None
    yield Section("sensitivity", TITLE, " ".join([guide, *part["cautions"]]), figure, part["table"])
    if part["benchmarks"] is not None:
        guide = (
            "How much each named control explains, found by fitting again without it, and the bounds if an "
            "omitted confounder were as strong."
        )
        if np.isinf(part["benchmarks"]["least"]).any():
            guide += f" Some bounds are infinite. {UNBOUNDED}"
        yield Section("benchmarks", "", guide, table=part["benchmarks"])
