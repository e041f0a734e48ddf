"""Choosing the rows that a fit uses, with their weights and clusters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, warn
from momentforest.core.types import Bools, Floats, Ints, PerRow
from momentforest.data.columns import factorize, numeric, require_columns
from momentforest.data.design import Design


@dataclass(frozen=True, eq=False)
class Sample:
    """The usable rows of a table."""

    frame: pd.DataFrame
    rows: Ints  # their positions in the table given
    design: Design
    n_given: int
    dropped: dict[str, int]  # reason -> rows

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def weights(self) -> Floats:
        return self.design.weights

    @property
    def clusters(self) -> Ints | None:
        """The design's groups of rows that stay together."""
        return self.design.groups

    def keep(self, mask: Bools, reason: str) -> "Sample":
        """The rows in `mask`; the others are counted as dropped for `reason`."""
        if mask.all():
            return self
        dropped = self.dropped | {reason: self.dropped.get(reason, 0) + int((~mask).sum())}
        if not mask.any():
            causes = "; ".join(f"{count} with {cause}" for cause, count in dropped.items())
            raise InputError(f"No usable rows are left of {self.n_given}: {causes}.")
        return Sample(self.frame[mask], self.rows[mask], self.design.take(mask), self.n_given, dropped)


def select_rows(
    data: pd.DataFrame, complete: Sequence[str], weights: PerRow = None, cluster: PerRow = None
) -> Sample:
    """Drop rows of zero weight, and with a warning those that have a gap in a `complete` column."""
    require_columns(data, complete)
    n_rows = len(data)
    if n_rows == 0:
        raise InputError("The data have no rows.")
    clusters = None if cluster is None else _cluster_codes(per_row(data, cluster, "cluster"))
    values = np.ones(n_rows) if weights is None else _weights(per_row(data, weights, "weights"))
    sample = Sample(data, np.arange(n_rows), Design(values / values.mean(), clusters), n_rows, {})
    sample = sample.keep(values > 0, "zero weight")
    before = len(sample)
    for name in complete:
        sample = sample.keep(~pd.isna(sample.frame[name].array), f"missing {name!r}")
    if len(sample) < before:
        causes = ", ".join(f"{n} {cause}" for cause, n in sample.dropped.items() if cause != "zero weight")
        warn(f"Dropped {before - len(sample)} of {n_rows} rows with missing values: {causes}.")
    if sample.clusters is not None and sample.clusters.max() == 0:
        name = f"Column {cluster!r}" if isinstance(cluster, str) else "cluster"
        raise InputError(f"{name} puts every row in one cluster; at least two are needed.")
    return sample


def per_row(data: pd.DataFrame, given: PerRow, argument: str) -> pd.Series:
    """An argument that is a column's name or holds one value per row, as a column in the rows' order."""
    if isinstance(given, str):
        require_columns(data, [given])
        return data[given]
    if np.shape(given) != (len(data),):  # type: ignore[arg-type]
        shape = np.shape(given)  # type: ignore[arg-type]
        raise InputError(
            f"{argument} must name a column or hold {len(data)} values, one per row; got shape {shape}."
        )
    if isinstance(given, pd.Series) and not given.index.equals(data.index):
        raise InputError(
            f"{argument} is a Series whose index differs from the data's; align it first, "
            "or pass its .to_numpy() to match rows by position."
        )
    return pd.Series(given, name=argument)


def _weights(column: pd.Series) -> Floats:
    values = numeric(column)
    bad = ~(values >= 0)
    if bad.any():
        raise InputError(
            f"Column {column.name!r} has {bad.sum()} negative or missing weights; "
            "give a row weight 0 to leave it out."
        )
    if not values.any():
        raise InputError(f"Column {column.name!r} gives every row weight 0; some must be positive.")
    return values


def _cluster_codes(column: pd.Series) -> Ints:
    codes, _ = factorize(column)
    if (codes < 0).any():
        raise InputError(
            f"Column {column.name!r} leaves {(codes < 0).sum()} rows without a cluster; fill it in or "
            "drop them."
        )
    return codes
