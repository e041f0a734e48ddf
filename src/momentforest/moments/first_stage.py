"""How strongly instruments move a treatment, and one instrument in place of many."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.core.cautions import Caution
from momentforest.core.errors import InputError
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import MAX_ARMS, factorize, is_categorical, refuse_stray_words
from momentforest.data.design import Design
from momentforest.inference._leverage import orthonormal
from momentforest.inference.scores import run_bounds, slices
from momentforest.inference.variance import sandwich
from momentforest.moments.algebra import sums_by
from momentforest.moments.estimate import WEAK_F

MAX_INDICATORS = 50_000_000  # rows × labels: 400 MB for each copy
WHOLE = 0.97  # of the labels' rows in one cluster each, from which the clusters hold them whole
_HELD = Caution(
    "weak_instrument",
    "Each label of the instrument lies in one cluster, so a cluster's shocks pass for the label's "
    "effect: a useless instrument would look strong. If cases share shocks, cluster "
    "by what was assigned to the labels, such as days or shifts.",
)


def strength(treatment: Floats, instruments: Floats, given: Floats, weights: Floats, design: Design) -> float:
    """The effective F of Montiel Olea and Pflueger (2013), which for one instrument is the robust F.

    Both are net of `given`. A Wald statistic would invert the slopes' covariance, and is large for pure noise
    if clusters are few or labels rare.
    """
    from scipy.special import fdtri

    root = np.sqrt(weights / weights.sum())
    basis, treatment = orthonormal(instruments * root[:, None]), treatment * root
    slopes = treatment @ basis
    noise = treatment - basis @ slopes
    if np.abs(noise).max() < 1e-10 * np.abs(treatment).max():
        return np.inf
    plain, k = float(slopes @ slopes / np.trace(sandwich(basis * noise[:, None], design))), len(slopes)
    if k == 1:
        return plain
    seen = max(1 - _fitted_away(basis, orthonormal(given * root[:, None]), design) / k, 0.0)
    # With hardly any degrees of freedom, noise would pass for strong more than one time in twenty.
    return plain * seen / max(fdtri(k, max(seen * design.n_independent, 0.1), 0.95) / WEAK_F, 1)


def _fitted_away(basis: Floats, given: Floats, design: Design) -> float:
    """How much of the slopes' variance, which sums to their number, the residuals cannot show."""
    spanned = np.hstack([basis, given])
    if design.groups is None:
        return float((basis**2).sum(axis=1) @ ((spanned**2).sum(axis=1) / design.copies))
    return _in_own_cluster(basis, spanned, design.groups)


def _in_own_cluster(basis: Floats, spanned: Floats, codes: Ints) -> float:
    order = np.argsort(codes, kind="stable")
    clusters = (order[part] for part in slices(run_bounds(codes[order])))
    return float(sum(((basis[rows].T @ spanned[rows]) ** 2).sum() for rows in clusters))


def weak_notes(
    what: str, found: float, n_instruments: int, jackknife: bool, remedy: str, least: float = 0.0
) -> tuple[Caution, ...]:
    """A caution, unless the F is large enough for so many instruments.

    With k of them, two-stage least squares is biased by ρ (k − 2) / √(k F) standard errors, which should
    stay below a half at ρ = 0.7. The jackknife has no such bias, but the F of a useless jackknifed
    instrument is twice a χ², as the noise of each pair of units enters it twice. Below 2k, an F that passes
    by chance selects the samples that err toward least squares.
    """
    k = n_instruments
    needed = max(WEAK_F, least, 2 * max(WEAK_F, k) if jackknife else round(2 * (k - 2) ** 2 / k))
    note = (
        f"Weak instrument: the first-stage F {what}is {found:.2f}, below {needed:g}. Estimates may be biased "
        f"and intervals too narrow.{remedy}"
    )
    return (Caution("weak_instrument", note),) * (not found >= needed)


def are_many(n_instruments: int) -> bool:
    """Whether they call for the jackknife. Some may then be redundant, as examiners are within courts."""
    return n_instruments >= MAX_ARMS


