"""Comparing two versions of a summary table, cell by cell.

Tables are compared only when the replications behind them are the same, so there is no sampling error to
allow for. `_replications` judges those that are not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

#: Ten times a replication's tolerance, since differences and ratios of means magnify rounding.
RELATIVE = 1e-3
#: Below this, a number is the rounding error of a zero, such as the error of a noiseless fit.
NEGLIGIBLE = 1e-7


class Difference(NamedTuple):
    """A cell, or a whole row or column, in which two tables disagree."""

    cell: str
    ours: str
    reference: str
    allowed: float = 0.0

    def __str__(self) -> str:
        within = f" (tolerance {self.allowed:.3g})" if self.allowed else ""
        return f"{self.cell}: {self.ours} in this run, {self.reference} in the reference{within}"


def row_names(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """Each row in words, such as "design=sparse, n=400"."""
    rows = table[list(keys)].to_dict("records")
    return [
        ", ".join(f"{key}={shown(value)}" for key, value in row.items() if pd.notna(value)) for row in rows
    ]


def shown(value: object) -> str:
    if pd.isna(value):
        return "empty"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def differences(
    ours: pd.DataFrame,
    reference: pd.DataFrame,
    keys: Sequence[str],
    unaudited: Sequence[str] = (),
    exact: bool = False,
) -> list[Difference]:
    """Where `ours` differs from the reference by more than rounding or, if `exact`, at all."""
    found = _unmatched("column", ours.columns, reference.columns)
    if not set(keys) <= set(ours.columns) & set(reference.columns):
        return found
    ours, reference = ours.set_axis(row_names(ours, keys)), reference.set_axis(row_names(reference, keys))
    found += _unmatched("row", ours.index, reference.index)
    for table, counts in ((ours, ("repeated", "once")), (reference, ("once", "repeated"))):
        found += [Difference(f"row {name}", *counts) for name in table.index[table.index.duplicated()]]
    ours, reference = ours[~ours.index.duplicated()], reference[~reference.index.duplicated()]
    shared = reference.index.intersection(ours.index, sort=False)
    ours, reference = ours.loc[shared], reference.loc[shared]
    for name in reference.columns.intersection(ours.columns).drop([*keys, *unaudited], errors="ignore"):
        new, old = ours[name], reference[name]
        allowed = pd.Series(0.0, index=shared)
        agree = new.map(shown).to_numpy(object) == old.map(shown).to_numpy(object)
        if not exact and _numeric(new) and _numeric(old):
            allowed = _tolerance(reference, name).replace(np.inf, 0).fillna(0)
            agree |= ((new - old).abs() <= allowed).to_numpy()
        found += [
            Difference(f"row {row}, column {name}", shown(new[row]), shown(old[row]), allowed[row])
            for row in shared[~agree]
        ]
    return found


def _unmatched(kind: str, ours: pd.Index, reference: pd.Index) -> list[Difference]:
    added = [Difference(f"{kind} {name}", "present", "absent") for name in ours.difference(reference)]
    return added + [Difference(f"{kind} {name}", "absent", "present") for name in reference.difference(ours)]


def _numeric(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_bool_dtype(column)


def _tolerance(reference: pd.DataFrame, name: str) -> pd.Series:
    size = reference[name].abs().astype(float)
    if name.endswith(("_published", "replications")) or name in ("runs", "cells", "failed"):
        return 0 * size
    # A number near zero keeps the rounding of what cancelled in it, which its column and its error reflect.
    size = size + 0.1 * (size[np.isfinite(size)].median() if np.isfinite(size).any() else 0.0)
    for error in (f"{name}_mcse", "se" if name in ("estimate", "lower", "upper") else ""):
        if error in reference and _numeric(reference[error]):
            size = size + reference[error].replace(np.inf, 0).fillna(0)
    return RELATIVE * size + NEGLIGIBLE
