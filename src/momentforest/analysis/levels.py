"""Each arm's mean outcome, and the difference or ratio between any two.

A row's outcome is its level under the base plus the effect of its own arm. So the base's level is the mean
outcome less the mean of those effects, and every other level is that plus an average effect. All of these are
solved by `Effects`, whatever the blocks, and two levels differ by exactly the average.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.averages import Averages, group_codes
from momentforest.analysis.effects import Answer, Effects
from momentforest.core.cautions import Caution, Cautioned
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, listing, suggestion
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.columns import plain
from momentforest.inference.bootstrap import Bootstrap
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution
from momentforest.resampling.intervals import critical_value
from momentforest.storage.saving import Saveable

SCALES = ("difference", "ratio")
_COLUMNS = ("term", "arm", "n", "estimate", "se", "lower", "upper", "p_value")
_LIFTS = {"lift": "estimate", "lift_lower": "lower", "lift_upper": "upper"}


class Observed(NamedTuple):
    """The outcomes as a fit used them, and the arms as it coded them."""

    outcomes: Floats  # (rows, outcomes)
    names: tuple[str, ...]  # of the outcomes
    arms: tuple[Any, ...]  # base first; empty for a dose


@dataclass(frozen=True, eq=False)
class Ratios(Saveable, Printable, Cautioned):
    """Ratios of two arms' mean outcomes, or their bootstrap.

    Attributes
    ----------
    log : Averages or Bootstrap
        The same on the log scale, where intervals are made. For groups it has `equality_test`.
    """

    log: Averages | Bootstrap

    @property
    def estimate(self) -> Floats:
        return np.exp(self.log.estimate)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.log.notes

    def tidy(self, level: float = 0.95, *more: Any, **options: Any) -> pd.DataFrame:
        """Each ratio with its interval and a p-value against 1, then the relative `lift`, which is 1 less.

        `se` is the ratio's own, by the delta method. A bootstrap takes the options of any other's `tidy`.
        """
        table = self.log.tidy(level, *more, **options)
        with np.errstate(over="ignore"):
            table[list(_LIFTS.values())] = np.exp(table[list(_LIFTS.values())])
        table["se"] *= table["estimate"]
        return table.assign(**{lift: table[name] - 1 for lift, name in _LIFTS.items()})

    def bootstrap(self, *scheme: Any, **options: Any) -> "Ratios":
        """As for `average`, with the draws on the log scale."""
        if isinstance(self.log, Bootstrap):
            raise InputError("This is a bootstrap already; call bootstrap on the result of compare().")
        return Ratios(self.log.bootstrap(*scheme, **options))

    def summary(self) -> str:
        """The ratios, as text."""
        how = "bootstrap " * isinstance(self.log, Bootstrap)
        return summarize(f"Ratios, with 95% {how}intervals", facts={}, table=self.tidy(), notes=self.notes)


class _ByArm(NamedTuple):
    """Scores as (rows, groups, outcomes, arms). Groups that are solved apart share one place on that axis."""

    values: Floats
    riesz: Floats
    members: Floats
    known: Bools  # (groups, outcomes, arms)
    groups: Ints | None  # as in `Answer`

    @classmethod
    def of(cls, effects: Effects, groups: Ints, n_outcomes: int) -> "_ByArm":
        """Each arm's effect, after a base whose own is zero."""
        scores, apart, known = effects.means(groups)
        known = known.reshape(len(known), n_outcomes, -1)

        def shaped(part: Floats | None) -> Floats:
            whole = np.broadcast_to(1.0 if part is None else part, scores.values.shape)
            return whole.reshape(len(groups), -1, *known.shape[1:])

        def after(base: Any, part: Any) -> Any:
            return np.insert(part, 0, base, axis=-1)

        values, riesz, members = shaped(scores.values), shaped(scores.riesz), shaped(scores.slopes)
        return cls(after(0, values), after(0, riesz), after(members[..., 0], members), after(1, known), apart)

    def solution(
        self, like: RowScores, labels: pd.DataFrame, arms: Ints | None
    ) -> tuple[Solution, RowScores]:
        values, riesz, members = (part.reshape(len(like), -1) for part in self[:3])
        names = tuple(labels["term"][: values.shape[1]])
        scores = RowScores(names, values, like.design, riesz, arms, members, like.notes)
        return Answer(scores, self.groups, self.known.reshape(len(self.known), -1)).solution(labels), scores


