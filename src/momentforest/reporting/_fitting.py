"""Making a figure's labels fit, which only its layout can tell."""

import textwrap
import warnings
from collections.abc import Callable
from functools import wraps
from itertools import pairwise
from typing import Any, ParamSpec

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from momentforest.reporting.style import styled

Arguments = ParamSpec("Arguments")
_ROUNDS = 4  # each change moves the layout a little
_SPACE = 0.05  # inches between neighbouring labels


def fitted(plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in the style, then wrap axis labels to their panels and keep tick labels apart."""

    @wraps(plot)
    def draw(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with styled():
            figure: Any = plot(*args, **kwargs)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # saving the figure repeats those that remain
                for _ in range(_ROUNDS):
                    figure.get_layout_engine().execute(figure)
                    if not _fit(figure):
                        break
        return figure

    return draw


def _fit(figure: Figure) -> bool:
    """Whether anything had to change."""
    changed, taller = False, 0.0
    for axes in figure.axes:
        below = axes.xaxis.label.get_window_extent().height
        changed |= _wrap(axes.xaxis, 0) | _wrap(axes.yaxis, 1) | _thin(axes.xaxis)
        needed = axes.xaxis.label.get_window_extent().height - below + _room_for_rows(axes.yaxis)
        taller = max(taller, needed * (spec.get_geometry()[0] if (spec := axes.get_subplotspec()) else 1))
    figure.set_figheight(figure.get_figheight() + taller / figure.dpi)
    return changed or taller > 0


def _wrap(axis: Axis, along: int) -> bool:
    label, given = axis.label, axis.label.get_text()
    width = max(map(len, given.split("\n")))
    while width > 20 and label.get_window_extent().size[along] > axis.axes.bbox.size[along]:
        width -= 2
        label.set_text(textwrap.fill(given, width, break_on_hyphens=False))
    return label.get_text() != given


def _crowding(axis: Axis, along: int) -> list[float]:
    """By how many pixels each two neighbouring tick labels overlap."""
    labels = (label for label in axis.get_majorticklabels() if label.get_text())
    ends = sorted(tuple(label.get_window_extent().get_points()[:, along]) for label in labels)
    return [first[1] - second[0] for first, second in pairwise(ends)]


def _thin(axis: Axis) -> bool:
    locator, overlaps = axis.get_major_locator(), _crowding(axis, 0)
    if not isinstance(locator, MaxNLocator) or max(overlaps, default=-1e9) < -_SPACE * axis.axes.figure.dpi:
        return False
    locator.set_params(nbins=max(len(overlaps) // 2, 1))
    return True


def _room_for_rows(axis: Axis) -> float:
    """The further pixels of height that named rows need."""
    if not isinstance(axis.get_major_locator(), FixedLocator):
        return 0.0
    overlaps = _crowding(axis, 1)
    worst = max(overlaps, default=0.0)
    return (worst + _SPACE * axis.axes.figure.dpi) * (len(overlaps) + 1) if worst > 0 else 0.0