def has_many_labels(column: pd.Series) -> bool:
    return is_categorical(column) and are_many(column.nunique() - 1)


def indicators(column: pd.Series) -> tuple[Floats, tuple[str, ...]]:
    """Of each label but the first, and their names."""
    name, (codes, levels) = str(column.name), factorize(column)
    refuse_stray_words(name, levels)
    if len(levels) > len(codes) // 2 or len(levels) * len(codes) > MAX_INDICATORS:
        raise InputError(
            f"The instrument {name!r} has {len(levels):,} labels in {len(codes):,} rows. The limit is one "
            f"for every two rows, and {MAX_INDICATORS:,} rows × labels; merge or leave out its rare labels."
        )
    terms = tuple(f"{name}[{level}]" for level in levels[1:])
    return 1.0 * (codes[:, None] == np.arange(1, len(levels))), terms


def _hold_labels(clusters: Ints, instruments: Floats) -> bool:
    basis = orthonormal(instruments)
    return bool(_in_own_cluster(basis, basis, clusters) >= WHOLE * basis.shape[1])


class Jackknifed(NamedTuple):
    instruments: Floats  # one for each treatment
    excess: float  # for the `Design`
    notes: tuple[Caution, ...]


def jackknifed(
    outcome: Floats, treatments: Floats, instruments: Floats, raw: Floats, weights: Floats, design: Design
) -> Jackknifed:
    """Each row's fitted treatments, less what its own row or clusters put into them.

    All are net of the controls, as in Ackerberg and Devereux (2009). Clusters that hold whole labels of the
    `raw` instruments, as when errors are clustered by examiner, cannot be left out, and only the row is.
    """
    dimensions = [codes for codes in (design.groups, design.crossing) if codes is not None]
    apart = [codes for codes in dimensions if not _hold_labels(codes, raw)]
    root, sizes = np.sqrt(weights)[:, None], np.abs(instruments).max(axis=0)
    basis = orthonormal(instruments[:, sizes > 1e-9 * sizes.max()] * root)
    columns = np.column_stack([outcome, treatments]) * root
    fitted = np.column_stack([_from_others(column, basis, apart, design) for column in columns.T])
    if len(apart) < len(dimensions):  # the clusters then hold every pair of rows that share noise
        return Jackknifed(fitted[:, 1:] / root, 1.0, (_HELD,))
    return Jackknifed(fitted[:, 1:] / root, _excess(columns, fitted, design), ())


def _from_others(column: Floats, basis: Floats, apart: list[Ints], design: Design) -> Floats:
    parts = basis * column[:, None]
    own = sum(sums_by(codes, parts)[codes] for codes in apart) if apart else parts / design.copies[:, None]
    if len(apart) == 2:
        cells = np.unique(apart[1] * design.n_units + apart[0], return_inverse=True)[1]
        own -= sums_by(cells, parts)[cells]
    return np.einsum("ik,ik->i", basis, parts.sum(axis=0) - own)


def _excess(columns: Floats, fitted: Floats, design: Design) -> float:
    """The estimate's variance over the one that takes the instrument as given. The outcome is column 0.

    The error is a sum over pairs of units, Σ d_g' P_gh e_h. A unit enters by its own error, which is all
    that a sandwich sees, and by its treatment's noise in the others' instruments. Adding the second counts
    each pair from both ends, which errs on the wide side. That is wanted: nearly all misses fall on the side
    of least squares, and in the samples whose F is high.
    """
    treatments, instruments = columns[:, 1:], fitted[:, 1:]
    bread = np.linalg.pinv(instruments.T @ treatments)
    to_errors = np.append(1.0, -bread @ instruments.T @ columns[:, 0])[:, None]
    own, lent = instruments * (columns @ to_errors), (treatments - instruments) * (fitted @ to_errors)
    seen, whole = (np.diag(sandwich(each @ bread.T, design)) for each in (own, own + lent))
    return float(np.divide(whole, seen, out=np.ones(len(seen)), where=seen > 0).max(initial=1.0))
