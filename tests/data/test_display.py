import io
from contextlib import redirect_stdout
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from momentforest.core.display import Printable, format_value, summarize


@dataclass(frozen=True)
class Result(Printable):
    name: str

    def summary(self):
        table = pd.DataFrame({self.name: [self.name], "estimate": [0.123456]})
        return summarize(self.name, {self.name: self.name}, table, [self.name])


@pytest.mark.parametrize(
    ("value", "column", "text"),
    [
        (0.123456, "se", "0.1235"),
        (-12345.6, "se", "-12,346"),
        (3e-7, "se", "3e-07"),
        (-0.0, "se", "0"),
        (np.inf, "upper", "inf"),
        (np.nan, "se", ""),
        (2020, "year", "2020"),
        (2020, "n", "2,020"),
        (0.0004, "p_value", "<0.001"),
    ],
)
def test_numbers_are_rounded_for_reading(value, column, text):
    assert format_value(value, column) == text


def test_a_result_shows_as_its_summary_in_which_text_stays_text():
    result = Result("<b>\x1b[2J")
    assert repr(result) == repr(result.summary()) == result.summary()
    assert repr(result).count(r"<b>\x1b[2J") == 6 and "0.1235" in repr(result)
    assert result._repr_html_().count(r"&lt;b&gt;\x1b[2J") == 6


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", r"é >= \u5e74"), ("utf-8", "é ≥ 年")])
def test_a_summary_prints_in_any_encoding(encoding, shown):
    result = Result("é ≥ 年")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as out:
        print(result, result.summary(), f"{result.summary()}", flush=True)
    assert out.buffer.getvalue().decode(encoding).count(shown) == 18
