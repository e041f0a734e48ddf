"""The splitting columns and controls: how each was read, and how alike the arms are in it."""

from collections.abc import Iterator

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.columns import factorize, numeric
from momentforest.reporting.findings import Findings
from momentforest.reporting.section import Section
from momentforest.reporting.subject import Subject
from momentforest.reporting.topics import Part, Parts
from momentforest.reporting.topics.sample import COVARIATES, describe_columns

_MOST_LEVELS = 50  # with more, the largest difference among them says little


def compute(subject: Subject, earlier: Parts) -> Part | None:
    if not (names := subject.columns(*COVARIATES)):
        return None
    table = describe_columns(subject, names)
    if len(set(table["role"])) == 1:
        table = table.drop(columns="role")
    if (gaps := subject.used[names].isna().sum()).any():
        table["gaps"] = gaps.to_numpy()
    if subject.assigned is None:
        return {"table": table, "measure": None}
    coded = subject.coded(subject.assigned)
    measure = "correlation" if coded.arms is None else "standardised difference"
    found = np.full(len(names), np.nan)
    for position, name in enumerate(names):
        features, known = _features(subject, name)
        weights = subject.weights[known]
        if coded.arms is None:
            candidates = _correlations(features, coded.values[known, 0], weights)
        else:
            candidates = standardised_differences(features, coded.arms[known], weights)
        if not np.isnan(candidates).all():
            found[position] = candidates.flat[np.nanargmax(np.abs(candidates))]
    part: Part = {"table": table.assign(**{measure: found}), "measure": measure, "with": subject.assigned}
    if not np.isnan(found).all():
        worst = int(np.nanargmax(np.abs(found)))
        between = f"with {subject.quoted(subject.assigned)}" if coded.arms is None else "between arms"
        size, name = f"{abs(found[worst]):.2f}", subject.quoted(names[worst])
        part["opening"] = {"Balance": f"the largest {measure} {between} is {size}, in {name}"}
    return part | {"absorbed": bool(subject.columns("fixed effect"))}


def _features(subject: Subject, name: str) -> tuple[Floats, Bools]:
    """A column's known values as (rows, k) numbers: itself, or an indicator of each label."""
    known = subject.used[name].notna().to_numpy()
    column = subject.used[name][known]
    if not subject.holds_labels(name):
        return numeric(column)[:, None], known
    codes, levels = factorize(column)
    shown = [1] if len(levels) == 2 else range(len(levels) if len(levels) <= _MOST_LEVELS else 0)
    return (codes[:, None] == np.array(shown)) * 1.0, known


def _moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = weights @ values / weights.sum()
    return mean, weights @ (values - mean) ** 2 / weights.sum()


@np.errstate(divide="ignore", invalid="ignore")
def standardised_differences(features: Floats, arms: Ints, weights: Floats) -> Floats:
    """(arms - 1, k): each arm's mean less the base's, over the root of the two arms' mean variance."""
    features = features - features[:1]  # so that a constant column has no difference of rounding errors
    (base, base_variance), *others = (
        _moments(features[arms == arm], weights[arms == arm]) for arm in range(arms.max(initial=0) + 1)
    )
    return np.array([(mean - base) / np.sqrt((variance + base_variance) / 2) for mean, variance in others])


@np.errstate(divide="ignore", invalid="ignore")
def _correlations(features: Floats, dose: Floats, weights: Floats) -> Floats:
    features = features - features[:1]
    (mean, variance), (centre, spread) = _moments(features, weights), _moments(dose, weights)
    return (weights * (dose - centre)) @ (features - mean) / weights.sum() / np.sqrt(variance * spread)


def show(part: Part, findings: Findings) -> Iterator[Section]:
    if part["measure"] is None:
        yield Section("covariates", "Covariates", table=part["table"])
        return
    assigned = findings.quoted(part["with"])
    guide = (
        f"Each column's correlation with {assigned}"
        if part["measure"] == "correlation"
        else f"The gap between an arm of {assigned} and the base arm, in standard deviations of the column"
    )
    guide += (
        f", before any adjustment{' or fixed effect' * part['absorbed']}. Of several labels or arms, the "
        "largest is given. Beyond about 0.25 in size, the estimate depends on how well it adjusts for the "
        "column."
    )
    yield Section("covariates", "Covariates and balance", guide, table=part["table"])
