"""Whether a column that is adjusted for is learnt or absorbed: one rule, for forests and DML.

A learner cannot learn a level whose rows are all held out together, as a unit's are when the fit is clustered
by unit, nor many levels of a few rows each. Those are absorbed, however they are typed or named.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.errors import listing
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, is_categorical, refuse_stray_words
from momentforest.data.design import ENOUGH_BLOCKS, SMALL_BLOCK, TINY_BLOCK, Design, nested, share_between

#: The share of rows with an unseen level from which a control is absorbed. The bias is about this share of
#: the confounding, so 2% is under a standard error up to a few thousand rows. One such level alone widens
#: the standard error as much as it moves the estimate, so it counts only from the second share on.
UNSEEN, UNSEEN_IN_ONE_LEVEL = 0.02, 0.15
CONFINED = 0.8  # a fold with more than this share of a level's rows leaves too few to learn it from
GLANCE = 500  # rows that rule out most numeric columns, which spares coding them


class Factor(NamedTuple):
    columns: tuple[str, ...]  # one control, or the indicators of several levels
    codes: Ints
    unseen: float  # the expected share of rows whose level their training folds cannot teach
    is_number: bool = False

    @property
    def name(self) -> str:
        return self.columns[0] if len(self.columns) == 1 else listing(self.columns, 2)

    def finding(self, role: str) -> str:
        """Why it is not learnt, for a column that is called `role`."""
        subject = f"{role.capitalize()} {self.name!r}"
        if self.is_number:
            return f"{subject} identifies the clusters, which a number cannot adjust for."
        if len(self.columns) > 1:
            subject = f"The factor coded by the {role}s {self.name}"
        return f"{subject} has levels with too few rows outside their own cluster or fold to be learned."


def level_codes(column: pd.Series) -> Ints:
    """Codes from 0, a gap being a level of its own."""
    codes = factorize(column)[0]
    return codes - codes.min()


def unlearnable(
    frame: pd.DataFrame,
    names: Sequence[str],
    categorical: Sequence[str],
    design: Design,
    n_folds: int = 5,
    splits: Sequence[Ints] | None = None,
    assigned: Sequence[Floats] = (),
    outcomes: Sequence[Floats] = (),
) -> list[Factor]:
    """The factors among these columns that must be absorbed. The finest is first, as it may cover others.

    `assigned` are the treatments and instruments.
    """
    found, indicators = [], {}
    grouped = design.groups is not None or splits is not None
    for name in names:
        column = frame[name]
        is_label = name in categorical or is_categorical(column)
        if not is_label and not (grouped and _may_be_labels(column, design)):
            continue
        codes = level_codes(column)
        sizes, chances = np.bincount(codes), _chance_unseen(codes, design.units, n_folds, splits)
        unseen = float(sizes @ chances / len(codes))
        if len(sizes) == 2 and unseen < 0.5:
            if chances[sizes.argmin()] > 0.5:
                indicators[name] = codes == sizes.argmin()
        elif not is_label:
            if _identifies_clusters(column, codes, design):
                found.append(Factor((name,), codes, unseen, is_number=True))
        elif (small := _too_small(codes, assigned, outcomes, design)) or _matters(unseen, chances.sum()):
            if name not in categorical:
                refuse_stray_words(name, factorize(column)[1], "categorical")
            if np.mean(sizes[codes] == 1) < 0.5:  # else an identifier of rows, which encoding refuses
                found.append(Factor((name,), codes, 1.0 if small else unseen))
    if indicators:
        flags = np.column_stack(list(indicators.values()))
        if _matters(float(flags.any(axis=1).mean()), len(indicators)):
            codes = np.unique(np.packbits(flags, axis=1), axis=0, return_inverse=True)[1].ravel()
            found.append(Factor(tuple(indicators), codes, 1.0))
    return sorted(found, key=lambda each: -int(each.codes.max()))


def _matters(unseen: float, n_levels: float) -> bool:
    return unseen > (UNSEEN if n_levels >= 2 else UNSEEN_IN_ONE_LEVEL)


def _too_small(codes: Ints, assigned: Sequence[Floats], outcomes: Sequence[Floats], design: Design) -> bool:
    """Many levels that are seen, but in so few rows that any learner would shrink their effects.

    Shrinking levels of m rows leaves a bias of order 1 / m against an error of 1 / √n, if they confound.
    """
    sizes = np.bincount(codes)

    def mostly(most: float) -> bool:
        return bool((sizes <= most).sum() >= ENOUGH_BLOCKS and 2 * sizes[sizes <= most].sum() > len(codes))

    return mostly(TINY_BLOCK) or (
        mostly(max(SMALL_BLOCK, len(codes) ** 0.5)) and may_confound(codes, assigned, outcomes, design)
    )


def may_confound(codes: Ints, assigned: Sequence[Floats], outcomes: Sequence[Floats], design: Design) -> bool:
    """Whether the levels differ in what was assigned beyond chance, or in step with their outcomes.

    Blocks that treat fixed but different shares may differ no more than independent draws would.
    """
    differ = any(tail_between(each, codes) < 0.001 for each in assigned)
    return differ or in_step(codes, assigned, outcomes) or weights_follow_arms(codes, assigned, design)


def weights_follow_arms(codes: Ints, assigned: Sequence[Floats], design: Design) -> bool:
    """Whether, within levels, the arm mostly decides a row's sampling weight, as when arms are sampled apart.

    The weights then move the levels' shares of the arms, and are no trait that a row would have in any arm.
    """
    if not len(assigned) or np.ptp(design.weights) == 0:
        return False
    arms, rows = (
        np.unique(np.column_stack(assigned), axis=0, return_inverse=True)[1].ravel(),
        np.arange(len(codes)),
    )
    if design.clusters is not None and nested(design.clusters, arms):
        rows = np.unique(design.clusters * (codes.max() + 1) + codes, return_index=True)[1]
    levels, weights = np.unique(codes[rows], return_inverse=True)[1], design.weights[rows]
    means = (np.bincount(levels, weights) / np.bincount(levels))[levels]
    within = (weights - means).round(9)

    def decides(kinds: Floats | Ints) -> bool:
        cells = np.unique(np.column_stack([arms[rows], kinds]), axis=0, return_inverse=True)[1].ravel()
        return share_between(within, cells) > 0.5 and tail_between(within, cells) < 0.001

    # Pairs leave nothing to compare, unless those of one mean weight share their cells.
    return decides(levels) or decides(means.round(9))


def in_step(codes: Ints, assigned: Sequence[Floats], outcomes: Sequence[Floats]) -> bool:
    """Mundlak's test: whether what the slopes within levels leave of their outcomes goes with their means."""
    if not len(assigned) or not len(outcomes):
        return False
    from scipy.special import ndtri

    columns, sizes, k = np.column_stack([*assigned, *outcomes]), np.bincount(codes), len(assigned)
    columns = (columns - columns.mean(axis=0)) / np.where(np.ptp(columns, axis=0), columns.std(axis=0), 1.0)
    means = np.column_stack([np.bincount(codes, each) / sizes for each in columns.T])
    within = columns - means[codes]
    left = means[:, k:] - means[:, :k] @ np.linalg.lstsq(within[:, :k], within[:, k:], rcond=1e-9)[0]
    parts = (sizes[:, None, None] * means[:, :k, None] * left[:, None]).reshape(len(sizes), -1)
    critical = -ndtri(0.005 / parts.shape[1])
    return bool((np.abs(parts.sum(axis=0)) > critical * np.linalg.norm(parts, axis=0) + 1e-6).any())


