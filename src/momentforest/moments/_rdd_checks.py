"""The checks that go with a regression discontinuity, as tables.

Positions are distances from the cutoff, in the running variable's units.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from momentforest.core.errors import DataWarning, InputError, check_between, check_integer
from momentforest.core.types import Bools, Floats
from momentforest.data.sample import select_rows
from momentforest.moments import _density
from momentforest.moments._bandwidth import kernel_weights
from momentforest.moments._rdd import RDD, Located
from momentforest.moments._regressors import treatments
from momentforest.moments.equations import Unidentified
from momentforest.moments.pooled import PooledFit

MULTIPLES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
SHOWN = 2.0  # bandwidths on each side of the binned plot


class RDDChecks:
    """The binned plot's data, the estimate across bandwidths and a density test. Each method gives a table.

    Parameters
    ----------
    model : RDD
    data : DataFrame
    **design
        `weights`, `cluster` and `frequency`, as given to the model's `fit`.
    """

    def __init__(self, model: RDD, data: pd.DataFrame, **design: Any) -> None:
        if not isinstance(model, RDD):
            raise InputError(f"model must be an RDD; got {type(model).__name__}.")
        self._model, self._data, self._design = model, data, design

    @cached_property
    def fit(self) -> PooledFit:
        """The pooled fit that is being checked."""
        return self._quietly(self._model)

    def _quietly(self, model: RDD) -> PooledFit:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the model's own fit gives them
            return model.fit(self._data, **self._design)

    @cached_property
    def _rows(self) -> Located:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return self._model._locate(select_rows(self._data, self._model.columns, **self._design))

    @property
    def _above(self) -> Bools:
        return self._rows.assigned == ("above" in self._model.treated)

    def _sides(self, reach: float) -> list[tuple[str, int, Bools]]:
        near = np.abs(self._rows.distance) <= reach * (1 + 1e-12)
        return [("below", -1, near & ~self._above), ("above", 1, near & self._above)]

    def _variables(self, rows: Bools) -> dict[str, Floats]:
        """The outcome of some rows, and their treatment if the design is fuzzy."""
        variables = {self._model.outcome: self._rows.outcome[rows]}
        if (name := self._model.treatment) is not None:
            coded = treatments(self._rows.sample.frame, [name], self._model.base)
            variables[name] = coded.values[
                rows, coded.terms.index(self.fit.terms[0]) if coded.terms[1:] else 0
            ]
        return variables

    def bins(self, n_bins: int = 20) -> pd.DataFrame:
        """Means in up to `n_bins` equal bins on each side, out to twice the bandwidth.

        Columns: variable (the outcome, and in a fuzzy design the treatment), side, distance, mean, n.
        Means use the sampling weights, and are not adjusted for controls.
        """
        check_integer("n_bins", n_bins, 1)
        tables = []
        for side, _, rows in self._sides(SHOWN * self.fit.details["bandwidth"]):
            distance, weights = self._rows.distance[rows], self._rows.sample.weights[rows]
            reach = np.abs(distance) / (np.abs(distance).max() or 1.0)
            few = len(np.unique(distance)) <= n_bins
            codes = (
                distance
                if few
                else np.sign(distance.sum()) * np.minimum(np.floor(reach * n_bins), n_bins - 1)
            )
            codes = np.unique(codes, return_inverse=True)[1]
            mass = np.bincount(codes, weights)
            counts = np.bincount(codes, self._rows.sample.design.copies[rows]).astype(np.int64)
            for name, values in self._variables(rows).items():
                middle, mean = (np.bincount(codes, weights * each) / mass for each in (distance, values))
                columns = {"distance": middle, "mean": mean, "n": counts}
                tables.append(pd.DataFrame({"variable": name, "side": side, **columns}))
        return pd.concat(tables, ignore_index=True)

    def curves(self, n_points: int = 50) -> pd.DataFrame:
        """The polynomial on each side, within the bandwidth. Columns: variable, side, distance, fitted.

        Without controls, the outcome's gap at the cutoff is a sharp design's conventional estimate.
        """
        check_integer("n_points", n_points, 2)
        bandwidth, tables = self.fit.details["bandwidth"], []
        for side, sign, rows in self._sides(bandwidth):
            distance = self._rows.distance[rows]
            root = np.sqrt(
                self._rows.sample.weights[rows] * kernel_weights(self._model.kernel, distance, bandwidth)
            )
            unit, grid = np.abs(distance).max() or 1.0, np.sort(sign * np.linspace(0, 1, n_points))
            powers = np.vander(distance / unit, self._model.order + 1) * root[:, None]
            for name, values in self._variables(rows).items():
                fitted = np.polyval(np.linalg.lstsq(powers, values * root)[0], grid)
                tables.append(
                    pd.DataFrame({"variable": name, "side": side, "distance": grid * unit, "fitted": fitted})
                )
        return pd.concat(tables, ignore_index=True)

    def bandwidths(self, multiples: Sequence[float] = MULTIPLES, level: float = 0.95) -> pd.DataFrame:
        """The fit at multiples of its bandwidth, with the same kind of inference.

        Columns: multiple, bandwidth, n, estimate, se, lower, upper, p_value. A window too narrow for an
        estimate is left out. For an infinite bandwidth, the multiples are of the greatest distance.
        """
        details, model, lines = self.fit.details, self._model, []
        bandwidth, robust = details["bandwidth"], details["inference"] == "robust"
        ratio = details["bias_bandwidth"] / bandwidth if robust and np.isfinite(bandwidth) else 1.0
        check_between("level", level, 0, 1)
        for multiple in multiples:
            check_between("multiples", multiple, 0, np.inf)
        if np.isinf(bandwidth):
            bandwidth, model = np.abs(self._rows.distance).max(), replace(model, kernel="uniform")
            multiples = [multiple for multiple in multiples if multiple <= 1]
        for multiple in multiples:
            width = multiple * bandwidth
            wider = width * max(ratio, 1.0) if robust else None
            try:
                fit = self._quietly(
                    replace(model, bandwidth=width, bias_bandwidth=wider, inference=details["inference"])
                )
            except InputError:
                continue
            lines.append({"multiple": multiple, "bandwidth": width, "n": fit.n, **fit.tidy(level).iloc[0]})
        columns = ["multiple", "bandwidth", "n", "estimate", "se", "lower", "upper", "p_value"]
        return pd.DataFrame(lines, columns=columns)

    @cached_property
    def _histogram(self) -> _density.Histogram:
        return _density.histogram(self._rows.distance, self._above, self._rows.sample.design)

    def _jump(self) -> _density.Jump:
        return _density.density_jump(self._histogram, self._rows.distance, self._rows.sample.design)

    def density(self) -> pd.DataFrame:
        """The running variable's histogram. Columns: side, distance, width, density, fitted.

        `fitted` is the curve of `density_test`, and is missing outside that test's bandwidth.
        """
        bins = self._histogram
        try:
            fitted = self._jump().fitted
        except Unidentified:
            fitted = np.full(len(bins.middles), np.nan)
        columns = {"distance": bins.middles + bins.origin, "width": bins.width, "density": bins.heights}
        return pd.DataFrame(
            {"side": np.where(bins.middles > 0, "above", "below"), **columns, "fitted": fitted}
        )

    def density_test(self, level: float = 0.95) -> pd.DataFrame:
        """One line that tests whether the running variable's density is continuous at the cutoff.

        Columns: below, above (the density's two limits), se (of their difference), statistic, p_value,
        bandwidth and note. Where no test is possible, the numbers are missing and the note says why.
        It also says if the test would reject at 1 − `level` but for its allowance for heaping.
        """
        from scipy.special import ndtr

        check_between("level", level, 0, 1)
        columns = ["below", "above", "se", "statistic", "p_value", "bandwidth", "note"]
        try:
            jump = self._jump()
        except Unidentified as cause:
            return pd.DataFrame([[*[np.nan] * 6, f"No density test: {cause}."]], columns=columns)
        statistic = (jump.above - jump.below) / jump.se
        p_value, plain = (2 * ndtr(-abs(z)) for z in (statistic, (jump.above - jump.below) / jump.plain_se))
        note = (
            "The density test finds no jump only because it counts heaps on single values as noise; "
            f"otherwise p {'< 0.001' if plain < 0.001 else f'= {plain:.3f}'}. Check in the histogram that "
            "the heaps are no larger beside the cutoff than elsewhere."
        ) * bool(plain < 1 - level <= p_value)
        line = [jump.below, jump.above, jump.se, statistic, p_value, jump.bandwidth, note]
        return pd.DataFrame([line], columns=columns)
