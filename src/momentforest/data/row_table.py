"""Lining a user's columns up with the rows that a fit used, and its results with the user's index."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from momentforest.core.errors import InputError, as_names
from momentforest.core.types import Floats, Ints
from momentforest.data.columns import require_columns
from momentforest.data.tables import as_column, as_frame, is_table
from momentforest.storage.saving import NotStored


class WholeTable:
    """Every column of the rows used, for grouping by. It is never saved."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    def __repr__(self) -> str:
        return "the table's other columns"


@dataclass(frozen=True, eq=False)
class RowTable:
    """The rows used, in the order of their scores. A row with a frequency is repeated."""

    frame: pd.DataFrame  # the columns that a saved fit keeps
    positions: Ints  # in the table given
    n_given: int
    whole: WholeTable | NotStored

    def columns(self, argument: str, given: Any) -> pd.DataFrame:
        """Named columns, or a Series, array or table with a line for each row given or each row used."""
        given = as_column(given)
        if isinstance(given, pd.DataFrame) or is_table(given):
            indexed = isinstance(given, pd.DataFrame)
            return self._lined_up(argument, given if indexed else as_frame(given), indexed).rename(
                columns=str
            )
        if isinstance(given, pd.Series | ExtensionArray | np.ndarray | list) and not self._are_names(given):
            if np.ndim(given) != 1:
                raise InputError(f"{argument} must be one column; got an array of shape {np.shape(given)}.")
            column = pd.Series(given)
            table = column.to_frame("group" if column.name is None else str(column.name))
            return self._lined_up(argument, table, isinstance(given, pd.Series))
        names = as_names(argument, given)
        try:
            require_columns(self._available, names)
        except InputError as error:
            hint = " A saved fit keeps only its own columns; for another, pass the Series itself."
            raise InputError(f"{error}{hint * isinstance(self.whole, NotStored)}") from None
        return self._available[list(names)]

    def held(self, names: Iterable[str]) -> dict[str, pd.Series | None]:
        """These columns; None for one that a saved fit does not keep."""
        return {name: self._available.get(name) for name in names}

    def by_row(self, values: Floats, columns: Iterable[Any]) -> pd.DataFrame:
        """A line for each row used. A row with a frequency gets the mean of its copies."""
        frame = pd.DataFrame(values, columns=list(columns), copy=True)
        if len(self.first_copies) < len(values):
            frame = frame.groupby(self.positions).mean()
        return frame.set_axis(self.frame.index[self.first_copies])

    @property
    def first_copies(self) -> Ints:
        return np.flatnonzero(np.diff(self.positions, prepend=-1))

    @property
    def _available(self) -> pd.DataFrame:
        return self.frame if isinstance(self.whole, NotStored) else self.whole.frame

    def _are_names(self, given: Any) -> bool:
        """A few texts name columns; anything as long as the data holds values."""
        few = len(given) <= self._available.shape[1] + 1 and len(given) != self.n_given
        if isinstance(given, list):
            return len(given) != self.n_given or all(each in self._available.columns for each in given)
        return few and all(isinstance(each, str) for each in given)

    def _lined_up(self, argument: str, table: pd.DataFrame, indexed: bool) -> pd.DataFrame:
        if len(table) == self.n_given:
            table = table.iloc[self.positions]
        elif indexed and len(table) == len(self.first_copies):
            table = table.iloc[np.unique(self.positions, return_inverse=True)[1]]
        else:
            raise InputError(
                f"{argument} has {len(table):,} values, but the training data have {self.n_given:,} rows."
            )
        if indexed and not table.index.equals(self.frame.index):
            raise InputError(
                f"{argument} is a {'Series' if table.shape[1] == 1 else 'table'} whose index differs from "
                "the training data's; align it first."
            )
        return table
