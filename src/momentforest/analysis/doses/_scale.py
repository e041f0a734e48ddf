"""A dose's values, and the curves that can be drawn over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from momentforest.core.types import Bools, Floats, Ints
from momentforest.data.columns import MAX_ARMS

HEAP = 0.1  # the share of rows from which one value, such as no dose at all, has a level of its own
LEAST_UNITS = 3  # rows or clusters, for such a level to have a usable interval
NEIGHBOURS = 5  # rows that must lie near a dose, within a tenth of the middle 90% of the range
N_DOSES = 25  # the most steps of the default grid, whose step is a round number


@dataclass(frozen=True, eq=False)
class Scale:
    """Some values stand `apart`, each with a level of its own. A cubic spline runs through the `rest`."""

    apart: Floats  # sorted, as is the next
    rest: Floats  # one for each row
    common: Floats  # those apart that many rows have
    n_assigned: int  # how many times a dose was given: once for a cluster whose rows share theirs

    @classmethod
    def of(cls, dose: Floats, units: Ints) -> "Scale":
        values, codes, counts = np.unique(dose, return_inverse=True, return_counts=True)
        n_units = np.bincount(np.unique(units * len(values) + codes) % len(values))
        common = values[(counts >= HEAP * len(dose)) & (n_units >= LEAST_UNITS)]
        few = len(values) <= min(MAX_ARMS, len(dose) // 10, n_units.sum() // LEAST_UNITS)
        apart = values if few or len(values) - len(common) < 5 else common
        return cls(apart, np.sort(dose[~np.isin(dose, apart)]), common, int(n_units.sum()))

    @cached_property
    def _middle(self) -> Floats:
        ends = np.quantile(self.rest, [0.05, 0.95], method="nearest")
        return np.asarray(ends if np.ptp(ends) else self.rest[[0, -1]])

    @property
    def grid(self) -> Floats:
        if not self.rest.size:
            return self.apart
        low, high = self._middle
        digits = 1 - int(np.floor(np.log10((high - low) / N_DOSES)))
        step = next(each for each in (10, 20, 25, 50, 100) if each * N_DOSES >= (high - low) * 10.0**digits)
        counts = np.arange(np.ceil(low * 10.0**digits / step), np.floor(high * 10.0**digits / step) + 1)
        return np.union1d(self.apart, (counts * step / 10.0**digits).round(digits) + 0.0)

    def snapped(self, doses: Floats) -> Floats:
        """A typed 0.1 is the file's 0.1, even where that was kept in single precision."""
        if not self.apart.size:
            return doses
        nearest = self.apart[np.abs(doses[:, None] - self.apart).argmin(axis=1)]
        return np.where(np.isclose(doses, nearest, 2e-7, 0), nearest, doses)

    def given(self, doses: Floats) -> Bools:
        """Which of these doses some rows received, or nearly."""
        if not self.rest.size:
            return np.isin(doses, self.apart)
        reach = np.ptp(self._middle) / 10
        near = np.searchsorted(self.rest, doses + reach, "right") - np.searchsorted(self.rest, doses - reach)
        inside = (self.rest[0] <= doses) & (doses <= self.rest[-1])
        return np.asarray(np.isin(doses, self.apart) | (inside & (near >= NEIGHBOURS)))

    def basis(self, doses: Floats, n_pieces: int) -> Floats:
        """(doses, columns), which sum to one. Each of the spline's pieces holds a like share of the rows."""
        from scipy.interpolate import BSpline

        own = 1.0 * (doses[:, None] == self.apart)
        if not self.rest.size:
            return own
        values = np.unique(self.rest)
        shares = np.linspace(0, 1, min(n_pieces, max((len(values) - 3) // 2, 1)) + 1)
        knots = np.unique(np.quantile(self.rest, shares, method="nearest"))
        knots = np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3]
        spline = BSpline.design_matrix(doses.clip(knots[0], knots[-1]), knots, 3).toarray()
        return np.hstack([own, spline * (1 - own.sum(axis=1, keepdims=True))])
