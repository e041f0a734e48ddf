"""The variance of an estimate under a design, and the degrees of freedom of its t interval.

Independent rows get White's standard error and one dimension of clusters gets CR2. Two dimensions get that
of Cameron, Gelbach and Miller (2011), with the factors of fixest. Where the standard error printed is not
the corrected one, the degrees of freedom are lowered until the 95% interval is as wide as its would be.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from momentforest.core.cautions import Caution
from momentforest.core.errors import listing
from momentforest.core.types import Floats, Ints
from momentforest.data.design import Design, nested
from momentforest.data.events import few_events_note, have_few_events
from momentforest.inference._arms import Arms
from momentforest.inference._leverage import (
    Restored,
    Units,
    effective_number,
    in_ratio,
    in_regression,
    in_system,
    orthonormal,
)

#: With this many equally informative rows a normal interval covers 93.5% or more, and is kept.
ENOUGH_ROWS = 30
#: Below these degrees of freedom the t approximation is itself rough (Tipton, 2015).
FEW_FREEDOM = 4
#: A term has no standard error if more of its variance than this cannot be seen. It would shorten an
#: interval by 1%.
UNSEEN = 0.02


@dataclass(frozen=True, eq=False)
class Variance:
    """An estimate's covariance. A term that rests on one row or cluster has NaN throughout."""

    covariance: Floats
    freedom: Floats  # (terms,) of the t interval; infinite for a normal one
    support: Floats  # (terms,) the degrees of freedom before any were given up to widen the interval

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @classmethod
    def unknown(cls, n_terms: int) -> "Variance":
        return cls(np.full((n_terms, n_terms), np.nan), *np.ones((2, n_terms)))

    def of(self, terms: slice) -> "Variance":
        return Variance(self.covariance[terms, terms], self.freedom[terms], self.support[terms])


def robust_variance(
    lever: Floats,
    residuals: Floats,
    regressors: Floats,
    weights: Floats,
    design: Design,
    factors: Sequence[Ints] = (),
) -> Variance:
    """Of estimates whose errors are Σ lever·e, with e seen through the residuals of least squares.

    `lever` is (rows, terms) and `residuals` (rows, outcomes); the result runs outcome by outcome. The
    residuals are those of `regressors` under `weights`, with the fixed effects `factors` absorbed.
    """
    influence = np.hstack([lever * residual[:, None] for residual in residuals.T])
    if design.groups is None and _well_spread(lever, design):
        return _normal(sandwich(influence, design) * inflation(design, factors), design)
    basis = orthonormal(regressors * np.sqrt(weights)[:, None])
    factor, n = inflation(design, factors), design.n_observations
    if design.crossing is not None:
        factor = (n - 1) / max(n - basis.shape[1] - bool(factors) - _free_levels(design, factors), 1)
    return _corrected(
        influence,
        design,
        lambda units: in_regression(units, lever, residuals, basis, weights, factors),
        factor,
    )


def mean_variance(
    values: Floats,
    design: Design,
    *,
    slopes: Floats | None = None,
    riesz: Floats | None = None,
    arms: Ints | None = None,
) -> Variance:
    """Of each column's weighted mean, or with `slopes` of Σ w·values / Σ w·slopes. Arrays are (rows, terms).

    A score's noise is its row's residual times `riesz`, which therefore tells how few units carry it.
    `arms` are what the scores compare, and each needs units of its own.
    """
    values, weights = values.reshape(len(values), -1), design.weights[:, None]
    if design.n_independent < 2:
        return Variance.unknown(values.shape[1])
    slopes = np.broadcast_to(1.0 if slopes is None else slopes.reshape(len(slopes), -1), values.shape)
    total = design.weights @ slopes
    shares = weights / np.where(total == 0, np.inf, total)
    influence = shares * (values - slopes * (shares * values).sum(axis=0))
    if riesz is None:
        riesz = np.ones(1) if arms is None else _contrast(arms, design.weights)
    lever = shares * riesz.reshape(len(riesz), -1)
    sides = None
    if arms is not None and design.small_sample:
        if np.ptp(arms) == 0:
            return Variance.unknown(values.shape[1])
        sides = Arms(arms, weights, np.ones_like(weights), lever / weights, design.weights)
        sides.absent += (lever.min(axis=0) >= 0) | (lever.max(axis=0) <= 0)  # one of several arms is missing
    return _of_scores(
        influence, lever, design, sides, lambda units: in_ratio(units, influence, shares * slopes, lever)
    )


