"""The draws of a DML bootstrap."""

from collections.abc import Iterator
from functools import partial

from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if subject.bootstrap is None or len(subject.estimates) > plots.MAX_PANELS:
        return None
    if earlier["estimates"]["headline"] != earlier["estimates"]["lines"][0]["quantity"].iloc[0]:
        return None  # they are draws of another estimand than the headline's
    return {"bootstrap": subject.bootstrap, "method": subject.settings.get("interval", "percentile")}


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        "The score is solved again under random weights, with the folds and learners held fixed. "
        "Deviations from the estimate are divided by the scheme's constant c."
    )
    figure = partial(plots.plot_bootstrap, part["bootstrap"], findings.level, part["method"])
    yield Section("bootstrap", "Bootstrap", guide, figure)
