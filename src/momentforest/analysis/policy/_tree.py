"""A policy tree for rewards that the user supplies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from momentforest.analysis.policy._costs import arm_costs
from momentforest.analysis.policy._growing import Grown, Settings, grow
from momentforest.analysis.rule_text import describe_nodes
from momentforest.core.display import Printable, summarize
from momentforest.core.errors import InputError, as_names, listing
from momentforest.core.types import Bools, Floats
from momentforest.data.columns import MAX_ARMS, plain, quantity, require_columns
from momentforest.data.encoding import Encoding, learn_encoding
from momentforest.data.row_table import RowTable, WholeTable
from momentforest.data.tables import as_column, as_frame
from momentforest.storage.saving import Saveable
from momentforest.trees.policy import MAX_SUBSET_LEVELS


@dataclass(frozen=True, eq=False)
class PolicyTree(Saveable, Printable):
    """A short rule that gives each row an arm.

    Attributes
    ----------
    depth : int
        The most splits on the way to a leaf that the search allowed.
    budget : float or None
        The greatest share of the rows that could get another arm than the first.
    min_leaf : int
        The fewest rows that a leaf could have.
    notes : tuple of str
    """

    depth: int
    budget: float | None
    min_leaf: int
    notes: tuple[str, ...]
    _arms: pd.DataFrame  # one column, which keeps the arms' own type and name
    _encoding: Encoding
    _grown: Grown
    _has_gaps: Bools  # (columns,)
    _sizes: Floats  # (2, nodes): the rows in each leaf, and their share of the weight

    @property
    def arms(self) -> tuple[Any, ...]:
        """The arms, with the one that a budget does not limit first."""
        return tuple(self._arms.iloc[:, 0].tolist())

    def predict(self, new: pd.DataFrame) -> pd.Series:
        """Each row's arm, with `new`'s index."""
        new = as_frame(new).rename(columns=str)
        return self._arms.iloc[self._grown.assign(self._encoding.encode(new)), 0].set_axis(new.index)

    def nodes(self) -> pd.DataFrame:
        """Every node, parents first, with the `condition` that leads to it and its whole `rule`.

        A leaf has its arm in words, as `action`, and by its place in `arms`; other nodes have -1.
        """
        splits, sizes = self._grown.splits, self._sizes.copy()
        parents, depths = np.full(len(splits.column), -1), np.zeros(len(splits.column), np.int64)
        children = {
            node: node + splits.to_left[node] + np.arange(2) for node in np.flatnonzero(splits.to_left)
        }
        for node, pair in children.items():
            parents[pair], depths[pair] = node, depths[node] + 1
        for node, pair in reversed(children.items()):
            sizes[:, node] = sizes[:, pair].sum(axis=1)
        conditions, rules = describe_nodes(splits, self._encoding, self._has_gaps)
        numbers, name = self._grown.arms, self._arms.columns[0]
        actions = [f"{name} = {plain(self.arms[number])!r}" if number >= 0 else "" for number in numbers]
        table = pd.DataFrame({"parent": parents, "depth": depths, "condition": conditions, "rule": rules})
        table = table.assign(action=actions, arm_number=numbers, n=sizes[0].astype(np.int64), share=sizes[1])
        return table.rename_axis("node").reset_index()

    def rules(self) -> pd.DataFrame:
        """A line for each leaf: its `rule`, its `arm`, its rows `n`, and their weighted `share`."""
        to_left, leaves = self._grown.splits.to_left, [0]
        for _ in range(self.depth):
            pairs = (
                [node + to_left[node], node + to_left[node] + 1] if to_left[node] else [node]
                for node in leaves
            )
            leaves = [node for pair in pairs for node in pair]
        table = self.nodes().loc[leaves, ["rule", "n", "share"]].reset_index(drop=True)
        table.insert(1, "arm", self._arms.iloc[self._grown.arms[leaves], 0].array)
        return table

    def plot(self) -> Any:
        """A matplotlib figure of the tree, with each leaf coloured by its arm."""
        from momentforest.reporting.policy_plot import plot_policy

        return plot_policy(self)

    def _facts(self) -> dict[str, str]:
        names = self._encoding.names
        columns = ", ".join(names) if len(names) <= 8 else f"{len(names)} columns"
        facts = {"Rows": f"{self._sizes[0].sum():,.0f}", "Chosen from": columns}
        if self.min_leaf > 1:
            facts["Leaves"] = f"at least {self.min_leaf:,} rows each"
        if self.budget is not None:
            used = self._sizes[1, self._grown.arms > 0].sum()
            facts["Treated"] = f"{used:.1%}, of a budget of {self.budget:.1%}"
        return facts

    def _shown(self) -> pd.DataFrame:
        rules = self.rules()
        return rules.assign(
            arm=[str(plain(arm)) for arm in rules["arm"]], share=rules["share"].map("{:.1%}".format)
        )

    def summary(self) -> str:
        """The rules, as text."""
        return summarize(
            f"Policy tree of depth at most {self.depth}", self._facts(), self._shown(), self.notes
        )


def tree_fields(
    encoding: Encoding, values: Floats, rewards: Floats, weights: Floats, arms: pd.Series, settings: Settings
) -> dict[str, Any]:
    """Search all the rows, and give what a `PolicyTree` holds."""
    grown, has_gaps = (
        grow(values, encoding.n_levels, rewards, weights, settings),
        np.isnan(values).any(axis=0),
    )
    leaves, n_nodes = grown.leaves(values), len(grown.arms)
    sizes = [np.bincount(leaves, each, n_nodes) for each in (np.ones(len(weights)), weights / weights.sum())]
    many = np.array(encoding.names)[encoding.n_levels + has_gaps > MAX_SUBSET_LEVELS].tolist()
    note = (
        f"With more than {MAX_SUBSET_LEVELS} levels in {listing(many)}, not every grouping of them was "
        "tried, so a slightly better tree may exist."
    )
    return {
        "depth": settings.depth,
        "budget": settings.budget,
        "min_leaf": settings.min_leaf,
        "notes": (note,) if many and (settings.depth > 1 or settings.budget is not None) else (),
        "_arms": arms.reset_index(drop=True).to_frame(),
        "_encoding": encoding,
        "_grown": grown,
        "_has_gaps": has_gaps,
        "_sizes": np.array(sizes),
    }


def encode_features(features: pd.DataFrame, categorical: Sequence[str]) -> tuple[Encoding, Floats]:
    if not features.shape[1]:
        raise InputError("A policy needs at least one column to tell the rows apart by.")
    return learn_encoding(features, list(features.columns), categorical)


def policy_tree(
    rewards: pd.DataFrame,
    features: pd.DataFrame,
    depth: int = 2,
    *,
    weights: Any = None,
    cost: Any = 0.0,
    budget: float | None = None,
    min_leaf: int = 1,
    categorical: Sequence[str] = (),
    n_jobs: int = -1,
) -> PolicyTree:
    """The tree on `features` that gives the rows the highest total reward.

    Parameters
    ----------
    rewards : DataFrame
        What each row would earn under each arm, in a column named for the arm.
    features : DataFrame
        The same rows' numbers, dates or labels, with or without gaps. Every column is used.
    depth : {1, 2, 3}
        The most splits on the way to a leaf. The search is exact at 1 and, without a budget, at 2.
    weights : Series or array, optional
        How much each row counts, in the total and against the budget.
    cost : float, str, Series, array or dict
        Taken off the reward of every arm but the first: a number, a column of `features`, or a value for
        each row. A dict has one of these for each arm.
    budget : float, optional
        The greatest share of the rows to give another arm than the first.
    min_leaf : int
        The fewest rows in a leaf, whatever their weights.
    categorical : list of str
        Columns of numbers to read as labels.
    n_jobs : int
        Threads; -1 uses every core. The tree is the same for any number.
    """
    categorical = as_names("categorical", categorical)
    both_indexed = isinstance(rewards, pd.DataFrame) and isinstance(features, pd.DataFrame)
    # A named index is neither an arm nor a feature.
    rewards, features = (
        each if isinstance(each, pd.DataFrame) else as_frame(each) for each in (rewards, features)
    )
    if len(rewards) != len(features) or not len(rewards):
        raise InputError(
            f"rewards and features need the same rows, and at least one; they have {len(rewards):,} and "
            f"{len(features):,}."
        )
    if both_indexed and not rewards.index.equals(features.index):
        raise InputError("rewards and features have different indexes; align them, or reset both.")
    settings = Settings(depth, budget, min_leaf, n_jobs).check(len(features))
    features = features.rename(columns=str)
    require_columns(features, categorical)
    encoding, values = encode_features(features, categorical)
    earned, counted = _reward_values(rewards), _weight_values(weights, features)
    arms = pd.Series(rewards.columns.to_flat_index(), name="arm")
    table = RowTable(features, np.arange(len(features)), len(features), WholeTable(features))
    earned = earned - arm_costs(cost, arms, table)
    return PolicyTree(**tree_fields(encoding, values, earned, counted, arms, settings))


def _reward_values(rewards: pd.DataFrame) -> Floats:
    if not 2 <= rewards.shape[1] <= MAX_ARMS:
        raise InputError(
            f"rewards needs a column for each of 2 to {MAX_ARMS} arms; it has {rewards.shape[1]}. For "
            "effects against no treatment, put a column of zeros first."
        )
    require_columns(rewards, rewards.columns)
    values = np.column_stack([quantity(column) for _, column in rewards.items()])
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"rewards has gaps in {listing(rewards.columns[gaps.any(axis=0)])}; drop those "
            f"{gaps.any(axis=1).sum():,} rows from both tables."
        )
    return values


def _weight_values(weights: Any, features: pd.DataFrame) -> Floats:
    if weights is None:
        return np.ones(len(features))
    weights = as_column(weights)
    if np.shape(weights) != (len(features),):
        raise InputError(f"weights needs one number for each of the {len(features):,} rows.")
    if isinstance(weights, pd.Series) and not weights.index.equals(features.index):
        raise InputError("weights is a Series whose index differs from the features'; align it first.")
    values = quantity(pd.Series(weights).rename("weights"))
    if not ((values >= 0).all() and values.any()):
        raise InputError("weights must have no gap and no negative number, and cannot all be 0.")
    return values / values.max()
