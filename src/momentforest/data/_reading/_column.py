"""A column as a reader hands it on."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import listing, warn
from momentforest.core.types import Ints
from momentforest.data.encoding import MAX_LEVELS
from momentforest.data.labels import spelling_key, warn_of_twins

_INVISIBLE = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u2060\ufeff\xad")


class Column(NamedTuple):
    values: pd.Series
    remark: str = ""  # on how it was read, for a report
    label: str = ""  # the file's description of it
    explained: bool = False  # its numbers are identifiers or have labels, so none is taken for a missing code


def text_series(labels: Sequence[str | None], codes: Ints, name: str) -> pd.Series:
    """A column of text from its distinct values, with one form for what looks alike."""
    labels = [label and unicodedata.normalize("NFC", label).translate(_INVISIBLE) for label in labels]
    if len(labels) > MAX_LEVELS:  # names of people or firms, among which a full stop may matter
        folded = Counter(label.casefold() for label in set(labels) if label)
        if len(folded) <= len(codes) / 2:
            warn_of_twins(name, (label for label in labels if label and folded[label.casefold()] > 1))
    elif (
        len({spelling_key(label).casefold() for label in labels if label}) <= len(codes) / 2
    ):  # not free text
        labels = _one_spelling(name, labels, np.bincount(codes % len(labels), minlength=len(labels)))
    return pd.Series(np.array(labels, dtype=object)[codes], name=name)


def _one_spelling(name: str, labels: Sequence[str | None], counts: Ints) -> list[str | None]:
    """Labels that differ only in letter width or by a closing full stop, each in its commonest form."""
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for label, count in zip(labels, counts.tolist(), strict=True):
        if label:
            groups[spelling_key(label)][label] += count
    usual = {
        key: min(group, key=lambda each: (-group[each], each != key, each)) for key, group in groups.items()
    }
    if merged := [key for key, group in groups.items() if len(group) > 1]:
        warn(
            f"Column {name!r} has labels that differ only in letter width or by a full stop, such as "
            f"{listing(sorted(groups[merged[0]]))}. They were read as one; rename them if they differ."
        )
    warn_of_twins(name, usual.values())
    return [label and usual[spelling_key(label)] for label in labels]