def projection_variance(
    lever: Floats,
    residuals: Floats,
    regressors: Floats,
    design: Design,
    riesz: Floats | None,
    arms: Ints | None,
) -> Variance:
    """As `robust_variance`, where the outcomes are scores with the `riesz` and `arms` of `mean_variance`."""
    if not design.small_sample or (riesz is None and arms is None):
        return robust_variance(lever, residuals, regressors, design.weights, design)
    arms = np.zeros(len(lever), np.int64) if arms is None else arms
    riesz = _contrast(arms, design.weights)[:, None] + 0 * residuals if riesz is None else riesz
    influence, noisy = (np.hstack([lever * each[:, None] for each in part.T]) for part in (residuals, riesz))
    basis = orthonormal(regressors * np.sqrt(design.weights)[:, None])
    sides = Arms(arms, lever, regressors, riesz, design.weights)
    return _of_scores(
        influence,
        noisy,
        design,
        sides,
        lambda units: in_regression(units, lever, residuals, basis, design.weights, ()),
    )


def _of_scores(
    influence: Floats, noisy: Floats, design: Design, arms: Arms | None, restore: Callable[[Units], Restored]
) -> Variance:
    """`noisy` is the weight of each row's noise in each term."""
    ample = arms is None or (arms.absent.max() <= UNSEEN and _well_spread(arms.lever, design))
    if design.groups is None and ample and _well_spread(noisy, design):
        return _normal(sandwich(influence, design), design)
    if arms is None:
        return _corrected(influence, design, restore)
    return _corrected(influence, design, lambda units: arms.limit(restore(units), units, influence, noisy))


def system_variance(influence: Floats, slopes: Floats, design: Design, smooth: bool = True) -> Variance:
    """Of parameters that solve equations jointly. `slopes` is J⁻¹ times each row's part of the Jacobian J."""
    if design.groups is None:
        leverage = np.abs(np.trace(slopes, axis1=1, axis2=2))[:, None]
        own = np.sqrt(np.hstack([leverage, np.abs(np.diagonal(slopes, axis1=1, axis2=2))]))
        # One row's derivative means nothing where the moments jump.
        if not smooth or _well_spread(own * np.sqrt(design.copies)[:, None], design):
            return _normal(sandwich(influence, design), design)
    n = design.n_observations
    factor = 1.0 if design.crossing is None else (n - 1) / max(n - influence.shape[1], 1)
    return _corrected(influence, design, lambda units: in_system(units, influence, slopes), factor)


def sandwich(influence: Floats, design: Design) -> Floats:
    """The covariance of Σ influence, with no regard to leverage: White's, or Liang and Zeger's."""
    if design.groups is None:
        return (influence.T if design.counts is None else influence.T / design.counts) @ influence
    first = _clustered(influence, design.groups)
    if design.crossing is not None:
        second = _clustered(influence, design.crossing)
        both = first + second - _clustered(influence, _cells(design))
        first = _mended(both, np.maximum(np.diag(first), np.diag(second)))
    return first * design.n_units / max(design.n_units - 1, 1)


def inflation(design: Design, factors: Sequence[Ints]) -> float:
    """n / (n − absorbed levels), without which many small fixed effects make `sandwich` far too small."""
    return design.n_observations / max(design.n_observations - _free_levels(design, factors), 1)


