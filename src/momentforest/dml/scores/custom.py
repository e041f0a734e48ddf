"""A user's own score: any moment function of the data and of cross-fitted conditional means."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from momentforest.core.errors import InputError, as_names, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import factorize, numeric
from momentforest.data.design import Design
from momentforest.data.sample import per_row
from momentforest.data.tables import snapshot
from momentforest.dml.fitting import BaseScore, Fitting, Problem
from momentforest.inference.scores import Scores, arrange
from momentforest.inference.variance import Variance, system_variance
from momentforest.learners.cross_fit import Nuisance
from momentforest.moments import GMM
from momentforest.moments.equations import FunctionEquations, MomentFunction, Unidentified
from momentforest.moments.solve import solve

MAX_QUICK_STEPS = 15  # affects speed only: where Broyden's method needs more, the full solver takes over


@dataclass(frozen=True)
class Score(BaseScore):
    """A score of your own, which may be vector-valued and nonlinear. It must be Neyman-orthogonal.

    Parameters
    ----------
    moments : callable
        ``moments(theta, data)`` returns an (n, parameters) array for any n rows. Each nuisance's
        predictions are a further column of `data`. The function is not saved with a result; to bootstrap
        a loaded one, supply it again: ``load(path, moments=...)``.
    start : dict
        Each parameter's name and starting value, in the order of `theta`.
    nuisances : dict
        Each nuisance's name, and the column whose conditional mean it is. A function of the data may stand
        for the column; rows where it gives NaN are not learned from, as in ``df.y.where(df.d == 1)``.
    controls, categorical
        As in `PLR`.
    jacobian : callable, optional
        ``jacobian(theta, data)`` returns (n, parameters, parameters) derivatives; by default, numerical.
    columns : list of str
        The columns that the functions read. Rows with gaps in them are dropped, and a saved result keeps
        no others. By default the functions get every column.
    stratify : str, optional
        A column whose values are spread evenly over the folds.
    """

    moments: MomentFunction
    start: Mapping[str, float]
    nuisances: Mapping[str, str | Callable[[pd.DataFrame], ArrayLike]]
    controls: Sequence[str] = ()
    _: KW_ONLY
    jacobian: MomentFunction | None = None
    columns: Sequence[str] = ()
    stratify: str | None = None
    categorical: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.nuisances, Mapping) or not all(
            isinstance(name, str) and (isinstance(target, str) or callable(target))
            for name, target in self.nuisances.items()
        ):
            raise InputError(
                f"nuisances must map names to columns or functions, as in {{'m': 'd'}}; got "
                f"{self.nuisances!r}."
            )
        start = GMM(self.moments, self.start, self.jacobian).start
        self._settle(start=start, nuisances=dict(self.nuisances), columns=as_names("columns", self.columns))

    def __hash__(self) -> int:
        return hash((self.moments, tuple(self.start)))

    @property
    def variables(self) -> tuple[str, ...]:
        named = [target for target in self.nuisances.values() if isinstance(target, str)]
        return tuple(dict.fromkeys([*self.columns, *named, *as_names("stratify", self.stratify)]))

    def describe(self) -> str:
        return f"Estimate of {listing(self.start)} from the user's score"

    def _bind(self, frame: pd.DataFrame) -> Problem:
        nuisances = [self._nuisance(name, frame) for name in self.nuisances]
        kept = frame[list(self.variables)] if self.columns else frame
        model = GMM(self.moments, self.start, self.jacobian)

        def scores(fitting: Fitting) -> Scores:
            order, layout = arrange(fitting.folds, fitting.sample.clusters)
            data = kept.assign(**dict(zip(self.nuisances, fitting.predict(*nuisances), strict=True))).take(
                order
            )
            weights = fitting.sample.weights[order]
            return FunctionScores(layout, _started_at_solution(model, data, weights), data, weights)

        strata = None if self.stratify is None else factorize(frame[self.stratify])[0]
        return Problem(tuple(self.start), dict.fromkeys(self.nuisances, 1), scores, strata)

    def _nuisance(self, name: str, frame: pd.DataFrame) -> Nuisance:
        if name in frame.columns:
            raise InputError(f"Nuisance {name!r} has the name of a column, which it would hide; rename it.")
        target = self.nuisances[name]
        try:
            given = target if isinstance(target, str) else target(snapshot(frame))
        except Exception as error:
            raise InputError(
                f"nuisances[{name!r}](data) failed with {type(error).__name__}: {error}."
            ) from error
        values = numeric(per_row(frame, given, f"nuisances[{name!r}]"))
        if np.isnan(values).all():
            raise InputError(f"nuisances[{name!r}] is NaN in every row, which leaves nothing to learn from.")
        return Nuisance(name, values, ~np.isnan(values), f"rows that have a value for {name!r}")


def _started_at_solution(model: GMM, data: pd.DataFrame, weights: Floats) -> GMM:
    equations = model._bind(data, weights)
    n_moments = equations.moments(equations.start, np.arange(len(data))).shape[1]
    if n_moments != len(model.start):
        raise InputError(
            f"moments(theta, data) returned {n_moments} moments for {len(model.start)} parameters; a score "
            "has one for each. Combine the surplus ones."
        )
    try:
        theta = solve(equations, covariance=False).parameters
    except Unidentified as error:
        raise InputError(f"The score cannot be solved: {error}. Check it, or try another start.") from error
    return replace(model, start=dict(zip(model.start, theta.tolist(), strict=True)))


@dataclass(frozen=True, eq=False)
class FunctionScores(Scores):
    """A user's function, solved anew for each draw and fold from the pooled solution."""

    model: GMM  # its start is the pooled solution
    data: pd.DataFrame
    weights: Floats
    threaded = False  # Python code gains nothing from threads, and may not be safe on them

    @cached_property
    def _equations(self) -> FunctionEquations:
        return self.model._bind(self.data)

    @cached_property
    def _at_start(self) -> tuple[Floats, Floats]:
        """Each row's ψ and Jacobian."""
        equations, rows = self._equations, np.arange(len(self.data))
        return equations.moments(equations.start, rows), equations.jacobian(equations.start, rows)

    def under(self, weights: Floats, per_fold: bool) -> tuple[Floats, Callable[[Floats], Floats]]:
        return self._roots(weights, per_fold), partial(self._standard_errors, weights)

    def variance(self, theta: Floats, per_fold: bool, design: Design, arms: Ints | None) -> Variance:
        equations, rows = self._equations, np.arange(len(self.data))
        influence = equations.moments(theta, rows) * self.weights[:, None]
        slopes = equations.jacobian(theta, rows) * self.weights[:, None, None]
        parts = self.layout.row_slices(per_fold)
        inverses = np.array([_inverse(slopes[part].sum(axis=0)) for part in parts])
        solved = np.isfinite(inverses).all(axis=(1, 2))
        if not solved.any():
            return Variance.unknown(len(theta))
        for part, inverse in zip(parts, np.nan_to_num(inverses) / solved.sum(), strict=True):
            influence[part], slopes[part] = influence[part] @ inverse.T, inverse @ slopes[part]
        return system_variance(influence, slopes, design, equations.smooth)

    def _roots(self, weights: Floats, per_fold: bool) -> Floats:
        row_weights = self.layout.to_rows(weights) * self.weights
        folds = [np.arange(part.start, part.stop) for part in self.layout.row_slices(per_fold)]
        return np.stack([[self._root(draw, rows) for draw in row_weights] for rows in folds], axis=1)

    def _root(self, weights: Floats, rows: Ints) -> Floats:
        if self._equations.smooth and (theta := self._quick_root(weights[rows], rows)) is not None:
            return theta
        try:
            return solve(
                replace(self._equations, weights=weights), rows[weights[rows] > 0], covariance=False
            ).parameters
        except Unidentified:
            return np.full(len(self.model.start), np.nan)

    def _quick_root(self, weights: Floats, rows: Ints) -> Floats | None:
        """Broyden's method from the Jacobian at the start: one call of the function if it is linear."""
        theta, (psi, jacobian) = self._equations.start, (part[rows] for part in self._at_start)
        inverse = _inverse(np.tensordot(weights, jacobian, 1))
        tolerance = 1e-6 * np.sqrt(weights @ (psi @ inverse.T) ** 2) + 1e-14 * np.abs(theta)
        total, previous = weights @ psi, np.inf
        with np.errstate(all="ignore"):
            for _ in range(MAX_QUICK_STEPS):
                step = -inverse @ total
                if (np.abs(step) <= tolerance).all():
                    return theta + step
                if not (size := np.max(np.abs(step) / tolerance)) < previous:
                    break
                theta, previous, before = theta + step, size, total
                total = weights @ self._equations.moments(theta, rows)
                expected, direction = inverse @ (total - before), step / tolerance**2
                inverse = inverse + np.outer(step - expected, direction @ inverse) / (direction @ expected)
        return None

    def _standard_errors(self, weights: Floats, theta: Floats) -> Floats:
        rows, errors = np.arange(len(self.data)), np.empty(theta.shape)
        for draw, (unit_weights, at) in enumerate(zip(weights, theta, strict=True)):
            slope = np.tensordot(
                self.layout.to_rows(unit_weights) * self.weights, self._equations.jacobian(at, rows), 1
            )
            psi = self.layout.to_units(self._equations.moments(at, rows) * self.weights[:, None])
            errors[draw] = np.sqrt(unit_weights @ (psi @ _inverse(slope).T) ** 2)
        return errors


def _inverse(matrix: Floats) -> Floats:
    """NaN if the matrix is singular in whatever units its rows and columns have."""
    with np.errstate(all="ignore"):
        scaled = matrix / np.abs(matrix).max(axis=0)
        scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    regular = np.isfinite(scaled).all() and np.linalg.cond(scaled) < 1e8
    return np.asarray(np.linalg.inv(matrix) if regular else matrix * np.nan, dtype=np.float64)
