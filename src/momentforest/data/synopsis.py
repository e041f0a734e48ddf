"""What a paper's table says beside the estimates: names in the file's words, sizes, and the control mean."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import as_names
from momentforest.core.types import Floats, Ints
from momentforest.data.coding import code_outcome, code_treatment
from momentforest.data.describing import variable_labels
from momentforest.data.sample import Sample

#: With one of these, the untreated rows' mean outcome is no level that the effect could be read against.
_NO_CONTROL_MEAN = ("running", "time", "horizon", "censoring", "quantile", "quantiles")


@dataclass(frozen=True, eq=False)
class Synopsis:
    """Holds nothing about single rows. Whatever is unknown is empty."""

    labels: dict[str, str] = field(default_factory=dict)  # the file's, by column
    outcomes: tuple[str, ...] = ()
    arms: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of each treatment, base first
    base: Any = None  # as the model names it
    means: Floats | None = None  # (groups, outcomes), of the base arm's rows
    n: int | None = None
    clusters: tuple[int, ...] = ()  # in each dimension
    measure: str = ""  # what of the outcome is compared, if not its mean

    @classmethod
    def of(cls, model: Any, sample: Sample) -> "Synopsis":
        """Of a model or a score, on the rows that it uses."""
        frame, base = sample.frame, getattr(model, "base", None)
        outcomes, treatments = (
            as_names(role, getattr(model, role, None) or ()) for role in ("outcome", "treatment")
        )
        coded = {name: code_treatment(frame[name], base, quiet=True) for name in treatments}
        arms = {name: tuple(map(str, each.levels)) for name, each in coded.items()}
        synopsis = cls(variable_labels(frame), outcomes, arms, base, measure=_measure(model))
        if frame[list(outcomes)].isna().any(axis=None):  # the seen rows' mean is not that of the rows used
            return synopsis
        if not (outcomes and arms and all(arms.values())) or any(hasattr(model, x) for x in _NO_CONTROL_MEAN):
            return synopsis
        return replace(synopsis, means=synopsis._means(frame, sample.weights, np.zeros(len(frame), np.int64)))

    def in_groups(self, frame: pd.DataFrame, weights: Floats, groups: Ints) -> "Synopsis":
        """With the means in each of `groups`, if `frame` still has the columns for that."""
        if self.means is None or not groups.any():
            return self
        kept = {*self.outcomes, *self.arms} <= set(frame.columns)
        return replace(self, means=self._means(frame, weights, groups) if kept else None)

    def _means(self, frame: pd.DataFrame, weights: Floats, groups: Ints) -> Floats:
        for name in self.arms:
            weights = weights * (code_treatment(frame[name], self.base, quiet=True).arms == 0)
        means = []
        for name in self.outcomes:
            values = code_outcome(frame[name], quiet=True).values
            seen = weights * ~np.isnan(values)
            with np.errstate(invalid="ignore"):
                means.append(np.bincount(groups, seen * np.nan_to_num(values)) / np.bincount(groups, seen))
        return np.column_stack(means)


def _measure(model: Any) -> str:
    if (censoring := getattr(model, "_censoring", None) or getattr(model, "censoring", None)) is not None:
        return f"{'mean up to' if censoring.scale == 'time' else 'chance beyond'} {censoring.horizon:g}"
    return f"{model.quantile:g} quantile" if isinstance(getattr(model, "quantile", None), float) else ""


def synopsis_of(result: Any) -> Synopsis:
    """What any result knows, with a fit's sizes as its own summary gives them."""
    fit = getattr(result, "pooled", None) or getattr(result, "log", result)  # of a forest, or of a ratio
    known = getattr(fit, "_synopsis", None) or Synopsis()
    if hasattr(fit, "n_clusters"):
        n = fit.n_used if hasattr(fit, "n_used") else fit.n
        return replace(known, n=n, clusters=tuple(filter(None, (fit.n_clusters, fit.n_crossing))))
    if known.n is None and (scores := getattr(fit, "_row_scores", None)) is not None:
        dimensions = (scores.design.clusters, scores.design.crossing)
        clusters = tuple(int(codes.max()) + 1 for codes in dimensions if codes is not None)
        return replace(known, n=len(scores), clusters=clusters)
    return known
