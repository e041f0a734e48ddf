"""Figures of results. Each is drawn from a result's table, so restyling one computes nothing again."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from momentforest.core.display import format_value, visible
from momentforest.core.errors import InputError, listing
from momentforest.reporting._fitting import fitted
from momentforest.reporting.style import (
    BLUE,
    COLORS,
    GREY,
    INK,
    PALE,
    REFERENCE,
    SKY,
    VERMILION,
    WIDTH,
    new_figure,
    plain_log_ticks,
)
from momentforest.reporting.tree_plot import plot_tree as plot_tree

MAX_PANELS = 12
_MAX_LABELS = 40
_MAX_POINTS = 600
_INTERVAL = ("term", "estimate", "lower", "upper")
_STATISTICS = (*_INTERVAL, "se", "p_value", "n")


def _table(result: Any, columns: Sequence[str], source: str) -> pd.DataFrame:
    """A result's table, checked for the columns that a figure needs."""
    if not isinstance(result, pd.DataFrame) and hasattr(result, "tidy"):
        try:
            result = result.tidy()
        except TypeError:  # its table depends on arguments
            result = None
    if not isinstance(result, pd.DataFrame) or not set(columns) <= set(result.columns) or result.empty:
        raise InputError(
            f"This figure needs the table of {source}, with rows and the columns {listing(columns)}."
        )
    return result


def _label(text: object, width: int = 36) -> str:
    """On two lines at most. The middle is left out, as long names often differ only at the end."""
    lines = textwrap.wrap(visible(text), width)
    if len(lines) > 2:
        lines = [lines[0], "… " + " ".join(lines[1:])[2 - width :].split(" ", 1)[-1]]
    return "\n".join(lines)


def _panels(
    table: pd.DataFrame, height: float = 3.2
) -> tuple[Figure, Iterator[tuple[Axes, str, pd.DataFrame]]]:
    """A figure with one panel for each term, and each panel's axes, term and rows."""
    groups = list(table.groupby("term", sort=False, observed=True))
    if len(groups) > MAX_PANELS:
        raise InputError(
            f"A figure holds at most {MAX_PANELS} terms, not {len(groups)}; select some of the rows."
        )
    n_columns = min(len(groups), 2)
    n_rows = math.ceil(len(groups) / n_columns)
    figure, grid = new_figure(
        n_rows, n_columns, WIDTH * (1 + 0.3 * (n_columns - 1)), height * n_rows, squeeze=False
    )
    for spare in grid.flat[len(groups) :]:
        spare.remove()
    return figure, ((axes, _label(term), rows) for axes, (term, rows) in zip(grid.flat, groups, strict=False))


def _legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4))


def _whiskers(axes: Axes, labels: Sequence[object], rows: pd.DataFrame) -> None:
    """Estimates with their intervals, one below another."""
    positions = np.arange(len(rows))
    axes.hlines(positions, rows["lower"], rows["upper"], color=BLUE)
    axes.plot(rows["estimate"], positions, "o", color=BLUE)
    axes.axvline(0, **REFERENCE)
    _name_rows(axes, labels)


def _name_rows(axes: Axes, labels: Sequence[object]) -> None:
    step = math.ceil(len(labels) / (4 * _MAX_LABELS))
    axes.set_yticks(range(0, len(labels), step), [_label(label) for label in labels[::step]])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    axes.tick_params(axis="y", length=0)


def _list_height(n_rows: int) -> float:
    return 0.9 + 0.26 * min(n_rows, 4 * _MAX_LABELS)


@fitted
def plot_effects(table: pd.DataFrame) -> Figure:
    """Each row's estimate in ascending order, with its interval, from ``fit.bootstrap().tidy(data)``."""
    figure, panels = _panels(_table(table, _INTERVAL, "bootstrap().tidy(data)"))
    for axes, term, rows in panels:
        rows = rows.dropna(subset="estimate").sort_values("estimate", kind="stable")
        rows = rows.iloc[np.linspace(0, len(rows) - 1, min(len(rows), _MAX_POINTS)).round().astype(int)]
        edges = np.linspace(0, 1, len(rows) + 1)
        lower, upper, estimate = (rows[name].to_numpy() for name in ("lower", "upper", "estimate"))
        axes.stairs(upper, edges, baseline=lower, fill=True, color=SKY, alpha=0.45, label="Interval")
        axes.stairs(estimate, edges, baseline=None, color=BLUE, linewidth=1.8, label="Estimate")
        axes.axhline(0, **REFERENCE)
        axes.use_sticky_edges = False
        axes.set(
            xlim=(0, 1), xlabel="Rows, from the lowest estimate to the highest", ylabel=f"Effect: {term}"
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure)
    return figure


@fitted
def plot_estimates(result: Any) -> Figure:
    """Each term's estimate and interval, from any result with a ``tidy()`` or from that table."""
    table = _table(result, _INTERVAL, "tidy()")
    figure, axes = new_figure(height=_list_height(len(table)))
    _whiskers(axes, list(table["term"]), table)
    axes.set_xlabel("Estimate and interval")
    return figure


