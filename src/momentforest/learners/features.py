"""Control columns in the form that each learner can take."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from momentforest.core.types import Floats
from momentforest.data.columns import is_factor
from momentforest.data.encoding import learn_encoding

#: So many shared dates, such as months or waves, each get an indicator beside their trend.
MAX_SHARED_DATES = 100


class Features:
    """A table of controls, with text and gaps, encoded once for all folds and learners."""

    def __init__(self, data: pd.DataFrame, names: Sequence[str], categorical: Sequence[str] = ()) -> None:
        encoding, codes = learn_encoding(data, names, categorical)
        originals: dict[tuple[bool, int], list[int]] = {}
        #: Columns left out because they repeat an earlier one, and that column's name.
        self.copies: dict[str, str] = {}
        for position, (name, levels) in enumerate(zip(names, encoding.levels, strict=True)):
            column = codes[:, position]
            alike = originals.setdefault((levels is None, hash(column.tobytes())), [])
            if alike and np.array_equal(column, codes[:, alike[0]], equal_nan=True):
                self.copies[name] = names[alike[0]]
            alike.append(position)
        kept = [position for position, name in enumerate(names) if name not in self.copies]
        self._data, self._names = data, list(names)
        #: (rows, columns): numbers and level codes, with NaN for gaps.
        self.codes: Floats = codes[:, kept] if self.copies else codes
        self.n_levels = encoding.n_levels[kept]
        self._shared_dates = [
            codes[:, at] for at in kept if encoding.clock(at) and is_factor(data[names[at]], MAX_SHARED_DATES)
        ]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The columns as given, for a pipeline that selects them by name."""
        return self._data[self._names]

    @cached_property
    def with_gaps(self) -> Floats:
        """Numbers, with one indicator for each level of a category. A gap in a number stays NaN."""
        if not self.n_levels.any() and not self._shared_dates:
            return self.codes
        return np.column_stack(
            [
                column[:, None] == np.arange(n_levels == 2 and not np.isnan(column).any(), n_levels)
                if n_levels
                else column
                for column, n_levels in zip(self.codes.T, self.n_levels, strict=True)
            ]
            + [dates[:, None] == np.unique(dates[~np.isnan(dates)])[1:-1] for dates in self._shared_dates]
        ).astype(np.float64)

    @cached_property
    def complete(self) -> Floats:
        """The same, with each gap filled by its column's median and flagged in a further column."""
        gaps = np.isnan(self.with_gaps)
        if not gaps.any():
            return self.with_gaps
        medians = np.nanmedian(np.where(gaps.all(axis=0), 0.0, self.with_gaps), axis=0)
        return np.column_stack([np.where(gaps, medians, self.with_gaps), gaps[:, gaps.any(axis=0)]])
