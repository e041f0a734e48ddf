"""Everything that a report shows, computed once and kept as tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

STATISTICS = ["term", "estimate", "se", "lower", "upper", "p_value"]


@dataclass(frozen=True, eq=False)
class Findings:
    kind: str  # "pooled", "forest" or "dml"
    title: str
    level: float
    estimates: pd.DataFrame  # a line for each term or, from a forest, for each row and term
    summary: pd.DataFrame  # the headline estimates, told apart by the column `quantity`
    n_given: int
    n_used: int
    dropped: dict[str, int]
    facts: dict[str, str]
    notes: tuple[str, ...]
    parts: dict[str, Any] = field(default_factory=dict)  # what each topic computed
    omitted: dict[str, str] = field(default_factory=dict)  # what is absent -> why

    def label(self, column: str) -> str:
        """The file's label for a column, or else its name."""
        return str(self.parts.get("sample", {}).get("labels", {}).get(column, column))

    def quoted(self, column: str) -> str:
        return f"“{self.label(column)}”"

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """For a figure: with the file's label for each term that is a column."""
        return table.assign(term=table["term"].map(self.label))


def stacked(lines: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Lines of the summary as one table, with adjusted p-values beside the others and any note last."""
    table = pd.concat(lines, ignore_index=True)
    first = ("quantity", *STATISTICS, "p_adjusted")
    return table[sorted(table.columns, key=lambda name: (name not in first, name == "note"))]


def row_estimates(bootstrap: Any, data: pd.DataFrame, level: float, keep: Sequence[str] = ()) -> pd.DataFrame:
    """A line for each row and term, with the `keep` columns. `data`'s index holds the rows' places from 0."""
    return with_columns(bootstrap.tidy(data.set_axis(data.index + 1), level=level), data, keep)


def with_columns(table: pd.DataFrame, data: pd.DataFrame, keep: Sequence[str]) -> pd.DataFrame:
    kept = data[list(keep)].loc[table["row"] - 1].reset_index(drop=True)
    return pd.concat([table, kept.rename(columns={name: f"{name}_given" for name in table.columns})], axis=1)