def _chance_unseen(codes: Ints, units: Ints, n_folds: int, splits: Sequence[Ints] | None) -> Floats:
    """For each level, the chance that a row's fold holds nearly all of the level."""
    sizes = np.bincount(codes)
    levels, counts = _cells(codes, units)
    # m equal units fall in one fold with chance K^(1 − m). Unequal ones count as their effective number.
    chances = float(n_folds) ** (1 - sizes**2 / np.bincount(levels, counts**2))
    for folds in splits or ():
        levels, counts = _cells(codes, folds)
        chances = np.maximum(
            chances, np.bincount(levels, counts * (counts > CONFINED * sizes[levels])) / sizes
        )
    return chances


def _cells(codes: Ints, groups: Ints) -> tuple[Ints, Floats]:
    """The level and the number of rows of each combination of level and group that occurs."""
    width = int(groups.max()) + 1
    cells, counts = np.unique(codes.astype(np.int64) * width + groups, return_counts=True)
    return cells // width, counts.astype(np.float64)


def _dimensions(design: Design) -> list[Ints]:
    return [codes for codes in (design.clusters, design.crossing) if codes is not None]


def _may_be_labels(column: pd.Series, design: Design) -> bool:
    """Whether the first rows allow a numeric column to be an indicator, or constant within clusters."""
    codes = pd.factorize(column.iloc[:GLANCE])[0]
    return codes.max() < 2 or any(nested(clusters[:GLANCE], codes) for clusters in _dimensions(design))


def _identifies_clusters(column: pd.Series, codes: Ints, design: Design) -> bool:
    """A trait may differ in every cluster too, but it neither sorts as their labels do nor counts them."""
    n_levels = int(codes.max()) + 1
    counts_up = (
        column.dtype.kind in "iuf" and (column % 1 == 0).all() and column.max() - column.min() < 2 * n_levels
    )
    return any(
        np.array_equal(codes, clusters) or (counts_up and nested(codes, clusters) and nested(clusters, codes))
        for clusters in _dimensions(design)
    )


def tail_between(values: Floats, codes: Ints) -> float:
    """The chance that levels with nothing to tell them apart would have means this different."""
    from scipy.special import fdtrc

    codes = np.unique(codes, return_inverse=True)[1]
    means, n_levels = (np.bincount(codes, values) / np.bincount(codes))[codes], int(codes.max()) + 1
    if not 1 < n_levels < len(values) or np.ptp(values) == 0:
        return 1.0
    between, within = means.var() / (n_levels - 1), (values - means).var() / (len(values) - n_levels)
    return float(fdtrc(n_levels - 1, len(values) - n_levels, between / within)) if within else 0.0
