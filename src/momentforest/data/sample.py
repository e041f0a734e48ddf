"""Choosing the rows that a fit uses, with their weights and clusters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, warn
from momentforest.core.types import Bools, Floats, Ints, PerRow
from momentforest.data.columns import factorize, quantity, require_columns
from momentforest.data.design import Design, nested
from momentforest.data.events import events_in
from momentforest.data.tables import as_column, as_frame, is_table, snapshot

#: Rows that counts may expand to: with 20 columns, several copies of them still fit in 8 GB.
MAX_EXPANDED = 10_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """The usable rows of a table."""

    frame: pd.DataFrame
    rows: Ints  # their positions in the table given, repeated once counts are expanded
    design: Design
    n_given: int
    dropped: dict[str, int]  # reason -> rows
    notes: tuple[str, ...] = ()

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
        return replace(
            self, frame=self.frame[mask], rows=self.rows[mask], design=self.design.take(mask), dropped=dropped
        )

    def expanded(self) -> "Sample":
        """With each row repeated as often as its count says, for methods that split or resample rows."""
        counts = self.design.counts
        if counts is None:
            return self
        if counts.sum() > MAX_EXPANDED:
            raise InputError(
                f"frequency adds up to {counts.sum():,} rows, but forests, trees and DML repeat each row and "
                f"take at most {MAX_EXPANDED:,}. A pooled fit takes any number; sampling weights belong in "
                "weights."
            )
        copies = np.repeat(np.arange(len(self)), counts)
        design = replace(self.design, weights=self.weights / counts, counts=None).take(copies)
        return replace(self, frame=self.frame.take(copies), rows=self.rows[copies], design=design)


def select_rows(
    data: pd.DataFrame,
    complete: Sequence[str],
    weights: PerRow = None,
    cluster: PerRow = None,
    frequency: PerRow = None,
    outcomes: Sequence[str] = (),
) -> Sample:
    """Drop rows of zero weight or count, and with a warning those with a gap in a cluster or `complete`.

    Of these, the `outcomes` could each be fitted alone, so rows that one costs another get a note.
    """
    data = snapshot(as_frame(data))
    require_columns(data, complete)
    n_rows = len(data)
    if n_rows == 0:
        raise InputError("The data have no rows.")
    clusters = [(column.name, factorize(column)[0]) for column in cluster_columns(data, cluster)]
    values = np.ones(n_rows) if weights is None else _weights(per_row(data, weights, "weights"))
    counts = None if frequency is None else _counts(per_row(data, frequency, "frequency"))
    sample = Sample(data, np.arange(n_rows), Design(values / values.mean(), counts=counts), n_rows, {})
    sample = sample.keep(values > 0, "zero weight")
    if counts is not None:
        sample = sample.keep(counts[sample.rows] > 0, "zero frequency")
        counted = sample.weights * sample.design.copies
        sample = replace(sample, design=replace(sample.design, weights=counted / counted.mean()))
    before, weighted = len(sample), sample.rows
    for name in complete:
        sample = sample.keep(~pd.isna(sample.frame[name].array), f"missing {name!r}")
    for label, codes in clusters:
        sample = sample.keep(codes[sample.rows] >= 0, f"missing {label!r}")
    if len(sample) < before:
        causes = ", ".join(f"{n} {cause}" for cause, n in sample.dropped.items() if "missing" in cause)
        warn(f"Dropped {before - len(sample)} of {n_rows} rows with missing values: {causes}.")
        usable = data[[name for name in complete if name not in outcomes]].notna().all(axis=1).to_numpy()
        usable = np.logical_and.reduce([usable, *(codes >= 0 for _, codes in clusters)])
        if cost := rows_lost(data[list(outcomes)].take(weighted[usable[weighted]])):
            sample = replace(sample, notes=(f"{cost} To keep each outcome's own rows, fit it alone.",))
            warn(sample.notes[0])
    events = events_in(sample.frame[list(outcomes)], sample.design.copies)
    sample = replace(sample, design=replace(sample.design, events=events))
    return _clustered(sample, clusters) if clusters else sample


def rows_lost(outcomes: pd.DataFrame, quoted: Callable[[str], str] = repr) -> str:
    """Which outcomes' gaps cost the others rows, as a sentence; empty if none do."""
    known = outcomes.notna()
    partial = known[known.any(axis=1) & ~known.all(axis=1)]
    if partial.empty:
        return ""
    culprits = ", ".join(quoted(name) for name in partial if not partial[name].all())
    losses = ", ".join(
        f"{quoted(name)} {lost:,} of its {known[name].sum():,} rows"
        for name, lost in partial.sum().items()
        if lost
    )
    return f"The outcomes are fitted on the rows that have them all, so gaps in {culprits} cost {losses}."


