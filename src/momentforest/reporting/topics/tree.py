"""One small honest tree, as a readable sketch of the differences."""

from collections.abc import Iterator
from functools import partial

from momentforest.core.errors import InputError
from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import STATISTICS, Findings
from momentforest.reporting.section import Section, of_term
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.differences import differing
from momentforest.reporting.wording import (
    number,
)

TITLE = "The summary tree"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not differing(earlier):
        return None
    subject.require_overlap()
    tree = subject.fit.summary_tree()
    if not tree.nodes()["depth"].any():
        raise InputError("Grown on half the rows, it found no split that the other half could confirm.")
    return {"nodes": tree.nodes(), "leaves": tree.leaves(level=subject.level)[["rule", "n", *STATISTICS[:5]]]}


def say(part: Part, findings: Findings, term: str) -> Iterator[str]:
    leaves = of_term(part["leaves"], term).dropna().sort_values("estimate")
    if term not in differing(findings.parts) or len(leaves) < 2:
        return
    bottom, top = leaves.iloc[0], leaves.iloc[-1]
    if top["lower"] > bottom["upper"]:  # the highest and lowest of several leaves differ even by chance
        yield (
            f"In the summary tree it is highest, at {number(top['estimate'])}, where {top['rule']}; and "
            f"lowest, at {number(bottom['estimate'])}, where {bottom['rule']}."
        )


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        "One small tree, with groups chosen on half the rows and estimated on the others. It is a readable "
        "sketch: another sample might give other groups."
    )
    yield Section("tree", "Summary tree", guide, partial(plots.plot_tree, part["nodes"]), part["leaves"])
