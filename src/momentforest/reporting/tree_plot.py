"""A tree drawn from left to right, so that many leaves and long rules stay readable."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

from momentforest.core.display import format_value, visible
from momentforest.core.errors import InputError, check_integer
from momentforest.reporting.style import DIVERGING, GREY, INK, VERMILION, StyledFigure, styled

MAX_LEAVES = 64
_MAX_TERMS = 4
_CHARACTERS = 26  # in a line of a box
_FONT = 8.0
_LINE, _CHARACTER, _PAD, _GAP = 0.145, 0.071, 0.06, 0.26  # inches


@styled()
def plot_tree(tree: Any, pruned: bool = True, max_depth: int | None = None) -> Figure:
    """Draw a tree. Each box has the rule that leads to it, its estimate (standard error) and its rows.

    Parameters
    ----------
    tree : fitted tree or DataFrame
        A fitted `MomentTree`, or the table of its ``nodes()``.
    pruned : bool
        If False, the nodes that honest pruning removed are drawn too, with dashes.
    max_depth : int, optional
        The deepest level to draw. By default, the deepest that gives at most 64 leaves.
    """
    table = tree if isinstance(tree, pd.DataFrame) else tree.nodes(pruned=pruned)
    if not {"node", "parent", "depth", "condition", "removed"} <= set(table.columns):
        raise InputError("A tree is drawn from a fitted MomentTree, or from the table of its nodes().")
    table = table[~table["removed"]] if pruned else table
    whole = table.drop_duplicates("node").set_index("node")
    if max_depth is None:
        sizes = whole["depth"].value_counts().sort_index().cumsum()
        max_depth = int(sizes.index[sizes < 2 * MAX_LEAVES][-1])
    check_integer("max_depth", max_depth, 0)
    nodes = whole[whole["depth"] <= max_depth]
    cut = set(whole["parent"][whole["depth"] == max_depth + 1])
    lines = {node: _lines(rows, node in cut) for node, rows in table.groupby("node") if node in nodes.index}
    children = {parent: list(rows.index) for parent, rows in nodes.groupby("parent")}

    heights = {node: _LINE * (len(rule) + len(facts)) + 2 * _PAD for node, (rule, facts) in lines.items()}
    longest = pd.Series({node: max(map(len, rule + facts)) for node, (rule, facts) in lines.items()})
    widths = longest.groupby(nodes["depth"]).max() * _CHARACTER + 2 * _PAD
    lefts = (widths + _GAP).cumsum() - widths - _GAP
    middles, bottom = _stack(list(nodes.index), children, max(heights.values()) + _PAD)

    caption = "Estimate (standard error)" + ("; dashed: removed by pruning" if nodes["removed"].any() else "")
    width, height = max(lefts.iloc[-1] + widths.iloc[-1], len(caption) * 0.06) + 0.2, bottom + 0.4
    figure = StyledFigure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.1, width - 0.1), ylim=(height - 0.1, -0.1))
    axes.set_axis_off()
    axes.text(0, bottom + 0.12, caption, color=GREY, size=_FONT - 0.5, va="center")
    fills = _fills(table, nodes, children)
    for node, row in nodes.iterrows():
        left, middle, (rule, facts) = lefts[row["depth"]], middles[node], lines[node]
        stroke: dict[str, Any] = {"linewidth": 0.9, "linestyle": "--" if row["removed"] else "-"}
        edge, top = VERMILION if row["removed"] else GREY, middle - heights[node] / 2
        if row["parent"] >= 0:
            source = middles[row["parent"]]
            path = [left - _GAP, left - _GAP / 2, left - _GAP / 2, left], [source, source, middle, middle]
            axes.plot(*path, color=edge, zorder=1 if row["removed"] else 2, **stroke)
        shape = (left, top), widths[row["depth"]], heights[node], "round,pad=0,rounding_size=0.04"
        axes.add_patch(FancyBboxPatch(*shape, facecolor=fills.get(node, "white"), edgecolor=edge, **stroke))
        for position, line in enumerate(rule + facts):
            place = left + _PAD, top + _PAD + (position + 0.78) * _LINE
            weight = "bold" if position < len(rule) else "normal"
            axes.text(*place, line, size=_FONT, weight=weight, color=GREY if row["removed"] else INK)
    return figure


def _lines(rows: pd.DataFrame, cut: bool) -> tuple[list[str], list[str]]:
    """A box's lines: its rule, and then its estimates and size."""
    first = rows.iloc[0]
    condition = visible(first["condition"]) if first["parent"] >= 0 else "All rows"
    rule = textwrap.wrap(condition, _CHARACTERS, max_lines=4, placeholder=" …")
    facts = []
    for term, estimate, se in rows[["term", "estimate", "se"]].head(_MAX_TERMS).itertuples(index=False):
        text = format_value(estimate, digits=3) or "no estimate"
        text += f" ({format_value(se, digits=2)})" if np.isfinite(se) else ""
        facts.append(text if len(rows) == 1 else f"{visible(term)[:_CHARACTERS]}: {text}")
    if len(rows) > _MAX_TERMS:
        facts.append(f"and {len(rows) - _MAX_TERMS} more terms")
    return rule, [*facts, f"n = {int(first['n']):,}" + (", splits further" if cut else "")]


def _stack(nodes: list[int], children: dict[Any, list[int]], pitch: float) -> tuple[dict[Any, float], float]:
    """Each node's height on the page: leaves one below another, a parent level with its children's middle."""
    leaves, pending = [], [nodes[0]]
    while pending:
        node = pending.pop()
        if node in children:
            pending.extend(reversed(children[node]))
        else:
            leaves.append(node)
    middles = {leaf: (position + 0.5) * pitch for position, leaf in enumerate(leaves)}
    for node in reversed(nodes):  # parents come first in the table
        if node in children:
            middles[node] = float(np.mean([middles[child] for child in children[node]]))
    return middles, len(leaves) * pitch


def _fills(table: pd.DataFrame, nodes: pd.DataFrame, children: dict[Any, list[int]]) -> dict[Any, Any]:
    """Leaves of a one-term tree are tinted by their estimate: blue above zero, red below."""
    kept = nodes[~nodes["removed"]]
    leaves = kept["estimate"][
        [not set(children.get(node, ())) & set(kept.index) for node in kept.index]
    ].dropna()
    if table["term"].nunique() > 1 or not leaves.any():
        return {}
    return {
        node: colormaps[DIVERGING](0.5 + 0.22 * value)
        for node, value in (leaves / leaves.abs().max()).items()
    }
