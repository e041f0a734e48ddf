"""The one thing that a fit gives, and that every analysis asks: means of the effects, weighted at will."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from momentforest.analysis.corrections import Corrections, Scoring
from momentforest.analysis.sensitivity import BiasScores
from momentforest.core.cautions import Caution, raised
from momentforest.core.errors import InputError
from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.design import Design, nested
from momentforest.data.events import FEW_EVENTS, few_events_note, have_few_events
from momentforest.inference.row_scores import RowScores
from momentforest.inference.scores import run_bounds, slices
from momentforest.inference.solution import Solution, names_of, solve_means

MAX_JOINT = 50_000_000  # rows × estimates that are solved together: 400 MB for each copy
LONE_UNIT = Caution(
    "unidentified",
    "An arm has one row or cluster, whose effect no fit that leaves it out can guess, so averages that rest "
    "on it are left blank. The pooled estimate gives the plain difference.",
)


class Answer(NamedTuple):
    """Scores whose ratio of means, Σ w·values / Σ w·slopes, is what was asked for."""

    scores: RowScores
    groups: Ints | None  # each row's, if the ratio is taken in groups; else each estimate has a column
    known: Bools  # (groups or loadings, terms): whether the rows identify it

    def solution(self, labels: pd.DataFrame | None) -> Solution:
        """The estimates, with the scores' cautions. Those that the rows do not identify are blank."""
        scores, unknown, notes = self.scores, ~self.known.ravel(), []
        if unknown.any():
            lost = unknown if self.groups is None else ~self.known[self.groups]
            slopes = np.where(lost, 1.0, 1.0 if scores.slopes is None else scores.slopes)
            scores = replace(scores, slopes=np.broadcast_to(slopes, scores.values.shape))
            note = (
                f"The rows do not identify {unknown.sum()} of these estimates, which are left blank: a group "
                "has no row of the population, or no variation in the treatment, or cannot be told apart "
                "from another within the fixed effects."
            )
            notes.append(Caution("unidentified", note))
        solution = solve_means(scores, labels, self.groups)
        estimate, se, errors = (
            np.where(unknown, np.nan, each)
            for each in (solution.estimate, solution.se, solution.repeat_errors)
        )
        blank = replace(solution, estimate=estimate, se=se, repeat_errors=errors)
        return with_notes(blank, (*notes, *scores.notes))


def with_notes(solution: Solution, notes: tuple[str, ...]) -> Solution:
    raised(*notes)
    if LONE_UNIT in notes:
        solution = replace(solution, estimate=np.where(np.isnan(solution.se), np.nan, solution.estimate))
    return replace(solution, notes=tuple(dict.fromkeys((*solution.notes, *notes))))


