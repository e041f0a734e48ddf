"""The instrument's effects on the treatment and on the outcome, whose ratio is the estimate."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from momentforest.core.cautions import quietly
from momentforest.core.errors import InputError
from momentforest.dml.scores.iivm import IIVM
from momentforest.dml.scores.irm import IRM
from momentforest.dml.scores.pliv import PLIV
from momentforest.dml.scores.plr import PLR
from momentforest.forest import MomentForest
from momentforest.moments import Treatment
from momentforest.moments.first_stage import has_many_labels
from momentforest.reporting.findings import STATISTICS, Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import level_text, number

TITLE = "The first stage and the effect of the offer"
_TREES = 50  # an average hardly gains from more


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not (names := subject.columns("instrument")):
        return None
    treatment, outcome = subject.columns("treatment")[0], subject.columns("outcome")[0]
    if len(subject.pooled.terms) > 1 or any(has_many_labels(subject.used[name]) for name in names):
        raise InputError("They are shown for one treatment, and instruments of few labels.")
    taken = subject.used[treatment]
    # PLIV's predictions are those of a number as it is, even of 1 and 2.
    if not (isinstance(subject.model, PLIV) and taken.dtype.kind in "iuf" and subject.model.base is None):
        taken = pd.Series(subject.coded(treatment).values[:, 0], taken.index)
    # Rows that the fit left out get no value here, and so are left out again.
    data = subject.data.assign(**{treatment: taken})
    data[outcome] = data[outcome].where(data[treatment].notna())
    with quietly():
        tables = [
            _effect_on(subject, data, role, name).tidy(subject.level).assign(quantity=quantity)
            for quantity, role, name in (
                ("first stage", "treatment", treatment),
                ("effect of the offer", "outcome", outcome),
            )
        ]
    table, change = pd.concat(tables, ignore_index=True)[["quantity", *STATISTICS]], None
    if len(table) == 2:
        levels, quoted = subject.coded(names[0]).levels, subject.quoted(names[0])
        change = f"One more unit of {quoted}"
        if levels:
            change = f"{quoted} being {level_text(levels[1])} rather than {level_text(levels[0])}"
    return {"table": table, "change": change, "moved": [treatment, outcome]}


def _effect_on(subject: Subject, data: pd.DataFrame, role: str, name: str) -> Any:
    """Adjusted as the estimate is."""
    model, fit, offers = subject.model, subject.fit, subject.columns("instrument")
    if subject.kind != "dml":
        offered = Treatment(name, offers, model.controls, fixed_effects=model.fixed_effects)
        if subject.kind == "pooled":
            return offered.fit(data, **subject.sampling)
        own = fit.forest
        forest = MomentForest(
            offered, own.by, own.categorical, seed=own.seed, n_jobs=own.n_jobs, n_trees=_TREES
        )
        return forest.fit(data, **subject.sampling).average()
    known, labels = fit.predictions, {"categorical": model.categorical}
    if isinstance(model, IIVM):
        score: Any = IRM(name, offers[0], model.controls, clip=model.clip, **labels)
        predictions = {f"outcome_{arm}": known[f"{role}_{arm}"] for arm in (0, 1)}
    else:
        score = PLR(name, offers, model.controls, fixed_effects=model.fixed_effects, **labels)
        predictions = {"outcome": known[role]}
    predictions["treatment"] = known["instrument"]
    dml = replace(fit.dml, score=score, learner=None)
    return dml.fit(data, **subject.sampling, folds=fit.folds, predictions=predictions)


def caution(part: Part, findings: Findings) -> Iterator[str]:
    if part["change"]:
        treatment, outcome = map(findings.quoted, part["moved"])
        first, offer = map(number, part["table"]["estimate"])
        yield f"{part['change']} changes {treatment} by {first} (the first stage), and {outcome} by {offer}."


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        "The first stage is the instrument's effect on the treatment: for an offer, the share of compliers. "
        "The effect of the offer is that on the outcome, whether or not the offer was taken up (the "
        "intention to treat). It holds even if the instrument also acts in other ways."
    )
    yield Section("instrument", TITLE, guide, table=part["table"])
