"""How the arms differ in the share of outcomes lost, and Lee's bounds for loss that nothing explains."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from momentforest.core.blas import one_blas_thread
from momentforest.core.cautions import Caution, raised
from momentforest.core.display import summarize
from momentforest.core.errors import InputError, check_between, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.adjusters import level_codes
from momentforest.data.coding import code_outcome
from momentforest.data.columns import is_factor
from momentforest.data.follow_up import FollowUp
from momentforest.data.sample import Sample
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution, solve_means
from momentforest.inference.variance import mean_variance, robust_variance
from momentforest.learners.features import Features
from momentforest.moments._propensity import with_propensities
from momentforest.moments._regressors import outcome_terms, treatments
from momentforest.moments.algebra import SINGULAR, absorb, centred, partial_out, standardize
from momentforest.moments.lost._assignment import Assignment, assignment
from momentforest.moments.lost._learning import Rows
from momentforest.resampling.intervals import wald_table

CLEARLY = 0.01  # the chance of a caution where the arms lose alike


@dataclass(frozen=True, eq=False)
class Attrition(Solution):
    """Each arm's share of lost outcomes less the base arm's. It has `tidy`, `bootstrap` and `bounds`.

    `tidy` also gives the `arm`, its share `lost`, and the base arm's share `lost_base`.
    """

    _assignment: Assignment
    _outcomes: Floats | None  # (rows, outcomes), NaN where lost; None for censored times

    @one_blas_thread
    def bounds(self, level: float = 0.95) -> pd.DataFrame:
        """Lee's bounds on the effect among those whose outcome would be seen in either arm.

        They allow any reason for loss, but the treatment must move everyone's loss in the same direction.

        Returns
        -------
        DataFrame
            For each `term`, the `least` and `greatest` effect, and Imbens and Manski's interval for the
            effect, from `lower` to `upper`.
        """
        check_between("level", level, 0, 1)
        if self._outcomes is None:
            raise InputError("Lee's bounds need outcomes that are either seen or lost, not censored times.")
        raised(*self.cautions)
        arms = range(1, len(self._assignment.levels))
        lines = [_bounds(self._assignment, each, arm, level) for each in self._outcomes.T for arm in arms]
        table = pd.DataFrame(lines, columns=["least", "greatest", "lower", "upper"])
        table.insert(0, "term", list(self.terms))
        return table

    def summary(self) -> str:
        """The shares lost and their differences, as text."""
        title = "Share of outcomes lost, less the base arm's, with 95% intervals"
        return summarize(title, facts={}, table=self.tidy(), notes=self.notes)


@one_blas_thread
def attrition(record: FollowUp) -> Attrition:
    rows, study = Rows(record), record.study
    assigned, gaps = assignment(rows), rows.frame[list(study.measured)].isna().to_numpy()
    gaps = gaps if study.censoring is None else gaps.any(axis=1, keepdims=True)
    lines, values, riesz = [], [], []
    for lost in 1.0 * gaps.T:
        base, base_influence = assigned.mean(0, lost)
        for arm in range(1, rows.n_arms):
            share, influence = assigned.mean(arm, lost)
            lines.append((assigned.levels[arm], share, base))
            values.append(share - base + influence - base_influence)
            riesz.append(assigned.stand_for[:, arm] - assigned.stand_for[:, 0])
    terms, kept = outcome_terms(study.outcomes, rows.treatment.terms), assigned.design.weights > 0
    scores = RowScores(terms, np.column_stack(values), assigned.design, np.column_stack(riesz), rows.arms)
    solution = solve_means(scores.take(kept))
    labels = pd.DataFrame(lines, columns=["arm", "lost", "lost_base"])
    labels.insert(0, "term", list(terms))
    outcomes = None
    if study.censoring is None:
        outcomes = np.column_stack([code_outcome(rows.frame[name], True).values for name in study.outcomes])
    solution = replace(solution, labels=labels, notes=(*raised_among(assigned.notes), *solution.notes))
    return Attrition(**vars(solution), _assignment=assigned, _outcomes=outcomes)


def raised_among(notes: tuple[str, ...]) -> tuple[str, ...]:
    """The notes, once their cautions have been issued as warnings."""
    raised(*(note for note in notes if isinstance(note, Caution)))
    return notes


def _bounds(assigned: Assignment, outcome: Floats, arm: int, level: float) -> tuple[float, ...]:
    """The arm that keeps more outcomes loses its highest, or its lowest, until both keep the same share."""
    seen, design, pair = ~np.isnan(outcome), assigned.design, (arm, 0)
    shares = [assigned.mean(each, 1.0 * seen) for each in pair]
    share, share_influence = min(shares, key=lambda each: each[0])
    if share == 0:
        raise InputError("An arm has lost every outcome, so nothing bounds the effect.")

    def lowest_mean(arm: int, own_share: float, values: Floats) -> tuple[float, Floats]:
        counted = seen * design.weights * assigned.stand_for[:, arm]
        if own_share - share < 1e-12:
            mean = float(np.average(values, weights=counted))
            return mean, assigned.stand_for[:, arm] * seen * (values - mean) / own_share
        # The mean of the lowest part is cut + E[min(y − cut, 0)] / share, which trims ties fractionally.
        order = np.argsort(values, kind="stable")
        cut = values[order[np.searchsorted(counted[order].cumsum(), counted.sum() * share / own_share)]]
        below, influence = assigned.mean(arm, seen * np.minimum(values - cut, 0))
        return cut + below / share, (influence - below / share * share_influence) / share

    ends, influences = [], []
    for sign in (1, -1):
        values = sign * np.where(seen, outcome, 0)
        low, low_influence = lowest_mean(arm, shares[0][0], values)
        high, high_influence = lowest_mean(0, shares[1][0], -values)
        ends.append(sign * (low + high))
        influences.append(sign * (low_influence + high_influence))
    kept, riesz = design.weights > 0, seen * (assigned.stand_for[:, arm] - assigned.stand_for[:, 0])
    variance = mean_variance(
        np.column_stack(influences)[kept], design.take(kept), riesz=riesz[kept], arms=assigned.arms[kept]
    )
    reach = _imbens_manski(ends[1] - ends[0], variance.se.max(), level, variance.freedom.min()) * variance.se
    return (*ends, ends[0] - reach[0], ends[1] + reach[1])


def _imbens_manski(width: float, se: float, level: float, freedom: float) -> float:
    """The critical value, which falls from a two-sided one to a one-sided one as the bounds part."""
    from scipy.optimize import brentq
    from scipy.special import stdtr

    if not se > 0:
        return 0.0
    freedom, apart = min(freedom, 1e9), max(width, 0) / se
    return float(brentq(lambda c: stdtr(freedom, c + apart) - stdtr(freedom, -c) - level, -10, 1e9))


def uneven_loss(record: FollowUp) -> list[Caution]:
    """A caution if the treatment predicts a dropped outcome. One regression decides, as every fit asks."""
    study, frame, design = record.study, record.frame, record.design
    treatment, weights = treatments(frame, study.treatments, study.base, quiet=True), design.weights
    factors, numbers = list[Ints](), list[str]()
    if study.propensity is not None:
        sample = Sample(frame, np.arange(len(frame)), design, len(frame), {})
        weights = with_propensities(sample, study.propensity, study.treatments[0], study.base)[1]
    for name in study.adjusters if study.propensity is None else ():
        if name not in study.categorical and not is_factor(frame[name]):
            numbers.append(name)
            continue
        left = absorb(treatment.values, [*factors, codes := level_codes(frame[name])], weights)
        factors += [codes] * bool((left.var(axis=0) > SINGULAR * treatment.values.var(axis=0)).all())
    controls = Features(frame, numbers).complete if numbers else np.empty((len(frame), 0))
    controls = absorb(standardize(centred(controls, weights), weights).columns, factors, weights)
    lost = 1.0 * frame[list(study.measured)].isna().any(axis=1).to_numpy()
    both = absorb(centred(np.column_stack([lost, treatment.values]), weights), factors, weights)
    both = partial_out(both, controls, weights)
    assigned = both[:, 1:]
    lever = weights[:, None] * assigned @ np.linalg.pinv(assigned.T * weights @ assigned)
    slopes = lever.T @ both[:, 0]
    regressors = np.column_stack([assigned, np.ones((len(frame), 1 - bool(factors)))])
    variance = robust_variance(
        lever, both[:, :1] - assigned @ slopes[:, None], regressors, weights, design, factors
    )
    p_values = wald_table(treatment.terms, slopes, variance.se, 0.95, variance.freedom)["p_value"].fillna(1)
    if p_values.min() * len(slopes) >= CLEARLY:
        return []
    worst = int(p_values.argmin())
    size = f"{100 * abs(slopes[worst]):.2g} points {'higher' if slopes[worst] > 0 else 'lower'}"
    where = f"{'per unit of' if treatment.arms is None else 'with'} {treatment.terms[worst]!r}"
    remedy = 'See attrition() and its bounds(); lost="adjust" corrects for loss that the columns explain.'
    return [
        Caution(
            "attrition",
            f"Attrition differs with the treatment: the share of rows without {listing(study.measured)} is "
            f"{size} {where}. Those rows were dropped, so the rest may not be comparable. "
            + (remedy if study.censoring is None else "See attrition()."),
        )
    ]
