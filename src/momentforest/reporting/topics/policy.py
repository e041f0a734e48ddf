"""A short rule for whom to treat, and what such rules gain on rows that did not choose them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from momentforest.reporting.findings import Findings, with_columns
from momentforest.reporting.policy_plot import plot_policy
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.wording import doubts, interval_text, number, percent

_OPTIONS = ("depth", "cost", "budget", "minimize")


def compute(subject: Subject, earlier: Parts) -> Part | None:
    settings = subject.settings
    if not settings.get(
        "policy", any(name in settings for name in ("policy_by", "policy_min_leaf", *_OPTIONS))
    ):
        return None
    subject.require_overlap("A policy")
    names = subject.columns("policy column") or subject.columns(
        "splitting column" if subject.kind == "forest" else "control"
    )
    features = subject.data[names].astype({name: "category" for name in names if subject.holds_labels(name)})
    options = {name: settings[name] for name in (*_OPTIONS, "seed") if name in settings}
    if "cost" in options:
        options["cost"] = _with_values(options["cost"], subject.data)
    policy = subject.fit.policy(features, min_leaf=settings.get("policy_min_leaf", 1), **options)
    arms = policy.predict(features)
    assigned = pd.DataFrame({"row": arms.index + 1, "arm": arms.array})
    return {
        "nodes": policy.nodes(),
        "rules": policy.rules(),
        "value": policy.value.tidy(subject.level),
        "assigned": with_columns(assigned, subject.data, settings.get("keep", ())),
        "budget": policy.budget,
        "min_leaf": policy.min_leaf,
        "net": any(policy.costs) or policy._costs_vary,
        "minimize": policy.minimize,
        "notes": [*policy.notes, *policy.cautions],
        "doubts": doubts(policy.cautions),
        "saved": {"policy": policy},
    }


def _with_values(cost: Any, data: pd.DataFrame) -> Any:
    """A fit that an earlier job saved does not keep the columns that a cost names."""
    if isinstance(cost, dict):
        return {arm: _with_values(each, data) for arm, each in cost.items()}
    return data[cost] if isinstance(cost, str) else cost


def _proven(part: Part) -> bool:
    return len(part["rules"]) > 1 and not part.get("doubts") and bool(part["value"]["lower"].iloc[0] > 0)


def caution(part: Part, findings: Findings) -> Iterator[str]:
    gain, rules = part["value"].iloc[0], part["rules"]
    if len(rules) == 1:
        yield f"The best rule found gives every row the same arm: {part['nodes']['action'].iloc[0]}."
        return
    yield (
        f"On held-out rows, a rule of {len(rules)} groups has a {gain['term']} of {number(gain['estimate'])} "
        f"a row{', net of costs' * part['net']}."
    )
    yield interval_text(gain, findings.level)
    if part.get("doubts"):
        yield f"But {part['doubts']}, so the rule has not been shown to be worth following."
    elif not _proven(part) and not np.isnan(gain["lower"]):
        yield "So the rule has not been shown to be worth following."


def show(part: Part, findings: Findings) -> Iterator[Section]:
    guide = (
        f"The rule that does most to {'lower' if part['minimize'] else 'raise'} the outcome in these rows"
        + ", net of costs" * part["net"]
        + ("" if part["budget"] is None else f", treating at most {percent(part['budget'])} of them")
        + (f", in groups of at least {part['min_leaf']:,}" if part.get("min_leaf", 1) > 1 else "")
        + ". tables/policy_arms.csv has each row's arm."
    )
    if len(part["rules"]) > 1 and not _proven(part):
        guide += " A search finds some rule even in noise, and this one is not shown to beat a single arm."
    figure = partial(plot_policy, part["nodes"])
    yield Section("policy", "Whom to treat", " ".join([guide, *part["notes"]]), figure, part["rules"])
    guide = (
        "The mean gain a row, in the outcome's units. Rules are found in the same way on some rows and "
        "judged on others, so the search does not flatter them."
    )
    yield Section("policy_value", "", guide, table=part["value"])
    yield Section("policy_arms", "Each row's arm", table=part["assigned"], on_page=False)
