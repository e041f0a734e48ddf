"""The two-by-two comparisons of Callaway and Sant'Anna (2021): a cohort against untreated units."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from momentforest.core.errors import InputError
from momentforest.core.types import Bools, Ints
from momentforest.moments.did.panel import Panel

MAX_ENTRIES = 50_000_000  # units in all cells together, at about 100 bytes each while they are worked on

_LEFT_OUT = {
    "no base": "their unit is never seen untreated{early}",
    "no control": "no comparison unit is seen untreated both then and before their adoption",
    "undated": "a gap hides when their unit adopted, which `horizon` needs",
}


class Cell(NamedTuple):
    """One cohort's change from its base period to another period, beside that of the comparison units."""

    cohort: int  # the period of adoption
    period: int
    base: int  # the last period in which the cohort was seen untreated, and before it could anticipate
    dated: bool  # False if a gap hides the true period of adoption
    units: Ints
    treated: Bools  # which of them are the cohort
    rows: Ints  # their rows in `period`
    base_rows: Ints  # and in `base`

    @property
    def earlier_rows(self) -> Ints:
        """Where the controls are read, which is always before adoption."""
        return self.base_rows if self.period > self.base else self.rows


def find_cells(
    panel: Panel, never_treated: bool, horizon: int | None, leads: bool
) -> tuple[list[Cell], list[str]]:
    """Every comparison that can be made, with those before adoption if `leads`, and what was left out."""
    if never_treated and (panel.adoption < panel.n_periods).all():
        raise InputError("Every unit is treated at some time; use comparison='not_yet_treated'.")
    lost: Counter[str] = Counter()
    cells, n_entries = [], 0
    for cell in _cells(panel, never_treated, horizon, leads, lost):
        cells.append(cell)
        if (n_entries := n_entries + int(panel.sizes[cell.units, cell.period].sum())) > MAX_ENTRIES:
            raise InputError(
                "There are too many cohorts and periods for this many units; set `horizon`, or use longer "
                "periods."
            )
    after = [cell for cell in cells if cell.period >= cell.cohort]
    n_used = sum(int(panel.sizes[cell.units[cell.treated], cell.period].sum()) for cell in after)
    causes = "; ".join(f"{count:,} as {_LEFT_OUT[cause]}" for cause, count in lost.items() if count)
    causes = causes.format(early=" before the periods of anticipation" * bool(panel.anticipation))
    if not n_used and np.bincount(panel.units).max() == 1:
        raise InputError(
            "Each unit is seen only once, as in repeated cross-sections, and a comparison needs two periods "
            "of a unit. Name as the unit the group that adopts, such as the state, and pass repeated=True."
        )
    if not n_used:
        raise InputError(
            f"No treated row can be compared{f' ({causes})' if causes else ''}. The treatment must be 0 "
            "before a unit adopts and 1 from then on, and some units must stay untreated for longer."
        )
    note = f"The effect is the mean over {n_used:,} treated rows. Others are left out: {causes}."
    return cells, [note] if causes else []


def _cells(
    panel: Panel, never_treated: bool, horizon: int | None, leads: bool, lost: Counter[str]
) -> Iterator[Cell]:
    grid, adoption, untreated, n_periods = panel.grid, panel.adoption, panel.untreated, panel.n_periods
    bases = np.where(untreated, np.arange(n_periods), -1).max(axis=1)
    adopts, reach = adoption < n_periods, horizon or n_periods
    keys = np.column_stack([adoption, bases, panel.dated])
    for cohort, base, dated in np.unique(keys[adopts], axis=0).tolist():
        members = (keys == (cohort, base, dated)).all(axis=1)
        after = range(cohort, min(cohort + reach, n_periods))
        if base < 0 or (horizon and not dated):
            lost["no base" if base < 0 else "undated"] += int(panel.sizes[members][:, after].sum())
            continue
        eligible = untreated[:, base] & (~adopts if never_treated else adoption != cohort)
        onset = cohort - panel.anticipation
        before = (*range(max(onset - 1 - reach, 0), base), *range(onset, cohort)) if leads and dated else ()
        for period in (*before, *after):
            treated, compared = members & (grid[:, period] >= 0), eligible & untreated[:, period]
            if treated.any() and compared.any():
                units = np.flatnonzero(treated | compared)
                rows = grid[units, period], grid[units, base]
                yield Cell(cohort, period, base, bool(dated), units, treated[units], *rows)
            elif period >= cohort:
                lost["no control"] += int(panel.sizes[treated, period].sum())
