"""The propensities, and what follows when some rows have no counterpart in another arm."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from momentforest.reporting import _plots as plots
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section, few_terms
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import (
    POPULATIONS,
    value_text,
)

# Even in log odds, which spread out the small chances that decide overlap. The outer bins take all beyond.
_EDGES = 1 / (1 + 10 ** np.linspace(4, -4, 41))


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if (support := subject.support) is None or subject.assigned is None:
        return None
    levels = subject.coded(subject.assigned).levels
    # With two arms, one propensity tells the other.
    shown = range(len(levels))[len(levels) == 2 :]
    chances = np.clip(support.propensities, 0, 1)
    low, high = chances[:, shown].min(), chances[:, shown].max()
    part: Part = {"facts": {"Propensities": f"from {low:.3f} to {high:.3f}"}, "warned": support.warned}
    if not support.warned:
        return part
    inside, tables = np.clip(chances, _EDGES[0], _EDGES[-1]), []
    for column in shown:
        for arm, level in enumerate(levels):
            rows = support.arms == arm
            counts = np.histogram(inside[rows, column], _EDGES, weights=subject.counts[rows])[0]
            bins = {"left": _EDGES[:-1], "right": _EDGES[1:], "n": counts, "floor": support.floor[column]}
            bins["ceiling"] = 1 - support.floor[0] if len(levels) == 2 else 1.0
            tables.append(
                pd.DataFrame({"term": value_text(levels[column]), "arm": value_text(level), **bins})
            )
    return part | {
        "histogram": pd.concat(tables, ignore_index=True),
        "column": subject.assigned,
        "holds": {target: support.holds(target) for target in support.targets},
        "widest": support.widest,
        "asked": bool({"target", "effect"} & set(subject.settings)),
        "can_retarget": subject.kind == "forest" or hasattr(subject.model, "effect"),
    }


def caution(part: Part, findings: Findings) -> Iterator[str]:
    if not part["warned"] or part["holds"]["all"]:
        return
    target, widest = findings.parts["estimates"]["target"], part["widest"]
    if part["holds"][target]:
        yield (
            f"The data support the average{POPULATIONS[target][0]}, but not one over all rows: too many rows "
            "have no counterpart in another arm."
        )
        return
    yield "Too many rows have no counterpart in another arm, so that figure is extrapolated."
    yield "Its interval does not allow for the error of doing so."
    if findings.kind == "forest":
        yield f"The data do support the average{POPULATIONS[widest][0]} (--target {widest})."
    elif widest == "treated" and part["can_retarget"]:
        yield "The data do support the average on the treated (--effect treated)."
    else:
        yield "Keep to the kinds of row that every arm has (--where)."


_ADVICE = {
    "all": "Few rows lack counterparts, so the average over all rows stands.",
    "treated": "Nearly every treated row has untreated counterparts, so the effect on the treated can be "
    "estimated; untreated rows unlike any treated one get almost no weight in it, and need not be removed.",
    "untreated": "Nearly every untreated row has treated counterparts, so the effect on the untreated can be "
    "estimated; treated rows unlike any untreated one get almost no weight in it, and need not be removed.",
    "overlap": "Each arm has rows unlike any in another, so only the effect where arms overlap can be "
    "estimated. It weights each row by how uncertain its arm was.",
}


def show(part: Part, findings: Findings) -> Iterator[Section]:
    if not part["warned"]:
        return
    target, widest = findings.parts["estimates"]["target"], part["widest"]
    advice = _ADVICE[target if part["holds"][target] else widest]
    if (
        not part["holds"][target]
        and findings.kind == "dml"
        and (widest != "treated" or not part["can_retarget"])
    ):
        advice = "--score plr and pliv need less overlap: they weight rows by how uncertain their arm was."
    guide = (
        "A row's propensity is the chance that rows like it are in an arm. An effect can be measured only at "
        f"propensities where every arm has rows, and in the grey zones one arm has almost none. {advice}"
    )
    figure = partial(plots.plot_propensities, few_terms(part["histogram"]), findings.label(part["column"]))
    yield Section("propensities", "Overlap", guide, figure)
