"""One honest tree, small enough to read."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.rule_text import shorten_thresholds
from momentforest.core.blas import one_blas_thread
from momentforest.core.errors import InputError, check_between, check_choice, warn
from momentforest.core.types import Ints, PerRow
from momentforest.data.encoding import Encoding
from momentforest.forest.engine.aggregate import combine, leaf_table
from momentforest.forest.engine.growing import Engine
from momentforest.forest.engine.options import PUBLISHED, Grid, with_grid
from momentforest.forest.prepare.baseline import centre
from momentforest.forest.prepare.cross_validation import choose_rules
from momentforest.forest.prepare.problem import Given, Prepared
from momentforest.forest.single_tree.fit import NodeEstimates, TreeFit
from momentforest.forest.structure import Growable, Structure
from momentforest.moments.equations import Equations, LinearEquations
from momentforest.moments.estimate import Estimate
from momentforest.moments.model import Model
from momentforest.moments.pooled import PooledFit, weighting_note
from momentforest.moments.solve import Unidentified, for_mean_effect, solve, solve_groups
from momentforest.trees.arrays import LEAF, SAME_NUMBER, Trees
from momentforest.trees.prune import cut, split_strengths
from momentforest.trees.route import members
from momentforest.trees.sampling import half_rows

_SINGLE: dict[str, Any] = {"n_trees": 1, "sample_share": 1.0, "sampling": "subsample", "aggregate": "mean"}
_PUBLISHED = replace(PUBLISHED, **_SINGLE)
_DEFAULT = replace(_PUBLISHED, min_leaf=10, min_share=0.02, min_gain=0.0, criterion="target", studentize=True)
_FOREST_ONLY = (*_SINGLE, "center", "trend", "products", "smooth", "keep_sibling")
FEW_EVENTS = 5  # the usual least count for a normal approximation to a share
_CUTS = 20  # a continuous column offers about as many chances of a false split as this many separate tests


@dataclass(frozen=True, init=False, repr=False)
class MomentTree(Growable[TreeFit]):
    """One honest tree: it grows on half the rows, and the model is solved in each leaf on the other half.

    Nothing is centred, so the model itself must hold within a leaf: give it the `controls` it needs.

    Parameters
    ----------
    model, by, categorical, seed, n_jobs
        As for `MomentForest`.
    significance : float or None, default 0.05
        About the chance that a node without heterogeneity is split. None keeps every split.
    standard_errors : bool, default True
        False skips them, which is much quicker in simulations.
    **options
        `min_leaf` (10), `min_share` (0.02), `min_gain`, `max_depth`, `max_features`, `structure_share`,
        `criterion`, `studentize` and `honest`, as for `MomentForest`. `tune=True`, or a dict of
        candidates, cross-validates the first three in place of the test of significance.
    """

    significance: float | None
    standard_errors: bool

    def __init__(
        self,
        model: Model,
        by: str | Iterable[str],
        categorical: str | Iterable[str] = (),
        *,
        seed: int = 0,
        n_jobs: int = -1,
        significance: float | None = 0.05,
        standard_errors: bool = True,
        **options: Any,
    ) -> None:
        for name in _FOREST_ONLY:
            if name in options:
                raise InputError(f"{name} is an option of MomentForest; a single tree does not take it.")
        if significance is not None:
            check_between("significance", significance, 0, 1)
        check_choice("standard_errors", standard_errors, (True, False))
        self._settle(model, by, categorical, seed, n_jobs, _DEFAULT.updated(with_grid(options)))
        object.__setattr__(
            self, "significance", None if isinstance(self.options.tune, Grid) else significance
        )
        object.__setattr__(self, "standard_errors", standard_errors)

    @classmethod
    def published(
        cls, model: Model, by: str | Iterable[str], categorical: str | Iterable[str] = (), **options: Any
    ) -> "MomentTree":
        """The paper's tree: it splits on the whole fit, until `min_leaf`, `min_share` or `min_gain` binds."""
        names = ("min_leaf", "min_share", "min_gain", "criterion", "studentize")
        preset: dict[str, Any] = {name: getattr(_PUBLISHED, name) for name in names} | {"significance": None}
        return cls(model, by, categorical, **(preset | options))

    @one_blas_thread
    def fit(
        self, data: pd.DataFrame, weights: PerRow = None, cluster: PerRow = None, frequency: PerRow = None
    ) -> TreeFit:
        """Grow and estimate. The arguments are as for `MomentForest.fit`."""
        return self._fit(data, weights, cluster, frequency)

    @one_blas_thread
    def grow(
        self, data: pd.DataFrame, weights: PerRow = None, cluster: PerRow = None, frequency: PerRow = None
    ) -> Structure[TreeFit]:
        """Algorithm 1 on the structure half; the result's `estimate` finishes the fit."""
        return self._grow(data, Given(weights, cluster, frequency), None)

    def _grow_trees(self, prepared: Prepared, indices: range) -> Trees:
        return grow_tree(prepared.engine, self.significance)

    def _estimate(self, prepared: Prepared, grown: Trees | None, tuning: pd.DataFrame | None) -> TreeFit:
        prepared = choose_rules(centre(prepared), tuning)
        engine, equations = prepared.engine, for_mean_effect(prepared.equations)
        grown = grow_tree(engine, self.significance) if grown is None else grown
        linear, pooled = isinstance(equations, LinearEquations), prepared.pooled
        shared = isinstance(equations, LinearEquations) and equations.controls is not None
        start = None if linear else solve(equations, covariance=False).parameters

        def solve_node(rows: Ints) -> Estimate:
            estimate = solve(equations, rows, start=start, covariance=self.standard_errors)
            if estimate.first_stage_f < (1 - SAME_NUMBER) * getattr(equations, "min_first_stage_f", 0.0):
                raise Unidentified("the first stage is weak")
            return estimate

        nodes, inside = estimate_nodes(
            engine, grown, solve_node if self.standard_errors or shared or not linear else None
        )
        if shared:
            _share_controls(equations, grown, nodes, inside)
            notes = [note for note in pooled.notes if note not in weighting_note(equations)]
            pooled = replace(pooled, notes=(*notes, *weighting_note(equations, leaves=True)))
        fit = tree_result(self, engine, pooled, prepared.encoding, prepared.tuning, grown, nodes)
        if self.standard_errors and (
            n_thin := _with_few_events(equations, [inside[leaf] for leaf in fit._leaves])
        ):
            warn(
                f"In {n_thin} of the leaves an arm has fewer than {FEW_EVENTS} rows with the rarer value "
                "of the outcome, so their intervals are too short; raise `min_leaf`."
            )
        return fit


