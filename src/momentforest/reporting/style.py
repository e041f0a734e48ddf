"""The one look of every figure. Nothing here touches pyplot or leaves matplotlib's settings changed."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from momentforest.core.errors import check_choice
from momentforest.core.files import PathLike, as_path, atomic_path

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, INK, GREY, PALE = "#CC79A7", "#56B4E9", "#222222", "#777777", "#E6E6E6"
COLORS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
SEQUENTIAL, DIVERGING = "cividis", "RdBu"
#: How a truth, a zero or a nominal level is drawn.
REFERENCE: dict[str, Any] = {"color": GREY, "linewidth": 0.9, "linestyle": "--", "zorder": 1}
WIDTH = 6.4  # inches: the text width of a page

_SETTINGS: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "grid.color": PALE,
    "grid.linewidth": 0.6,
    "image.cmap": SEQUENTIAL,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 170,
    "svg.fonttype": "none",
    "svg.hashsalt": "momentforest",
    "text.color": INK,
    "text.parse_math": False,  # a column named "$5 to $10" is not a formula
    "text.usetex": False,
}
# Without dates and version strings, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style inside a `with` block or, as `@styled()`, inside a function."""
    with mpl.rc_context(_SETTINGS):
        yield


class StyledFigure(Figure):
    """A figure that keeps its style when drawn later, and shows itself in a notebook without pyplot."""

    def draw(self, renderer: Any) -> None:
        with styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=110)


def new_figure(
    n_rows: int = 1, n_columns: int = 1, width: float = WIDTH, height: float = 3.4, **subplots: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as `pyplot.subplots` gives them. Call it, and draw, under `styled`."""
    figure = StyledFigure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, **subplots)


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, as its usual labels need formulas."""
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def figure_bytes(figure: Figure, kind: str, **options: Any) -> bytes:
    check_choice("A figure's file type", kind, list(_METADATA))
    buffer = io.BytesIO()
    with styled(), warnings.catch_warnings():
        if kind == "svg":  # the viewer's own fonts draw the text
            warnings.filterwarnings(
                "ignore", message="Glyph .* missing|Matplotlib currently does not support"
            )
        figure.savefig(buffer, format=kind, metadata=_METADATA[kind], **options)
    return buffer.getvalue()


def save_figure(figure: Figure, *paths: PathLike) -> None:
    """Write a figure to each path, as PDF, PNG or SVG by its suffix."""
    for path in paths:
        content = figure_bytes(figure, as_path(path).suffix.lower().removeprefix("."))
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
