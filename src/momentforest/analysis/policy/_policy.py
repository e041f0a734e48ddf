"""A policy tree learned from a fit's row scores, with its value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.effects import Effects, with_notes
from momentforest.analysis.policy._arms import Choices, arms_compared
from momentforest.analysis.policy._costs import arm_costs, refuse_spending
from momentforest.analysis.policy._growing import Settings
from momentforest.analysis.policy._tree import PolicyTree, encode_features, tree_fields
from momentforest.analysis.policy._value import Aim, held_out_value
from momentforest.analysis.ranking import refuse_late
from momentforest.core.cautions import Caution, cautions_among
from momentforest.core.display import format_value, summarize
from momentforest.core.errors import InputError, check_choice, check_integer, listing
from momentforest.core.types import Ints
from momentforest.data.columns import plain
from momentforest.data.design import nested
from momentforest.data.row_table import RowTable
from momentforest.inference.solution import Solution

_INSTRUMENTED = (
    "An instrument shows the effects of those whom it moves. The policy and its value take these to hold "
    "for all rows that are alike in the columns of the fit."
)
_BLURRED = (
    "Small fixed effects mix each row's score with those of its block, so the rule may miss differences "
    "between a block's rows. Its gain is estimated without that mixing."
)
_PARTED = Caution(
    "estimand",
    "Clusters were treated whole, but the rule gives different arms within one. The data cannot show whether "
    "that is possible, or what it does to the others; for a rule of whole clusters, give `by` their columns.",
)


@dataclass(frozen=True, eq=False)
class Policy(PolicyTree):
    """The best tree on all the rows, and what trees found in the same way gained on other rows.

    Attributes
    ----------
    value : Solution
        Mean gains per row, net of costs, in the outcome's units. The first is over the best single arm for
        all or, with a budget, for a random share as large as the budget. The others are over each arm.
    costs : tuple of float
        Of each of the `arms`; the weighted mean, if it differs by row.
    minimize : bool
        Whether a gain is a fall in the outcome.
    """

    value: Solution
    costs: tuple[float, ...]
    minimize: bool
    _costs_vary: bool

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """Reasons to doubt the rule and its value, the fit's among them. Each has a `kind`."""
        return cautions_among(self.value.notes)

    def summary(self) -> str:
        """The rules and their held-out gains, as text."""
        facts, gains = self._facts(), self.value.tidy()
        if any(self.costs) or self._costs_vary:
            pairs = zip(self.costs, self.arms, strict=True)
            listed = ", ".join(f"{cost:g} for {plain(arm)!r}" for cost, arm in pairs if cost)
            facts["Cost"] = f"differs by row; on average {listed or 0}" if self._costs_vary else listed
        for term, *numbers in gains[["term", "estimate", "lower", "upper"]].itertuples(index=False):
            estimate, lower, upper = map(format_value, numbers)
            interval = f"95% interval {lower} to {upper}" if lower else "no interval"
            facts[f"Held-out {term}"] = f"{estimate} ({interval})"
        doubt = (
            "On held-out rows such trees do not clearly beat a single arm, so these rules may reflect only "
            "noise."
        )
        unproven = len(self._grown.arms) > 1 and not gains["lower"][0] > 0
        aim = "lower" if self.minimize else "raise"
        title = f"Policy for {self._arms.columns[0]!r} to {aim} the outcome, of depth at most {self.depth}"
        notes = dict.fromkeys([*[doubt] * unproven, *self.notes, *self.value.notes])
        return summarize(title, facts, self._shown(), notes)


def learn_policy(
    choices: Choices,
    effects: Effects,
    table: RowTable,
    features: pd.DataFrame,
    categorical: Sequence[str],
    late: Sequence[str],
    *,
    depth: int,
    cost: Any,
    budget: float | None,
    min_leaf: int,
    outcome: str | None,
    minimize: bool,
    seed: int,
    n_jobs: int,
) -> Policy:
    """`table` holds the rows' treatment, and `features` the columns that the rule may use."""
    terms, arms = arms_compared(choices, table.frame, effects, outcome)
    settings = Settings(depth, budget, min_leaf, n_jobs).check(len(features))
    costs, given, weights = arm_costs(cost, arms, table), table.frame[arms.name], effects.design.weights
    if vary := bool(np.ptp(costs, axis=0).any()):
        refuse_spending(costs, arms, given)
    check_choice("minimize", minimize, (False, True))
    check_integer("seed", seed, 0)
    if named := [name for name in features if name in late]:
        raise InputError(
            f"A policy can use only what is known before treatment; leave {listing(named)} out of `by`."
        )
    encoding, values = encode_features(features, categorical)
    refuse_late("A column of `by`", (), values, table.held(late))
    aim = Aim(effects, terms, -1.0 if minimize else 1.0, costs)
    value = held_out_value(aim, values, encoding.n_levels, arms, settings, int(seed))
    fields = tree_fields(encoding, values, aim.rewards, weights, arms, settings)
    fields["notes"] += (_INSTRUMENTED,) * bool(choices.instruments) + (_BLURRED,) * effects.mixes(values)
    means = np.average(costs, 0, weights) if vary else costs[0]
    policy = Policy(
        **fields, value=value, costs=tuple(means.tolist()), minimize=bool(minimize), _costs_vary=vary
    )
    if _parts_clusters(effects.design.groups, given, policy._grown.assign(values)):
        return replace(policy, value=with_notes(value, (_PARTED,)))
    return policy


def _parts_clusters(clusters: Ints | None, given: pd.Series, chosen: Ints) -> bool:
    return clusters is not None and nested(clusters, pd.factorize(given)[0]) and not nested(clusters, chosen)