def cluster_columns(data: pd.DataFrame, cluster: Any) -> list[pd.Series]:
    """No, one or two columns, from names or from labels for each row."""
    if cluster is None:
        return []
    given = [cluster]
    if not isinstance(cluster, pd.Series | pd.DataFrame) and is_table(cluster):
        cluster = as_frame(cluster).set_axis(data.index)
    if isinstance(cluster, pd.DataFrame):
        given = [column for _, column in cluster.items()]
    elif isinstance(cluster, np.ndarray) and cluster.ndim == 2 and len(cluster) == len(data):
        given = list(cluster.T)
    elif isinstance(cluster, list | tuple | pd.Index) and len(cluster) != len(data):
        names = all(isinstance(each, str) for each in cluster)
        if (len(cluster) <= 2 and not any(isinstance(each, Real) for each in cluster)) or (
            names and all(each in data.columns for each in cluster)
        ):
            given = list(cluster)
    if len(given) > 2:
        raise InputError(f"cluster takes one or two columns; got {len(given)}.")
    return [per_row(data, each, "cluster") for each in given]


def _clustered(sample: Sample, clusters: list[tuple[Any, Ints]]) -> Sample:
    dimensions = []
    for name, codes in clusters:
        dimensions.append(np.unique(codes[sample.rows], return_inverse=True)[1])
        if dimensions[-1].max() == 0:
            source = name if name == "cluster" else f"Column {name!r}"
            raise InputError(f"{source} puts every row in one cluster; at least two are needed.")
    first, *others = sorted(dimensions, key=np.max)
    # Clusters that lie within the first dimension's add nothing to it.
    crossing = next((codes for codes in others if not nested(codes, first)), None)
    return replace(sample, design=replace(sample.design, clusters=first, crossing=crossing))


def per_row(data: pd.DataFrame, given: PerRow, argument: str) -> pd.Series:
    """An argument that is a column's name or holds one value per row, as a column in the rows' order."""
    if isinstance(given, str):
        require_columns(data, [given])
        return data[given]
    given = as_column(given)
    if np.shape(given) != (len(data),):
        shape = np.shape(given)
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
    values = quantity(column)
    bad = ~(values >= 0)
    if bad.any():
        raise InputError(
            f"Column {column.name!r} has {bad.sum()} negative or missing weights; "
            "give a row weight 0 to leave it out."
        )
    if not values.any():
        raise InputError(f"Column {column.name!r} gives every row weight 0; some must be positive.")
    return values


def _counts(column: pd.Series) -> Ints:
    values = quantity(column)
    bad = ~((values >= 0) & (values == np.floor(values)))
    if bad.any():
        raise InputError(
            f"Column {column.name!r} has {bad.sum()} frequencies that are negative, missing or not whole. A "
            "frequency counts identical rows; sampling weights belong in weights."
        )
    if not 0 < values.sum() < 2**53:  # beyond which floats no longer count exactly
        raise InputError(f"The frequencies in {column.name!r} sum to {values.sum():g}, which counts no rows.")
    return values.astype(np.int64)