@fitted
def plot_averages(result: Any) -> Figure:
    """The average effect in each group, from ``fit.average(by=...)`` or its ``tidy()``."""
    table = _table(result, _INTERVAL, "average(by=...).tidy()")
    groups = [name for name in table.columns if name not in _STATISTICS]
    figure, panels = _panels(table, _list_height(table["term"].value_counts().max()))
    for axes, term, rows in panels:
        levels = np.where(rows[groups].isna(), "missing", rows[groups].astype(object))
        _whiskers(axes, [", ".join(map(str, level)) or "All rows" for level in levels], rows)
        axes.set(xlabel=f"Average effect and interval: {term}", title=_label(", ".join(map(str, groups))))
    return figure


@fitted
def plot_projection(result: Any) -> Figure:
    """The best linear description of the effect, from ``fit.projection(columns)`` or its ``tidy()``."""
    table = _table(result, ("column", *_INTERVAL), "projection(columns).tidy()")
    figure, panels = _panels(table, _list_height(table["term"].value_counts().max()))
    for axes, term, rows in panels:
        _whiskers(axes, list(rows["column"]), rows)
        axes.set_xlabel(f"Coefficient and interval: {term}")
    return figure


@fitted
def plot_calibration(table: pd.DataFrame) -> Figure:
    """Effects measured in groups against the forest's held-out predictions, from ``fit.calibration()``."""
    figure, panels = _panels(_table(table, ("predicted", *_INTERVAL), "calibration()"))
    for axes, term, rows in panels:
        middle = rows["predicted"].mean()
        axes.vlines(rows["predicted"], rows["lower"], rows["upper"], color=BLUE)
        axes.plot(
            rows["predicted"], rows["estimate"], "o", color=BLUE, label="A group of rows, with interval"
        )
        axes.axline((middle, middle), slope=1, label="Measured equals predicted", **REFERENCE)
        axes.set(xlabel="Held-out prediction", ylabel=f"Measured effect: {term}")
    _legend(figure)
    return figure


@fitted
def plot_targeting_curve(table: pd.DataFrame) -> Figure:
    """The gain from treating the rows predicted to respond most, from ``fit.targeting_curve()``."""
    figure, panels = _panels(_table(table, ("share", *_INTERVAL), "targeting_curve()"))
    for axes, term, rows in panels:
        axes.fill_between(
            rows["share"], rows["lower"], rows["upper"], color=SKY, alpha=0.45, lw=0, label="Interval"
        )
        axes.plot(rows["share"], rows["estimate"], color=BLUE, label="Targeting by prediction")
        axes.axhline(0, label="Choosing at random", **REFERENCE)
        axes.set(xlim=(0, 1), xlabel="Share of rows chosen", ylabel=f"Effect above the average: {term}")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure)
    return figure


@fitted
def plot_heterogeneity(predictions: pd.DataFrame, test: pd.DataFrame | None = None) -> Figure:
    """The spread of ``fit.predict_oob()``, headed by ``fit.heterogeneity_test()`` if given."""
    if not isinstance(predictions, pd.DataFrame) or any(dtype.kind != "f" for dtype in predictions.dtypes):
        raise InputError(
            "This figure needs the table of predict() or predict_oob(), with a column for each term."
        )
    tested = (
        {} if test is None else _table(test, ("term", "p_value"), "heterogeneity_test()").set_index("term")
    )
    long = predictions.melt(var_name="term", value_name="predicted effect")
    figure, panels = _panels(long)
    for axes, term, rows in panels:
        values = rows["predicted effect"].dropna().to_numpy()
        _histogram(axes, values)
        axes.axvline(values.mean(), color=VERMILION, label="Mean prediction")
        axes.set(xlabel=f"Predicted effect: {term}", ylabel="Share of rows")
        if len(tested):
            p_value = format_value(tested["p_value"].get(rows["term"].iloc[0]), "p_value")
            axes.set_title(f"Test of one common effect: p {'' if '<' in p_value else '= '}{p_value}")
    _legend(figure)
    return figure


def _histogram(axes: Axes, values: np.ndarray) -> None:
    low, high = values.min(), values.max()
    margin = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 0.5
    edges = np.linspace(low - margin, high + margin, 42)
    axes.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, color=SKY)
    axes.yaxis.set_major_formatter(PercentFormatter(1))