def _levels(effects: Effects, treated: Effects | None, observed: Observed, groups: Ints) -> _ByArm:
    """`treated` has the effects of the population's rows in each arm beside the base; None if it has none."""
    arms, n_outcomes, n_arms = effects.scores.arms, len(observed.names), len(observed.arms)
    assert arms is not None
    found = _ByArm.of(effects, groups, n_outcomes)
    members = found.members[..., :1]
    base, riesz, known = members * observed.outcomes[:, None, :, None], members, found.known
    units = np.unique(np.column_stack([groups * n_arms + arms, effects.design.units]), axis=0)[:, 0]
    n_units = np.bincount(units, minlength=len(known) * n_arms).reshape(-1, 1, n_arms)
    if treated is not None:
        own = found if treated is effects else _ByArm.of(treated, groups, n_outcomes)
        base = base - own.values.sum(axis=-1, keepdims=True)
        riesz = riesz - own.riesz.sum(axis=-1, keepdims=True)
        known = known & (own.known | (n_units == 0)).all(axis=-1, keepdims=True)
    # One row or cluster cannot tell its noise from its arm's level.
    return _ByArm(
        base + found.values, riesz + found.riesz, found.members, known & (n_units > 1), found.groups
    )


def where_arms_overlap(effects: Effects, observed: Observed, groups: pd.DataFrame) -> Effects:
    """The effect of each row's own arm, with rows counted as in `effects`, whose target is "overlap"."""
    scores, k = effects.scores, len(observed.arms) - 1
    assert scores.arms is not None and scores.slopes is not None and scores.riesz is not None
    assert effects.theta is not None
    if effects.mixes(group_codes(groups)[:, None].astype(np.float64)):
        raise InputError(
            "Levels with target='overlap' need groups that keep the fixed effects' levels whole; use another "
            "target."
        )
    arms = scores.arms[:, None]
    own = np.tile(arms == np.arange(1, k + 1), len(observed.names))
    # The base's rows stand in for all others, so their weights are shared among the arms.
    riesz = scores.slopes * own + (arms == 0) * (scores.slopes + scores.riesz) / k
    values = scores.slopes * own * effects.theta + riesz * effects.bias_scores.residuals
    return Effects(replace(scores, values=values, riesz=riesz))


def _labels(groups: pd.DataFrame, numbers: Ints, lines: dict[str, list[Any]], counts: Any) -> pd.DataFrame:
    """Each group's columns beside the `lines` that every group has."""
    first, n_lines = np.unique(numbers, return_index=True)[1], len(lines["term"])
    labels = groups.iloc[first.repeat(n_lines)].reset_index(drop=True)
    labels = labels.rename(columns={name: f"{name}_group" for name in (*_COLUMNS, *_LIFTS)})
    return labels.assign(**{name: each * len(first) for name, each in lines.items()}, n=counts.ravel())


def _sizes(numbers: Ints, arms: Ints | None, n_arms: int) -> Ints:
    """(groups, arms): how many rows."""
    assert arms is not None
    return np.bincount(numbers * n_arms + arms, minlength=(numbers.max() + 1) * n_arms).reshape(-1, n_arms)


def _with_doubts_of(effects: Effects, treated: Effects | None) -> RowScores:
    """A doubt of a kind that `effects` has already is the same one, in other words."""
    kinds = {getattr(note, "kind", None) for note in effects.scores.notes}
    notes = () if treated is None else treated.scores.notes
    return effects.noted(*(note for note in notes if getattr(note, "kind", None) not in kinds)).scores


def levels(effects: Effects, treated: Effects | None, observed: Observed, groups: pd.DataFrame) -> Solution:
    """Each arm's mean outcome in each combination of the `groups` columns, of which there may be none."""
    numbers, arms, names = group_codes(groups), observed.arms, observed.names
    found = _levels(effects, treated, observed, numbers)
    values, riesz, members = (np.swapaxes(part, -1, -2) for part in found[:3])
    known = np.swapaxes(found.known, -1, -2)
    lines = {"arm": [arm for arm in arms for _ in names], "term": list(names) * len(arms)}
    counts = _sizes(numbers, effects.scores.arms, len(arms)).repeat(len(names))
    by_arm = _ByArm(values, riesz, members, known, found.groups if groups.shape[1] else None)
    return by_arm.solution(_with_doubts_of(effects, treated), _labels(groups, numbers, lines, counts), None)[
        0
    ]


