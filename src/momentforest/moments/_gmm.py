"""Any model that can be written as a moment function."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, as_names, check_between, check_choice, listing
from momentforest.core.types import Floats, Ints
from momentforest.data.sample import Sample
from momentforest.data.tables import snapshot
from momentforest.moments._differences import differentiate, has_jumps
from momentforest.moments.equations import FunctionEquations, MomentFunction
from momentforest.moments.model import Model


@dataclass(frozen=True, repr=False)
class GMM(Model):
    """E[moments(θ(Z), row) | Z] = 0, solved by iterated efficient GMM.

    Parameters
    ----------
    moments : callable
        ``moments(theta, data)`` returns an (n, m) array: a line for each of the n rows of `data`,
        which may be any subset of the rows, and at least as many moments as there are parameters.
        It is not saved with a result; ``load(path, moments=...)`` supplies it again.
    start : dict
        Each parameter's name and starting value, in the order of `theta`.
    jacobian : callable, optional
        ``jacobian(theta, data)`` returns the (n, m, parameters) derivatives. By default they are numerical.
    targets : list of str
        The parameters to report and to split for. The others still vary by leaf. By default, all.
    columns : list of str
        The columns that `moments` reads. If they are named, rows with gaps in them are dropped and a
        saved forest keeps no other columns. If not, `moments` gets all columns and rows.
    smooth : bool, optional
        False for moments that jump as a parameter moves, such as a quantile's. By default it is detected.
    """

    moments: MomentFunction
    start: Mapping[str, float]
    jacobian: MomentFunction | None = None
    _: KW_ONLY
    targets: Sequence[str] = ()
    columns: tuple[str, ...] = ()
    smooth: bool | None = None

    def __post_init__(self) -> None:
        for role in ("moments",) if self.jacobian is None else ("moments", "jacobian"):
            if not callable(getattr(self, role)):
                raise InputError(f"{role} must be a function of (theta, data); got {getattr(self, role)!r}.")
        named = isinstance(self.start, Mapping | pd.Series) and len(self.start) > 0
        if not named or not all(isinstance(name, str) for name in dict(self.start)):
            raise InputError(f"start must map names to first values, as in {{'a': 0.0}}; got {self.start!r}.")
        for name, value in self.start.items():
            check_between(f"start[{name!r}]", value, -np.inf, np.inf)
        self._settle(
            start={name: float(value) for name, value in self.start.items()},
            targets=as_names("targets", self.targets),
            columns=as_names("columns", self.columns),
        )
        for name in self.targets:
            check_choice("targets", name, list(self.start))
        check_choice("smooth", self.smooth, (None, True, False))

    def __hash__(self) -> int:
        return hash((self.moments, tuple(self.start)))

    def describe(self) -> str:
        return f"GMM estimate of {listing(self.targets or self.start)} from the user's moments"

    def _remedy(self) -> str:
        return "check that each parameter moves the moments, centre large columns, or try another start."

    def _bind(self, *args: Any, **kwargs: Any) -> FunctionEquations:
        return cast(FunctionEquations, super()._bind(*args, **kwargs))

    def _equations(self, sample: Sample) -> FunctionEquations:
        names, terms = list(self.start), tuple(self.targets or self.start)
        order = np.array([names.index(name) for name in (*(n for n in names if n not in terms), *terms)])
        start, rows = np.array(list(self.start.values()))[order], np.arange(len(sample))
        bound = _Bound(self, sample.frame[list(self.columns)] if self.columns else sample.frame, order)
        bound.check(start, rows)
        jumps = ("The moments are not smooth, so their solution and standard errors are approximate.",)
        return FunctionEquations(
            sample=sample,
            weights=sample.weights,
            terms=terms,
            notes=() if bound.smooth else jumps,
            start=start,
            moments=bound.moments,
            jacobian=bound.jacobian,
            smooth=bound.smooth,
        )


class _Bound:
    """The user's functions on rows of one table, checked, with parameters in the solver's order."""

    def __init__(self, model: GMM, frame: pd.DataFrame, order: Ints) -> None:
        self.model, self.frame, self.order = model, frame, order
        self.n_moments: int | None = None
        self.steps: Floats | None = None
        self.smooth = True
        self.latest = (np.arange(len(frame)), frame)  # a solver asks for the same rows many times

    def moments(self, theta: Floats, rows: Ints) -> Floats:
        values = self._call("moments", theta, rows)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or len(values) != len(rows) or self.n_moments not in (None, values.shape[1]):
            hint = (
                "Return one line per row of the `data` argument, which may be a subset, and do not average."
            )
            if values.ndim == 2 and values.shape[1] == len(rows):
                hint = "It looks transposed; join the moments with numpy.column_stack."
            raise InputError(
                f"moments(theta, data) returned shape {values.shape} for {len(rows)} rows; "
                f"expected ({len(rows)}, {self.n_moments or 'number of moments'}). {hint}"
            )
        return values

    def jacobian(self, theta: Floats, rows: Ints) -> Floats:
        if self.model.jacobian is None:
            return differentiate(partial(self.moments, rows=rows), theta, self.steps, self.smooth).jacobian
        values, shape = self._call("jacobian", theta, rows), (len(rows), self.n_moments, len(theta))
        if values.shape != shape:
            raise InputError(
                f"jacobian(theta, data) returned shape {values.shape}; expected {shape}, which is "
                "(rows, moments, parameters). Return each row's derivatives, or leave jacobian out."
            )
        return values[:, :, self.order]

    def check(self, start: Floats, rows: Ints) -> None:
        """Try the functions once, so that a fault in them gives one clear error before anything is grown."""
        with np.errstate(all="ignore"):
            values = self.moments(start, rows)
        self.n_moments, bad = values.shape[1], ~np.isfinite(values)
        if self.n_moments < len(start):
            raise InputError(
                f"moments(theta, data) returned {self.n_moments} moments for the {len(start)} parameters "
                f"{listing(self.model.start)}; at least as many moments as parameters are needed."
            )
        if bad.any():
            gaps = self.frame.columns[self.frame[bad.any(axis=1)].isna().any().to_numpy()]
            remedy = (
                f"These rows have gaps in {listing(gaps)}; to drop them, list what it reads in `columns`."
            )
            raise InputError(
                f"moments(theta, data) is NaN or infinite at the start, for {bad.any(axis=1).sum()} rows "
                f"(first {listing(self.frame.index[bad.any(axis=1)][:1].tolist())}) in moment "
                f"{listing(np.flatnonzero(bad.any(axis=0)).tolist())}. "
                + (remedy if len(gaps) else "Choose a start inside the function's domain.")
            )
        self.moments(start, rows[: (len(rows) + 1) // 2])
        on_all_rows = partial(self.moments, rows=rows)
        narrow = differentiate(on_all_rows, start)
        self.smooth = (
            not has_jumps(on_all_rows, start, narrow) if self.model.smooth is None else self.model.smooth
        )
        self.steps = narrow.steps if self.smooth else differentiate(on_all_rows, start, smooth=False).steps
        if self.model.jacobian is not None:
            self._compare(self.jacobian(start, rows), narrow.jacobian)

    def _compare(self, given: Floats, numerical: Floats) -> None:
        error = np.linalg.norm(given - numerical, axis=0)
        wrong = ~(
            error <= 1e-2 * np.linalg.norm(numerical, axis=0) + 1e-6 * np.linalg.norm(numerical, axis=(0, 1))
        )
        if (self.smooth and wrong.any()) or not np.isfinite(given).all():
            moment, position = np.argwhere(wrong)[0]
            raise InputError(
                f"jacobian(theta, data) disagrees with the numerical derivative of moment {moment} in "
                f"{list(self.model.start)[self.order[position]]!r} at the start; correct it or leave it out."
            )

    def _call(self, role: str, theta: Floats, rows: Ints) -> Floats:
        known, frame = self.latest
        if not np.array_equal(rows, known):
            frame = self.frame.take(rows)
            self.latest = (np.array(rows), frame)
        theirs = np.empty(len(theta))
        theirs[self.order] = theta
        try:
            result: Any = getattr(self.model, role)(theirs, snapshot(frame))
            if result is None:
                raise TypeError("it returned nothing")
            return np.array(result, dtype=np.float64)  # a copy, in case the function reuses a buffer
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{role}(theta, data) failed on {len(rows)} rows with {type(error).__name__}: {error}. "
                f"It gets an array of {listing(self.model.start)} and a DataFrame with columns "
                f"{listing(frame.columns)}, and must return an array of numbers."
            ) from error
