"""One small honest tree, as a readable sketch of the differences."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import pandas as pd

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
from momentforest.resampling.intervals import normal_critical

TITLE = "The summary tree"


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not differing(earlier):
        return None
    subject.require_overlap()
    tree = subject.fit.summary_tree()
    leaves = tree.leaves(level=subject.level)[["rule", "n", *STATISTICS[:5]]]
    if not any(
        _some_pair_differs(of_term(leaves, term).dropna(), subject.level) for term in differing(earlier)
    ):
        raise InputError("Grown on half the rows, it found no groups that clearly differ in the other half.")
    return {"nodes": tree.nodes(), "leaves": leaves}


def _some_pair_differs(leaves: pd.DataFrame, level: float) -> bool:
    """By Bonferroni's rule over the pairs, with the leaves taken as independent."""
    pairs = list(combinations(leaves[["estimate", "se"]].to_numpy(), 2))
    critical = normal_critical(1 - (1 - level) / max(len(pairs), 1))
    return any(abs(one[0] - other[0]) > critical * math.hypot(one[1], other[1]) for one, other in pairs)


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
