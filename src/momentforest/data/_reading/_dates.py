"""A file's column of text as dates, times of day or periods."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from momentforest.core.errors import InputError, listing, warn
from momentforest.core.types import Ints
from momentforest.data._reading._options import ReadOptions
from momentforest.data._written_times import WrittenTimes
from momentforest.data.times import spread

_REMEDY = "Set `date_order` to 'dmy', 'mdy' or 'ymd', or list the column in `categorical` to keep its text."
_NO_DATE = ("0000-00-00", "0000-00-00 00:00:00", "NaT")  # as MySQL and pandas write it


def read_times(
    texts: Sequence[str | None],
    codes: Ints,
    name: str,
    options: ReadOptions,
    order_elsewhere: Callable[[], str | None] = lambda: None,
    rows: Ints | None = None,
) -> pd.Series | None:
    """The column whose distinct `texts` stand in the rows as `codes` say, or None if they are no times.

    Dates that cannot be settled are an error in a column that was asked for. Any other may never be used, so
    it stays text, which a fit refuses.
    """
    try:
        return _times(texts, codes, name, options, order_elsewhere, rows)
    except InputError as error:
        if options.columns is not None:
            raise
        warn(f"{error} Until then it stays text, which no fit takes for dates.")
        return None


def _times(
    texts: Sequence[str | None],
    codes: Ints,
    name: str,
    options: ReadOptions,
    order_elsewhere: Callable[[], str | None],
    rows: Ints | None,
) -> pd.Series | None:
    known = np.array([text is not None and text not in _NO_DATE for text in texts], dtype=bool)
    codes = np.where(known, known.cumsum() - 1, -1)[codes]
    written = WrittenTimes(np.array(texts, dtype=object)[known].tolist())
    if not written.are_times(np.bincount(codes[codes >= 0], minlength=known.sum())):
        if written.are_half_times:
            warn(
                f"Column {name!r} is read as unordered labels: it holds dates or times, but also "
                f"{listing(np.array(written.texts, dtype=object)[~written.fits], 3)}. Write all in one way, "
                "list gaps in `missing`, or list the column in `categorical`."
            )
        return None
    if not written.fits.all():
        first = int(np.argmax((codes >= 0) & ~written.fits[codes]))
        raise InputError(
            f"Column {name!r} holds dates or times, but also {written.texts[codes[first]][:60]!r} in row "
            f"{first + 1 if rows is None else rows[first]}. Correct the cell, list the word in `missing` if "
            "it marks a gap, or list the column in `categorical` if it holds labels."
        )
    likely = order_elsewhere() if written.has_open_dates else None
    return spread(
        written.values(name, written.settle_order(name, options.date_order, likely, _REMEDY)), codes, name
    )