@dataclass(frozen=True, eq=False)
class Effects:
    """What a fit knows of each row's effect, in one target population.

    `scores` are θ̂ + a correction, row by row. With `corrections` a question is solved again on a basis of
    its own. Without them, weighted sums of the scores are already doubly robust.
    """

    scores: RowScores
    theta: Floats | None = None  # (rows, terms): the guess that the `corrections` correct
    corrections: Corrections | None = None
    scoring: Scoring | None = None  # of a nonlinear model
    assigned: Floats | None = None  # (rows, terms): equal where the term's own column is, or NaN
    residuals: Floats | None = None  # of the outcome, and `contrasts` as in `BiasScores`, without corrections
    contrasts: Floats | None = None
    settled: bool = False  # whether the scores already solve any groups that keep the blocks whole
    tied_by: tuple[Ints, ...] = ()  # fixed effects, if a fit was saved without its corrections
    meaning: tuple[str, ...] = ()  # which mean an average is, if not that of the population's rows

    @property
    def terms(self) -> tuple[str, ...]:
        return self.scores.terms

    @property
    def design(self) -> Design:
        return self.scores.design

    @property
    def of_all_rows(self) -> bool:
        """Whether every row belongs to the population alike."""
        return self.scores.slopes is None

    @property
    def _members(self) -> Floats:
        slopes = self.scores.slopes
        return np.broadcast_to(1.0 if slopes is None else slopes, self.scores.values.shape)

    @property
    def _factors(self) -> tuple[Ints, ...]:
        return (
            self.corrections.blocks.factors if self.corrections and self.corrections.blocks else self.tied_by
        )

    @property
    def row_by_row(self) -> bool:
        """Whether each row's score stands for its own effect: not under fixed effects, nor after one step."""
        return self.corrections is None or (
            self.corrections.blocks is None and self.corrections.index is None
        )

    @property
    def bias_scores(self) -> BiasScores:
        """What bounds the bias from a confounder."""
        if self.corrections is None:
            assert self.residuals is not None
            return BiasScores(self.scores, self.residuals, self.contrasts)
        # The residual may be standardised, and the Riesz weight then carries its scale.
        residuals = self.corrections.residual[:, 0].repeat(self.corrections.factor.shape[1], axis=1)
        return BiasScores(self.scores, residuals, None)

    def noted(self, *notes: str) -> "Effects":
        """With further cautions for every answer."""
        return replace(
            self, scores=replace(self.scores, notes=tuple(dict.fromkeys((*self.scores.notes, *notes))))
        )

    def mixes(self, columns: np.ndarray) -> bool:
        """Whether rows whose scores hold parts of one another's effects differ in these columns."""
        factors = self._factors
        if len(factors) != 1:
            return bool(factors) and len(np.unique(columns, axis=0)) > 1
        example = np.empty(int(factors[0].max()) + 1, np.int64)
        example[factors[0]] = np.arange(len(columns))
        return not np.array_equal(columns[example[factors[0]]], columns, equal_nan=True)

    def means(self, groups: Ints) -> Answer:
        """The mean effect in each of `groups`, which are codes from 0 with none skipped."""
        n_groups, factors = int(groups.max()) + 1, self._factors
        if n_groups > 1 and not all(nested(codes, groups) for codes in factors):
            if self.corrections is None:
                raise InputError(
                    "These groups cut across the fixed effects, and this fit was saved without what that "
                    "needs; fit it again."
                )
            self._check_size(n_groups)
            answer = self.weighted(groups[:, None] == np.arange(n_groups))
            # An arm is compared with the other rows of its levels, whatever their group.
            if self.corrections.blocks is not None and self.corrections.blocks.free is not None:
                return answer
        else:
            answer = self._group_by_group(groups)
        known = answer.known & np.array([np.bincount(groups, each != 0) > 0 for each in self._members.T]).T
        if self.assigned is not None:  # a column that never varies in a group may still do so once centred
            starts, ordered = run_bounds(np.sort(groups))[:-1], self.assigned[np.argsort(groups)]
            known &= np.minimum.reduceat(ordered, starts) != np.maximum.reduceat(ordered, starts)
        return answer._replace(known=known)

    def few_events(self, groups: Ints, solution: Solution) -> tuple[str, ...]:
        """A caution that names the `groups` with few events, unless the `solution` has one for them all."""
        arms = self.scores.arms
        if solution.labels is None or any(note.startswith(FEW_EVENTS) for note in solution.notes):
            return ()
        doubted = have_few_events(self.design, arms, groups).repeat(len(self.terms)) & ~np.isnan(solution.se)
        return (few_events_note(names_of(solution.labels[doubted])),) if doubted.any() else ()

    def _group_by_group(self, groups: Ints) -> Answer:
        known = np.ones((int(groups.max()) + 1, len(self.terms)), bool)
        if self.corrections is None or self.theta is None or self.settled:
            return Answer(self.scores, groups, known)
        values, members, order = self.scores.values.copy(), self._members, np.argsort(groups, kind="stable")
        for group, part in enumerate(slices(run_bounds(groups[order]))):
            rows = order[part]
            solved = self.corrections.take(rows).solve(
                np.ones((len(rows), 1)), members[rows], self.design.weights[rows], self.scoring
            )
            values[rows] = members[rows] * (self.theta[rows] + solved.step) + solved.errors[:, 0]
            known[group] = solved.known[0]
        return Answer(replace(self.scores, values=values), groups, known)

    def weighted(self, loadings: Floats | Bools, term: int | None = None) -> Answer:
        """The mean effect under each of the (rows, any) `loadings`, of one `term` or of each in turn.

        The values alone average to the mean of loading × effect, so a loading may be of either sign.
        """
        loadings = loadings.astype(np.float64)
        own = list(range(len(self.terms))) if term is None else [term]
        scores, each = self.scores.of_terms(own), loadings[:, :, None]
        slopes = each * self._members[:, None, own]
        if self.row_by_row:
            values, known = each * scores.values[:, None], (slopes != 0).any(axis=0)
            riesz = each * (np.ones_like(scores.values) if scores.riesz is None else scores.riesz)[:, None]
        else:
            assert self.corrections is not None and self.theta is not None
            self._check_size(loadings.shape[1])
            solved = self.corrections.solve(loadings, self._members, self.design.weights, self.scoring)
            step, errors, riesz = (part[..., own] for part in solved[:3])
            known = solved.known[:, own]
            values = slopes * (self.theta[:, own] + step)[:, None] + errors
        values, riesz, slopes = (part.reshape(len(scores), -1) for part in (values, riesz, slopes))
        names = scores.terms * loadings.shape[1]
        return Answer(RowScores(names, values, self.design, riesz, None, slopes, scores.notes), None, known)

    def regression(self, basis: Floats) -> Answer:
        """The coefficients of the effect on the (rows, any) `basis`; columns run as in `weighted`."""
        shares, n_terms = self.design.weights / self.design.weights.sum(), len(self.terms)
        root = np.sqrt(shares)[:, None]
        size = np.linalg.norm(basis * root, axis=0)
        hat = np.linalg.pinv(basis * root / size, 1e-13).T / root / size
        scores, _, known = self.weighted(hat)
        estimates = (shares @ scores.values).reshape(-1, n_terms)
        slopes = (hat * basis).repeat(n_terms, axis=1)
        fitted = (hat[:, :, None] * (basis @ estimates)[:, None]).reshape(len(basis), -1)
        values = scores.values - fitted + slopes * estimates.ravel()
        return Answer(replace(scores, values=values, slopes=slopes), None, known)

    def _check_size(self, n_columns: int) -> None:
        if n_columns * self.scores.values.size > MAX_JOINT:
            raise InputError(
                f"{n_columns} groups or columns are too many to estimate together, as fixed effects or a "
                "nonlinear model require; use fewer."
            )