def _with_few_events(equations: Equations, leaves: list[Ints]) -> int:
    """How many leaves see a binary outcome's rarer value too seldom for a normal interval."""
    if not isinstance(equations, LinearEquations):
        return 0
    arms = np.zeros(len(equations.weights), np.int64) if equations.arms is None else equations.arms
    thin = np.zeros(len(leaves), bool)
    for column in equations.outcomes.T:
        if len(values := np.unique(column)) == 2:
            cells = 2 * arms + (column == values[1])
            thin |= [
                np.bincount(cells[rows], minlength=2 * arms.max() + 2).min() < FEW_EVENTS for rows in leaves
            ]
    return int(thin.sum())


def grow_tree(engine: Engine, significance: float | None) -> Trees:
    tree = engine.grow(range(1))
    if significance is not None:
        tree, _ = cut(tree, split_strengths(tree, np.array([_critical_gain(engine, significance)])) > 0)
    return shorten_thresholds(tree, engine.space.values)


def _critical_gain(engine: Engine, significance: float) -> float:
    """A Bonferroni bound on a node's best gain when nothing varies, widened by weights and clusters."""
    from scipy.special import chdtri

    space, layout, scores = engine.space, engine.rows.scale.layout, engine.rows.scores()
    n_tests = sum(min(len(np.unique(column)) - 1, _CUTS) for column in space.values.T)
    free = layout.n_targets + (layout.n_exogenous + layout.n_nuisances) * (engine.options.criterion == "fit")
    values = scores.value.reshape(len(space), -1)
    plain, weights = (values**2).mean(axis=0), engine.rows.weights
    dependence = (space.variance(values)[plain > 0] / plain[plain > 0]).max(initial=1.0)
    unequal = 1.0 if layout.efficient or engine.separation else (weights**2).mean() / weights.mean() ** 2
    return float(chdtri(free * layout.n_outcomes, significance / max(n_tests, 1)) * dependence * unequal)


def estimate_nodes(
    engine: Engine, grown: Trees, solve_node: Callable[[Ints], Estimate] | None
) -> tuple[NodeEstimates, list[Ints]]:
    """Every node that honest pruning reaches, by the kernel alone or solved exactly, and its rows."""
    values, valid = engine.node_values(grown)
    scale, rows = engine.rows.scale, half_rows(engine.sampling, 0, engine.estimation_half)
    inside = [rows[part] for part in members(grown, engine.space.values[rows])]
    theta = scale.offset + scale.factor * combine(
        "mean", leaf_table("mean", values, scale.layout), scale.layout
    )
    nodes = NodeEstimates.of(np.array([len(part) for part in inside]), theta, valid)
    if solve_node is None:
        return nodes, inside
    reached = [0]
    for node in reached:
        pair = [node + grown.to_left[node], node + grown.to_left[node] + 1] if grown.to_left[node] else []
        for each in pair if node else [0, *pair]:
            try:
                nodes.record(each, solve_node(inside[each]) if valid[each] else None)
            except Unidentified:
                nodes.record(each, None)
        if nodes.valid[[node, *pair]].all():
            reached.extend(pair)
    return nodes, inside


def _share_controls(equations: Equations, grown: Trees, nodes: NodeEstimates, inside: list[Ints]) -> None:
    """Re-estimate the leaves in one regression, in which the controls have common coefficients."""
    assert isinstance(equations, LinearEquations)
    while nodes.valid[0]:
        pruned, old = nodes.prune(grown)
        leaves = old[pruned.column == LEAF]
        groups = np.repeat(np.arange(len(leaves)), nodes.n[leaves])
        estimates = solve_groups(equations, np.concatenate([inside[leaf] for leaf in leaves]), groups)
        for leaf, estimate in zip(leaves, estimates, strict=True):
            nodes.record(leaf, estimate, tests=False)
        if nodes.valid[leaves].all():
            return


def tree_result(
    tree: MomentTree,
    engine: Engine,
    pooled: PooledFit,
    encoding: Encoding,
    tuning: pd.DataFrame | None,
    grown: Trees,
    nodes: NodeEstimates,
) -> TreeFit:
    if not nodes.valid[0]:
        raise InputError(
            f"The {nodes.n[0]} estimation rows give no valid estimate even without a split: an arm is empty, "
            "the first stage is weak, or the regressors are collinear there. Use the pooled `model.fit`, "
            "or lower `structure_share`."
        )
    has_gaps = np.isnan(engine.space.values).sum(axis=0) > 0
    fit = TreeFit(tree, engine.options, pooled, tuning, encoding, has_gaps, grown, nodes)
    if tree.standard_errors and (n_unknown := np.isnan(nodes.covariance[fit._leaves]).any(axis=(1, 2)).sum()):
        warn(f"{n_unknown} of the leaves rest on one row or cluster of an arm, and have no standard error.")
    return fit
