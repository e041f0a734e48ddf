"""The doubly robust dose-response curve of Kennedy, Ma, McHugh and Small (2017), smoothed by a spline.

Each row's outcome is freed of what its traits add at its dose, by a guess from fits that did not see it. What
is left is regressed on the dose, under weights that make the dose independent of the traits. The curve is
right if the guess or the weights are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.doses._density import relative_density
from momentforest.analysis.doses._learning import Adjustment
from momentforest.analysis.doses._scale import Scale
from momentforest.analysis.effects import with_notes
from momentforest.analysis.levels import Observed
from momentforest.analysis.riesz import CLIP
from momentforest.core.cautions import Caution
from momentforest.core.display import format_value, summarize
from momentforest.core.errors import InputError, check_choice, listing
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.adjusters import tail_between
from momentforest.data.coding import code_treatment
from momentforest.data.design import Design
from momentforest.inference.row_scores import RowScores
from momentforest.inference.solution import Solution, solve_means
from momentforest.inference.variance import UNSEEN, inflation
from momentforest.moments.algebra import absorb, centred, sums_by
from momentforest.resampling.intervals import bootstrap_interval

#: A dose is left blank if over a tenth of the rows are a hundred times less likely to get it than the average
#: row. Short of that it has a caution if over a twentieth are below `CLIP`. Both are conventions.
NEVER, BLANK_SHARE, DOUBT_SHARE = 0.01, 0.1, 0.05
PIECES = (1, 2, 3, 4, 6, 8, 12, 16)  # of the splines that are tried
ROWS_PER_PIECE, ASSIGNED_PER_PIECE = 40, 15
#: Where each row's guess is taken, as quantiles of the dose. Between them it is a line.
NODES = (0.005, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.995)
ALONE = 0.98  # a leverage from which a row or cluster fits itself, and shows nothing of its noise
MAX_DOSES = 200


@dataclass(frozen=True, eq=False)
class DoseResponse(Solution):
    """The mean outcome at each dose.

    Attributes
    ----------
    treatment : str
        The dose's column.
    smooth : ndarray
        For each line of `tidy`, whether it lies on the spline. Other doses have a level of their own.
    """

    treatment: str
    smooth: Bools

    def tidy(self, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
        """A line for each outcome (`term`) and `dose`. A `simultaneous` band holds for all lines at once."""
        check_choice("simultaneous", simultaneous, (False, True))
        if simultaneous:
            return self.bootstrap("bayesian").tidy(level, "normal", simultaneous=True)
        return super().tidy(level)

    def linearity_test(self) -> pd.DataFrame:
        """For each outcome, a test that the means at these doses lie on a line.

        The `statistic` is the largest distance from the nearest line, in standard errors. Its `p_value` comes
        from the bootstrap.
        """
        assert self.labels is not None
        deviations, found = self.bootstrap("bayesian").deviations, []
        for term, lines in self.labels.groupby("term", sort=False):
            lines = lines[self.se[lines.index] > 0]
            statistic = p_value = np.nan
            if lines["dose"].nunique() > 2:
                at, dose = lines.index.to_numpy(), lines["dose"].to_numpy()
                line = np.column_stack([np.ones(len(at)), dose - dose.mean()]) / self.se[at, None]
                bend = (np.eye(len(at)) - line @ np.linalg.pinv(line)) / self.se[at]
                gaps, draws = bend @ self.estimate[at], deviations[:, at] @ bend.T
                freedom = None if self.freedom is None else self.freedom[at]
                se, *_, p = bootstrap_interval(gaps, gaps, draws, draws, 0.95, "normal", True, freedom)
                statistic, p_value = np.abs(gaps / se).max(), p.min()
            found.append((term, statistic, p_value))
        return pd.DataFrame(found, columns=["term", "statistic", "p_value"])

    def summary(self) -> str:
        """The curve, as text."""
        title = f"Mean outcome at each dose of {self.treatment!r}, with 95% intervals"
        return summarize(title, facts={}, table=self.tidy().drop(columns="p_value"), notes=self.notes)


def dose_response(observed: Observed, adjustment: Adjustment, asked: Any) -> DoseResponse:
    dose, design = _dose(adjustment), adjustment.design
    scale, name = Scale.of(dose, design.units), adjustment.treatments[0]
    doses = scale.grid if asked is None else _checked(asked)
    at = scale.snapped(doses)
    density = relative_density(adjustment, scale, dose, at)
    balance, factors = 1 / np.maximum(density.own, CLIP), list(adjustment.hidden.values())
    never, seldom = (np.average(density.asked < floor, 0, design.weights) for floor in (NEVER, CLIP))
    supported = scale.given(at) & (never <= BLANK_SHARE)
    parts = []
    for outcome in observed.outcomes.T:
        at_own, at_asked = _guesses(adjustment, scale, dose, outcome, at)
        smoother = _Smoother(scale, dose, outcome - at_own, balance, design, factors)
        values, riesz, known = smoother.scores(at)
        parts.append((values + at_asked, riesz, known & supported))
    values, riesz, known = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    n_outcomes = len(observed.names)
    terms = [term for term in observed.names for _ in doses]
    labels = pd.DataFrame({"term": terms, "dose": np.tile(doses, n_outcomes)})
    # Blank lines get constant scores, of which nothing is then said.
    scores = RowScores(tuple(terms), np.where(known, values, 0.0), design, np.where(known, riesz, 1.0))
    solution = solve_means(scores, labels)
    blanks: dict[str, Any] = {
        part: np.where(known, getattr(solution, part), np.nan) for part in ("estimate", "se", "repeat_errors")
    }
    shown = known.reshape(n_outcomes, -1).all(axis=0)
    notes = (
        *_doubts(adjustment, dose, doses[~shown], doses[shown & (seldom > DOUBT_SHARE)]),
        *(each for each in adjustment.cautions if each.kind not in ("few_units", "unsteady", "estimand")),
    )
    smooth = np.tile(~np.isin(at, scale.apart) & bool(scale.rest.size), n_outcomes)
    return DoseResponse(**vars(with_notes(replace(solution, **blanks), notes)), treatment=name, smooth=smooth)


def _dose(adjustment: Adjustment) -> Floats:
    if len(names := adjustment.treatments) > 1:
        raise InputError(
            f"A dose-response curve needs one treatment; this fit has {listing(names)}. Make the others "
            "controls."
        )
    coded = code_treatment(adjustment.frame[names[0]], quiet=True)
    if coded.arms is not None:
        raise InputError(f"{names[0]!r} has arms, not a dose; use levels(), of IRM or of a forest.")
    return coded.values[:, 0]


def _checked(asked: Any) -> Floats:
    try:
        doses = np.atleast_1d(np.asarray(asked if np.isscalar(asked) else list(asked), np.float64))
    except (TypeError, ValueError):
        doses = np.empty(0)
    if doses.ndim > 1 or not 0 < len(doses) <= MAX_DOSES or not np.isfinite(doses).all():
        raise InputError(f"doses must be a list of 1 to {MAX_DOSES} finite numbers; got {asked!r:.80}.")
    return doses


def _guesses(
    adjustment: Adjustment, scale: Scale, dose: Floats, outcome: Floats, doses: Floats
) -> tuple[Floats, Floats]:
    """How far a row's outcome should lie above the curve: at its own dose, and (rows, doses) at these."""
    weights, factors = adjustment.design.weights, tuple(adjustment.hidden.values())
    nodes = np.union1d(scale.common, np.quantile(dose, NODES, method="nearest"))

    def columns(values: Floats) -> Floats:
        return np.column_stack([(values - dose.mean()) / dose.std(), scale.basis(values, 3)[:, 1:]])

    def shares(values: Floats) -> Floats:
        return np.column_stack([np.interp(values, nodes, each) for each in np.eye(len(nodes))])

    own, target = columns(dose), outcome
    known = own
    if factors and adjustment.features is not None:
        known = np.hstack([own, adjustment.features.complete])
    # A learner would credit the controls with the levels' effects, so those are estimated in turn.
    for _ in range(2 if factors else 1):
        if factors:
            target = _less_levels(outcome, known, factors, weights)
        guess = centred(adjustment.at_doses(target, own, columns(nodes)), weights)
        at_own = (guess * shares(dose)).sum(axis=1)
        known = np.column_stack([own, at_own])
    return at_own, guess @ shares(doses).T