def cautions(
    terms: Sequence[str], se: Floats, support: Floats, design: Design, arms: Ints | None = None
) -> list[str]:
    """What to say of the terms that rest on very few units, or on very few events."""
    unit, counted = "row" if design.groups is None else "cluster", ""
    unknown, rough = np.isnan(se), ~np.isnan(se) & (support < FEW_FREEDOM - 1e-6)
    names, found = np.array(terms, object), []
    events = (
        [few_events_note(names[~unknown].tolist())]
        if not unknown.all() and have_few_events(design, arms)[0]
        else []
    )
    if not (unknown | rough).any():
        return [*events]
    if arms is not None:
        by_arm = np.bincount(arms, design.copies)
        if design.groups is not None:
            by_arm = np.bincount(np.unique(arms * design.n_units + design.groups) // design.n_units)
        if (fewest := by_arm.min()) <= 2 * FEW_FREEDOM:
            counted = f" In all, the smallest arm has {fewest:.0f} {unit}{'' if fewest == 1 else 's'}."
    if unknown.any():
        found.append(
            f"One row or cluster gives no standard error: {listing(names[unknown])}. The estimate, or one "
            f"arm of it, rests on a single {unit} or none, whose noise cannot be told from its effect."
        )
    if rough.any():
        found.append(
            f"A few {unit}s carry most of the weight in {listing(names[rough])} ({support[rough].min():.1f} "
            "degrees of freedom), so the interval is wide and only approximate."
        )
    return [*(Caution("few_units", note) for note in (*found[:-1], found[-1] + counted)), *events]


def describe_clusters(n_clusters: int, n_crossing: int | None) -> str:
    return f"{n_clusters:,}{f' by {n_crossing:,}' if n_crossing else ''} clusters"


def describe_freedom(freedom: Floats | None) -> str:
    """The end of a summary's line on its intervals."""
    if freedom is None or np.isinf(freedom).all():
        return ""
    return f", from t with {'at least ' * (len(freedom) > 1)}{freedom.min():,.1f} degrees of freedom"


def _corrected(
    influence: Floats, design: Design, restore: Callable[[Units], Restored], factor: float = 1.0
) -> Variance:
    """`restore` undoes the leverage in one dimension; `factor` scales a sandwich that is reported as is."""
    if not design.small_sample:
        sums = Units(design.groups, design.copies).sum(influence)
        return _normal(sums.T @ sums, design)
    units = Units(design.groups, design.copies)
    sums, support, unseen = restore(units)
    covariance = (sums.T * units.copies) @ sums
    wanted, freedom = np.diag(covariance), support
    if design.crossing is not None:
        other = restore(Units(design.crossing, design.copies))
        second, shared = (other.sums**2).sum(axis=0), np.diag(_clustered(influence, _cells(design)))
        # The difference of variances is often too small by chance (MacKinnon, Nielsen and Webb, 2024).
        wanted = np.max([wanted + second - shared, wanted, second], axis=0)
        support, unseen = np.minimum(support, other.freedom), np.maximum(unseen, other.unseen)
    if design.groups is None or design.crossing is not None:
        covariance = sandwich(influence, design) * factor
        freedom = _widened(support, wanted, np.diag(covariance))
    covariance[unseen > UNSEEN] = covariance[:, unseen > UNSEEN] = np.nan
    return Variance(covariance * design.excess, freedom, support)


def _widened(freedom: Floats, wanted: Floats, reported: Floats) -> Floats:
    """The degrees of freedom that give the `reported` variance the 95% interval of the `wanted` one."""
    from scipy.special import stdtridf, stdtrit

    ratio = np.divide(wanted, reported, out=np.ones(len(wanted)), where=reported > 0)
    critical = stdtrit(freedom, 0.975) * np.sqrt(np.clip(ratio, 1, 1e16))
    return np.where(ratio > 1, stdtridf(0.975, critical), freedom)


def _normal(covariance: Floats, design: Design) -> Variance:
    return Variance(covariance * design.excess, *np.full((2, len(covariance)), np.inf))


def _well_spread(lever: Floats, design: Design) -> bool:
    copies = design.copies
    return bool((effective_number((lever / copies[:, None]) ** 2, copies) >= ENOUGH_ROWS).all())


def _contrast(arms: Ints, weights: Floats) -> Floats:
    """The Riesz weights of a trial that compares the other arms with the base."""
    return np.where(arms == 0, -1.0, 1.0) / np.bincount(arms, weights)[arms]


def _clustered(influence: Floats, codes: Ints) -> Floats:
    sums = np.column_stack([np.bincount(codes, column) for column in influence.T])
    return np.asarray(sums.T @ sums, np.float64)


def _cells(design: Design) -> Ints:
    assert design.crossing is not None
    return np.unique(design.crossing * design.n_units + design.units, return_inverse=True)[1]


def _free_levels(design: Design, factors: Sequence[Ints]) -> int:
    """Absorbed levels, but for those that lie within clusters, whose sums they do not affect."""
    dimensions = [codes for codes in (design.groups, design.crossing) if codes is not None]
    return sum(int(codes.max()) for codes in factors if not any(nested(codes, each) for each in dimensions))


def _mended(covariance: Floats, fallback: Floats) -> Floats:
    """Positive semidefinite. Positive variances are kept, and the others replaced by `fallback`."""
    variances = np.diag(covariance)
    se = np.sqrt(np.where(variances > 1e-9 * fallback, variances, fallback))
    scale = np.where(se > 0, se, 1)
    correlation = covariance / scale / scale[:, None]
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    factor *= (se / np.linalg.norm(factor, axis=1))[:, None]
    return factor @ factor.T