def arm_positions(observed: Observed, first: Any, second: Any) -> tuple[int, int]:
    """Where two arms stand among the fit's. The command line has them as text."""
    arms, found = observed.arms, []
    for arm in (plain(first), plain(second)):
        equal = [at for at, each in enumerate(arms) if np.ndim(arm) == 0 and each == arm]
        equal += [at for at, each in enumerate(arms) if str(each) == str(arm)]
        if not equal:
            hint = suggestion(str(arm), list(map(str, arms)))
            raise InputError(f"There is no arm {arm!r}; the arms are {listing(arms)}.{hint}")
        found.append(equal[0])
    if found[0] == found[1]:
        raise InputError(f"compare needs two different arms; got {arms[found[0]]!r} twice.")
    return found[0], found[1]


def _compared(
    found: _ByArm, like: RowScores, observed: Observed, pair: tuple[int, int], sign: str, groups: pd.DataFrame
) -> Averages:
    """The first of the `pair` less the second."""
    (first, second), numbers, names = pair, group_codes(groups), observed.names
    term = f"{observed.arms[first]} {sign} {observed.arms[second]}"
    terms = [term] if len(names) == 1 else [f"{name}:{term}" for name in names]
    labels = _labels(groups, numbers, {"term": terms}, np.bincount(numbers).repeat(len(names)))
    values, riesz = (part[..., first] - part[..., second] for part in found[:2])
    known = found.known[..., first] & found.known[..., second]
    difference = _ByArm(values, riesz, found.members[..., first], known, found.groups)
    if not groups.shape[1]:
        difference = difference._replace(groups=None)
    solution, scores = difference.solution(like, labels, like.arms)
    return Averages(**vars(solution), _row_scores=scores, _groups=found.groups)


def difference(effects: Effects, observed: Observed, pair: tuple[int, int], groups: pd.DataFrame) -> Averages:
    found = _ByArm.of(effects, group_codes(groups), len(observed.names))
    return _compared(found, effects.scores, observed, pair, "-", groups)


def ratio(
    effects: Effects, treated: Effects | None, observed: Observed, pair: tuple[int, int], groups: pd.DataFrame
) -> Ratios:
    """The difference of the levels' logarithms, each linearised at its estimate."""
    numbers, like = group_codes(groups), _with_doubts_of(effects, treated)
    found, design, chosen = _levels(effects, treated, observed, numbers), effects.design, list(pair)
    n_groups = len(found.known)

    def sums(part: Floats) -> Floats:
        """(groups, outcomes, arms)."""
        total = np.zeros((n_groups, *part.shape[2:]))
        if found.groups is None:
            return total + np.tensordot(design.weights, part, 1)
        np.add.at(total, numbers, design.weights[:, None, None] * part[:, 0])
        return total

    def by_row(part: Floats) -> Floats:
        return part[None] if found.groups is None else part[numbers, None]

    shares = sums(found.members)
    shares[shares == 0] = np.inf
    means = sums(found.values) / shares
    positive = means > 1e-12 * np.abs(observed.outcomes).max(axis=0)[:, None]
    lacking = (found.known & ~positive)[..., chosen].any(axis=-1)
    if lacking.all():
        raise InputError(
            "A ratio needs both arms' mean outcomes to be above zero; see levels(), and use "
            "scale='difference'."
        )
    scale = by_row(np.where(positive, means, 1.0))
    errors = found.values / scale - found.members
    logs = _ByArm(
        found.members * np.log(scale) + errors, found.riesz / scale, found.members, found.known & positive,
        found.groups,
    )  # fmt: skip
    # The error of a logarithm is that of its level, over the level.
    relative = np.sqrt(sums(design.weights[:, None, None, None] * errors**2)) / shares
    doubtful = (critical_value(0.95) * relative > 1) & logs.known
    doubts = (
        Caution("unidentified", "A ratio is left blank where an arm's mean outcome is not above zero."),
        Caution(
            "unsteady",
            "An arm's mean outcome is not clearly above zero, so its ratio's interval is only approximate; "
            "prefer scale='difference'.",
        ),
    )
    notes = doubts[:1] * bool(lacking.any()) + doubts[1:] * bool(doubtful[..., chosen].any())
    return Ratios(_compared(logs, replace(like, notes=(*like.notes, *notes)), observed, pair, "/", groups))
