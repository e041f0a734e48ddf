"""Numbers to which a Stata or SPSS file gives labels."""

import re
from collections import Counter

import pandas as pd

from momentforest.core.errors import InputError, warn
from momentforest.data._reading._column import Column
from momentforest.data._reading._options import Wanted
from momentforest.data.labels import find_base, says_yes_or_no, warn_of_twins

_NO_ANSWER = re.compile(
    r"(?i)refus|know|missing|applicable|no (answer|response)|not (asked|stated|in universe)|^(n/?a|dk|niu)$"
)


def apply_labels(column: pd.Series, labels: dict[float, str], wanted: Wanted) -> Column:
    """A category if the labels are the column's meaning, or else its numbers."""
    present = sorted(column.dropna().unique().tolist())
    if present and not wanted.codes and _are_labels(present, labels, wanted):
        return Column(_category(column, present, labels), "the file's value labels")
    doubtful = [code for code in present if _NO_ANSWER.search(labels.get(code, ""))]
    answers = [code for code in present if code not in doubtful]
    if wanted.quantity and not wanted.codes and doubtful and _is_pair(answers, labels, wanted.name):
        raise InputError(
            f"Column {wanted.name!r} holds {_quoted(doubtful, labels)} beside {_quoted(answers, labels)}. "
            "List what marks a gap in `missing`, or the column in `codes` to use these numbers."
        )
    if doubtful:
        warn(
            f"Column {wanted.name!r} was read as numbers, among them {_quoted(doubtful, labels)}. List those "
            "that mark a gap in `missing`."
        )
    if len(answers) < 2 or not (labels.get(answers[0]) and labels.get(answers[-1])):
        return Column(column, explained=bool(doubtful))
    scale = f"from {_quoted(answers[:1], labels)} to {_quoted(answers[-1:], labels)}"
    if wanted.quantity and not wanted.codes:
        warn(
            f"Column {wanted.name!r} was read as its codes, {scale}, so a positive effect is toward the "
            "latter. List it in `codes` to confirm this."
        )
    return Column(column, f"codes {scale}", explained=bool(doubtful))


def _quoted(codes: list[float], labels: dict[float, str]) -> str:
    return ", ".join(f"{code:g} ({labels.get(code, 'no label')!r})" for code in codes)


def _are_labels(present: list[float], labels: dict[float, str], wanted: Wanted) -> bool:
    """A quantity often has labels on a few values only, such as its top code."""
    if wanted.categorical or _is_pair(present, labels, wanted.name):
        return True
    return not wanted.quantity and all(labels.get(code) for code in present)


def _is_pair(present: list[float], labels: dict[float, str], name: str) -> bool:
    """Whether there are two values that stand for sides, as Yes and No do, rather than for amounts."""
    if len(present) != 2:
        return False
    names = [labels[code] for code in present if labels.get(code)]
    if len(names) == 2:
        return present[1] - present[0] == 1 or not find_base(name, names).guessed
    return len(names) == 1 and present != [0, 1] and says_yes_or_no(names[0]) is not None


def _category(column: pd.Series, present: list[float], labels: dict[float, str]) -> pd.Series:
    """Categories in the order of their codes. Those coded 0 and 1 are ordered, which makes 0 the base."""
    binary = set(present) <= {0, 1} and bool(labels.get(0) and labels.get(1))
    present = [0, 1] if binary else present
    unlabelled = "code {:.15g}" if len(present) == 2 and any(map(labels.get, present)) else "{:.15g}"
    names = [labels.get(code) or unlabelled.format(code) for code in present]
    uses = Counter(names)
    names = [
        f"{name} ({code:.15g})" if uses[name] > 1 else name for name, code in zip(names, present, strict=True)
    ]
    warn_of_twins(str(column.name), names)
    codes = pd.Index(present, dtype=float).get_indexer(column.astype(float))
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=binary), name=column.name)