@fitted
def plot_importance(importance: pd.Series | pd.DataFrame) -> Figure:
    """What each column adds, from ``fit.importance_table()``; or its share, from ``importance()``."""
    if isinstance(importance, pd.DataFrame):
        table = _table(importance, ("column", "estimate", "lower", "upper"), "importance_table()")
        table = table.sort_values("estimate", ascending=False, kind="stable").head(_MAX_LABELS)
        figure, axes = new_figure(height=_list_height(len(table)))
        _whiskers(axes, list(table["column"]), table)
        axes.set_xlabel("Rise in held-out loss when shuffled, and interval")
        return figure
    if not isinstance(importance, pd.Series) or importance.empty:
        raise InputError("This figure needs the Series of importance().")
    shares = importance.sort_values(ascending=False, kind="stable")
    labels, values = list(shares.index), list(shares)
    if len(shares) > _MAX_LABELS:
        labels = [*labels[: _MAX_LABELS - 1], f"{len(shares) - _MAX_LABELS + 1} others together"]
        values = [*values[: _MAX_LABELS - 1], sum(values[_MAX_LABELS - 1 :])]
    figure, axes = new_figure(height=_list_height(len(labels)))
    bars = axes.barh(range(len(values)), values, height=0.65, color=BLUE)
    axes.bar_label(bars, [f"{value:.0%}" for value in values], padding=3, color=GREY)
    _name_rows(axes, labels)
    axes.set(xlim=(0, 1.12 * max(values) or 1), xlabel="Share of importance")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@fitted
def plot_propensities(table: pd.DataFrame, column: str) -> Figure:
    """Each arm's histogram of propensities, from lines of term, arm, left, right, n, floor and ceiling.

    Counts are on a logarithmic scale, since what matters is whether a bin has any rows of an arm.
    """
    figure, panels = _panels(table)
    for axes, term, rows in panels:
        for color, (arm, bins) in zip(cycle(COLORS), rows.groupby("arm", sort=False)):
            heights, edges = np.maximum(bins["n"], 0.5), [*bins["left"], bins["right"].iloc[-1]]
            label = _label(f"{column} = {arm}")
            axes.stairs(heights, edges, baseline=0.5, fill=True, color=color, alpha=0.2)
            axes.stairs(heights, edges, baseline=0.5, color=color, linewidth=1.4, label=label)
        (low, high), first = (rows["left"].min(), rows["right"].max()), rows.iloc[0]
        for zone in ((low, max(first["floor"], low)), (min(first["ceiling"], high), high)):
            axes.axvspan(*zone, color=PALE, alpha=0.7, linewidth=0, zorder=0)
        axes.set(xscale="logit", yscale="log", ylabel="Rows", xlabel=f"Chance that {_label(column)} = {term}")
        axes.set_xticks([low, 0.01, 0.1, 0.5, 0.9, 0.99, high])
        axes.set_xticklabels([f"≤ {low:.4f}", *map(str, axes.get_xticks()[1:-1]), f"≥ {high:.4g}"])
        axes.set_xticks([], minor=True)
        axes.set_xlim(low, high)
        axes.set_ylim(bottom=0.6)
        plain_log_ticks(axes.yaxis)
    _legend(figure)
    return figure


@fitted
def plot_partial_dependence(table: pd.DataFrame, column: str = "Value", categorical: bool = False) -> Figure:
    """The mean prediction as one column varies, from ``fit.partial_dependence(column)``.

    `column` labels the axis. Text values are drawn as separate points, and so are numbers if `categorical`.
    """
    table = _table(table, ("term", "value", "estimate"), "partial_dependence(column)")
    values = table["value"].infer_objects()
    values = (
        values.dt.to_timestamp() if isinstance(values.dtype, pd.PeriodDtype) and len(values) > 12 else values
    )
    dated, table = values.dtype.kind == "M", table.assign(value=values)
    categorical = categorical or values.dtype.kind not in "iufM"
    figure, panels = _panels(table, _list_height(table["term"].value_counts().max()) if categorical else 3.2)
    for axes, term, rows in panels:
        if categorical:
            axes.plot(rows["estimate"], range(len(rows)), "o", color=BLUE)
            _name_rows(axes, list(rows["value"]))
            axes.set(xlabel=f"Mean predicted effect: {term}", title=_label(column))
        else:
            axes.plot(
                rows["value"] if dated else rows["value"].astype(float),
                rows["estimate"],
                "o-" if len(rows) < 12 else "-",
                color=BLUE,
            )
            if dated:
                axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
            axes.set(xlabel=_label(column), ylabel=f"Mean predicted effect: {term}")
    return figure


@fitted
def plot_bootstrap(bootstrap: Any, level: float = 0.95, method: str = "percentile") -> Figure:
    """A DML bootstrap's draws, rescaled by the scheme's constant c, with the estimate and its interval."""
    if not isinstance(getattr(bootstrap, "draws", None), pd.DataFrame):
        raise InputError("This figure needs the bootstrap of a DML fit. For a forest's, use plot.effects.")
    figure, panels = _panels(bootstrap.tidy(level=level, method=method))
    for position, (axes, term, rows) in enumerate(panels):
        estimate, lower, upper = rows[["estimate", "lower", "upper"]].iloc[0]
        draws = estimate + (bootstrap.draws.iloc[:, position].to_numpy() - estimate) / bootstrap.c
        _histogram(axes, draws[np.isfinite(draws)])
        axes.axvline(estimate, color=INK, label="Estimate")
        for limit, label in ((lower, f"{100 * level:g}% {method} interval"), (upper, None)):
            axes.axvline(limit, color=VERMILION, linestyle="--", label=label)
        axes.set(xlabel=f"Draw, rescaled: {term}", ylabel="Share of draws")
    _legend(figure)
    return figure
