"""Comparing two versions of a summary table, cell by cell.

On one machine a rerun gives the same digits. Another processor may round differently and so break a tie
between two splits the other way, which moves a few replications. The tolerances admit that, and not fresh
draws: those move a Monte Carlo mean by about 1.4 of its standard errors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

TOLERANCES = """\
| column | may differ by |
| --- | --- |
| labels, verdicts, published values, counts of replications | nothing |
| `x` with `x_mcse` beside it | 0.25 of that Monte Carlo standard error |
| `estimate`, `lower`, `upper` with `se` beside them | 0.1 of that standard error |
| `x_sd`, `x_mcse` | 10% |
| `p_value` | 0.02 |
| any other number | 2% of itself or of its column's median size, whichever is larger |"""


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
    """Where `ours` leaves the reference's tolerances or, if `exact`, differs from it at all."""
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
    """The rules of `TOLERANCES`, for each cell of one column."""
    size = reference[name].abs().astype(float)
    typical = size.median() if size.notna().any() else 0.0
    if name.endswith("_published") or name in ("replications", "runs", "cells"):
        return 0 * size
    if name.endswith(("_sd", "_mcse")):
        return 0.1 * size + 1e-9
    if name == "p_value":
        return 0 * size + 0.02
    other = 0.02 * size.clip(lower=typical) + 1e-9
    if f"{name}_mcse" in reference and _numeric(reference[f"{name}_mcse"]):
        return (0.25 * reference[f"{name}_mcse"] + 1e-6 * size + 1e-9).fillna(other)
    if name in ("estimate", "lower", "upper") and "se" in reference and _numeric(reference["se"]):
        return (0.1 * reference["se"] + 1e-6 * size).fillna(other)
    return other