def _less_levels(outcome: Floats, columns: Floats, factors: tuple[Ints, ...], weights: Floats) -> Floats:
    """The outcome less the fixed effects of its regression on the columns."""
    root = np.sqrt(weights)[:, None]
    columns = centred(columns, weights)
    columns = columns / np.maximum(np.linalg.norm(columns * root, axis=0), 1e-300)
    within = absorb(np.column_stack([outcome, columns]), factors, weights)
    slopes = np.linalg.lstsq(within[:, 1:] * root, within[:, 0] * root[:, 0], rcond=1e-7)[0]
    return np.asarray(within[:, 0] + (columns - within[:, 1:]) @ slopes)


class _Spline(NamedTuple):
    centre: Floats  # (columns,): the basis's mean
    slopes: Floats  # (columns,)
    lever: Floats  # (rows, columns): each row's say in the slopes
    within: Floats  # (rows, columns): the basis, less its centre and the levels
    residuals: Floats  # (rows,), less the levels, with a mean of zero under the balancing weights
    level: Floats  # (rows,): the curve's mean, with the effects of the row's levels
    seen: Floats  # (columns, columns): projects onto the combinations of slopes that are identified


@dataclass(frozen=True, eq=False)
class _Smoother:
    """Regresses the `outcome` on the dose, within the levels of the `factors`."""

    scale: Scale
    dose: Floats
    outcome: Floats
    balance: Floats
    design: Design
    factors: list[Ints]

    @cached_property
    def _say(self) -> Floats:
        """Each residual's weight in the curve's mean. Demeaning m rows hides 1 / m of a guess's error."""
        weights = self.design.weights
        beyond = self.balance / np.average(self.balance, weights=weights) - 1
        if self.factors:
            finest = max(self.factors, key=np.max)
            sizes = np.bincount(finest)[finest]
            beyond = beyond * sizes / np.maximum(sizes - 1, 1)
        return np.asarray(1 + beyond - np.average(beyond, weights=weights))

    def _fit(self, n_pieces: int) -> _Spline:
        weights, shares = self.design.weights, self.design.weights / self.design.weights.sum()
        balance, basis = self.balance / (shares @ self.balance), self.scale.basis(self.dose, n_pieces)
        centre = (shares * balance) @ basis
        basis = basis - centre
        # These instruments average zero in rows of every kind, and still do once the levels are taken out.
        parts = np.column_stack([balance[:, None] * basis, basis, self.outcome])
        parts = absorb(centred(parts, weights), self.factors, weights)
        instruments, within, outcome = *np.hsplit(parts[:, :-1], 2), parts[:, -1]
        jacobian = (instruments.T * shares) @ within
        inverse = np.linalg.pinv(jacobian, 1e-9)
        lever = instruments @ inverse.T
        slopes = (shares * outcome) @ lever
        residuals = outcome - within @ slopes
        shift = (shares * self._say) @ residuals
        level = self.outcome - basis @ slopes - residuals + shift
        return _Spline(centre, slopes, lever, within, residuals - shift, level, inverse @ jacobian)

    def _leverage(self, spline: _Spline) -> Floats:
        """The share of a row's error that the slopes take up; or of its cluster's, if that is more."""
        shares, units = self.design.weights / self.design.weights.sum(), self.design.units
        own = shares * (spline.lever * spline.within).sum(axis=1)
        lever, within = (sums_by(units, shares[:, None] * each) for each in (spline.lever, spline.within))
        shared = (lever * within).sum(axis=1) / np.bincount(units, shares)
        # The mean takes up a share too, which the variance of the scores allows for.
        left = 1 - np.bincount(units, shares * self._say)
        return np.asarray(np.maximum(own, (shared / np.maximum(left, 1e-9))[units]).clip(0, 1 - 1e-9))

    def _n_pieces(self) -> int:
        """Two more than twice the number that predicts best, so that the bias is small beside the noise."""
        if not self.scale.rest.size:
            return 1
        most = min(len(self.scale.rest) // ROWS_PER_PIECE, self.scale.n_assigned // ASSIGNED_PER_PIECE)
        most, losses = max(most, 1), []
        for n_pieces in (each for each in PIECES if each <= most):
            spline = self._fit(n_pieces)
            held_out = spline.residuals / (1 - self._leverage(spline).clip(0, 0.9))
            losses.append((self.design.weights * self.balance) @ held_out**2)
        best = PIECES[int(np.argmax(np.array(losses) <= min(losses) * (1 + 1e-9)))]
        return min(2 * best + 2, most)

    def scores(self, doses: Floats) -> tuple[Floats, Floats, Bools]:
        """(rows, doses) scores and weights of each row's noise, and whether each dose is identified."""
        n_pieces, shares = self._n_pieces(), self.design.weights / self.design.weights.sum()
        spline = self._fit(n_pieces)
        wanted = self.scale.basis(doses, n_pieces) - spline.centre
        known = np.abs(wanted @ spline.seen - wanted).max(axis=1) < 1e-6
        # The curve's mean moves with the slopes, as far as the weights leave the levels' doses unbalanced.
        moved = (shares * self._say) @ spline.within
        moved += shares @ (self.scale.basis(self.dose, n_pieces) - spline.centre)
        riesz = spline.lever @ (wanted - moved).T + self._say[:, None]
        # A residual is smaller than its error by the share that its row had in the fit.
        leverage, noise = self._leverage(spline), (shares[:, None] * riesz) ** 2
        known &= noise[leverage > ALONE].sum(axis=0) <= UNSEEN * noise.sum(axis=0)
        wider = np.sqrt(inflation(self.design, self.factors) / (1 - leverage.clip(0, ALONE)))
        errors = riesz * (wider * spline.residuals)[:, None]
        return spline.level[:, None] + wanted @ spline.slopes + errors - shares @ errors, riesz, known


def _doubts(adjustment: Adjustment, dose: Floats, blank: Floats, thin: Floats) -> list[Caution]:
    def named(doses: Floats) -> str:
        shown = ", ".join(format_value(each) for each in doses[:6]) + ", ..." * (len(doses) > 6)
        return f"{len(doses)} of the doses ({shown})"

    found = []
    if blank.size:
        text = (
            f"The curve is blank at {named(blank)}: at most one row or cluster got such a dose, or many "
            "kinds of row never did."
        )
        found.append(Caution("unidentified", text))
    if thin.size:
        text = (
            f"Poor overlap: at {named(thin)}, over {DOUBT_SHARE:.0%} of the rows have almost no similar row "
            "with such a dose. Their outcomes there are extrapolated."
        )
        found.append(Caution("overlap", text))
    if names := [name for name, codes in adjustment.hidden.items() if tail_between(dose, codes) < 0.001]:
        text = (
            f"The doses differ between the levels of {listing(names)}, which are too small to learn from. "
            "The curve lets them differ in their mean outcome, but not in their response to the dose."
        )
        found.append(Caution("estimand", text))
    return found
