"""Folds and predictions that a user supplies, checked and cut to the rows used."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, check_choice
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, numeric
from momentforest.data.sample import Sample, per_row
from momentforest.data.tables import as_features


def supplied_folds(data: pd.DataFrame, folds: Any, sample: Sample) -> list[Ints]:
    """Fold codes for each cross-fitting, from a column's name, a label per row, or a table of labels."""
    if isinstance(folds, list | tuple) and len(folds) != len(data):
        raise InputError(
            f"folds must give the fold of each of the {len(data)} rows; got {len(folds)} entries."
        )
    folds = _aligned(data, folds)
    given = [folds]
    if np.ndim(folds) == 2:
        given = (
            [column for _, column in folds.items()]
            if isinstance(folds, pd.DataFrame)
            else list(np.transpose(folds))
        )
    return [_checked_folds(per_row(data, each, "folds").iloc[sample.rows], sample.clusters) for each in given]


def _aligned(data: pd.DataFrame, given: Any) -> Any:
    """A Polars or Arrow table has no index, so its rows are matched by position."""
    table = as_features(given)
    return table.set_axis(data.index) if table is not given and len(table) == len(data) else table


def _checked_folds(labels: pd.Series, clusters: Ints | None) -> Ints:
    codes, levels = factorize(labels)
    if codes.min() < 0:
        raise InputError(f"folds leaves {(codes < 0).sum()} rows without a fold; give each row one.")
    if len(levels) < 2:
        raise InputError("folds puts every row in one fold; cross-fitting needs at least two.")
    if clusters is not None:
        split = len(np.unique(clusters.astype(np.int64) * len(levels) + codes)) > clusters.max() + 1
        if split:
            raise InputError("folds splits a cluster between folds; give all its rows the same fold.")
    return codes


def supplied_predictions(
    data: pd.DataFrame,
    predictions: Any,
    widths: Mapping[str, int],
    sample: Sample,
    n_repeats: int,
    gaps: bool = False,
) -> list[dict[str, Floats]]:
    """For each cross-fitting, each supplied nuisance as a (rows used, width) array; NaN needs `gaps`."""
    predictions = _aligned(data, predictions)
    if predictions is not None and not isinstance(predictions, Mapping | pd.DataFrame):
        raise InputError(f"predictions must map nuisance names to arrays; got {type(predictions).__name__}.")
    by_repeat: list[dict[str, Floats]] = [{} for _ in range(n_repeats)]
    for name, given in ({} if predictions is None else predictions).items():
        check_choice("Each key of predictions", name, list(widths))
        if isinstance(given, list | tuple) and 1 < len(given) == widths[name] != len(data):  # arm by arm
            values = np.stack([_as_array(data, each, f"predictions[{name!r}]") for each in given], axis=1)
        else:
            values = _as_array(data, given, f"predictions[{name!r}]")
        width, size = widths[name], values[0].size
        if size not in (width, width * n_repeats) or (width > 1 and values.shape[1] != width):
            shape = (len(data), *(n for n in (width, n_repeats) if n > 1))
            raise InputError(f"predictions[{name!r}] has shape {values.shape}; expected {shape}.")
        values = values[sample.rows].reshape(len(sample), width, -1)
        if not gaps and not np.isfinite(values).all():
            raise InputError(
                f"predictions[{name!r}] has NaN or infinite values in rows that are used; fill them in."
            )
        for repeat, each in enumerate(by_repeat):
            each[name] = values[:, :, repeat % values.shape[2]]
    return by_repeat


def _as_array(data: pd.DataFrame, given: Any, argument: str) -> Floats:
    if isinstance(given, pd.DataFrame):
        return np.column_stack([_as_array(data, column, argument) for _, column in given.items()])
    if isinstance(given, int | float):  # a known probability, as in a trial
        return np.full(len(data), float(given))
    if np.ndim(given) < 2:
        return numeric(per_row(data, given, argument))
    if len(given) != len(data):
        raise InputError(
            f"{argument} must have one line for each of the {len(data)} rows; got {np.shape(given)}."
        )
    return np.asarray(given, dtype=np.float64)
