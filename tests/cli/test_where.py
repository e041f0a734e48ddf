import numpy as np
import pandas as pd
import pytest
from command_line import command, trial

from momentforest import InputError
from momentforest.cli._where import filter_rows

DATA = pd.DataFrame(
    {
        "age": [18, 20, 25, np.nan, 40, 61],
        "home region": ["north", "far west", None, "north", "and", "south"],
        "year": pd.Categorical(["1999", "2000", "2000", "2010", "9", "2010"]),
        "grade": pd.Categorical.from_codes([0, 1, 2, 2, 1, 0], ["low", "middle", "high"], ordered=True),
        "seen": pd.date_range("2021-03-01 18:00", periods=6),
        "month": pd.period_range("2020-11", periods=6, freq="M"),
        "id": 10**17 + np.arange(6),
        "share": np.float32([0.1, 0.2, 0.3, 0.1, 0.7, 0.1]),
        "paid": [True, False] * 3,
    }
)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("age >= 20", [1, 2, 4, 5]),
        ("AGE!=20", [0, 2, 4, 5]),
        ("not age < 25", [2, 4, 5]),
        ("age is missing", [3]),
        ("age is not missing & age > -1e3", [0, 1, 2, 4, 5]),
        ("age < 20 or `home region` = north", [0, 3]),
        ("age > 50 or age < 30 and paid == true", [0, 2, 5]),
        ("(age > 50 or age < 30) and paid == 0", [1, 5]),
        ("'home region' in ['far west', \"and\"]", [1, 4]),
        ("`home region` not in (north, south)", [1, 4]),
        ("year >= 2000", [1, 2, 3, 5]),
        ("grade >= middle", [1, 2, 3, 4]),
        ("seen <= 2021-03-02", [0, 1]),
        ("seen > '2021-03-05 12:00'", [4, 5]),
        ("month >= 2021-02", [3, 4, 5]),
        ("month <= 2021Q1", [0, 1, 2, 3, 4]),
        ("month > 2020", [2, 3, 4, 5]),
        ("month == 2021-02-15", [3]),
        ("seen in (2021-03-01, '2021-03-03 18:00', '2021-03-04 17:00')", [0, 2]),
        ("id == 100000000000000001", [1]),
        ("share == 0.1", [0, 3, 5]),
    ],
)
def test_a_condition_keeps_the_rows_where_it_is_true(condition, rows):
    kept, dropped = filter_rows(DATA, [condition])
    assert list(kept.index) == rows and sum(dropped.values()) == 6 - len(rows)


DAYS = pd.Series(pd.date_range("2019-12-01", "2022-01-31"))


@pytest.mark.parametrize(
    "column",
    [
        DAYS,
        (DAYS + pd.Timedelta("23:59:59")).dt.tz_localize("Asia/Tokyo"),
        DAYS.dt.strftime("%d/%m/%Y"),
        (DAYS + pd.Timedelta(hours=23)).dt.to_period("h"),
    ],
    ids=["dates", "zoned", "text", "hours"],
)
@pytest.mark.parametrize(
    ("span", "first", "last"),
    [
        ("2020", "2020-01-01", "2020-12-31"),
        ("2021H1", "2021-01-01", "2021-06-30"),
        ("2020:Q4", "2020-10-01", "2020-12-31"),
        ("'Feb 2020'", "2020-02-01", "2020-02-29"),
        ("2021-02", "2021-02-01", "2021-02-28"),
        ("2021-W05", "2021-02-01", "2021-02-07"),
        ("2021-02-03", "2021-02-03", "2021-02-03"),
    ],
)
def test_a_written_period_is_all_of_its_span(column, span, first, last):
    before, after = DAYS.lt(first), DAYS.gt(last)
    within = ~before & ~after
    expected = {"<": before, "<=": ~after, ">": after, ">=": ~before, "==": within, "!=": ~within}
    for sign, rows in (expected | {"in": within, "not in": ~within}).items():
        condition = f"t {sign} ({span})" if "in" in sign else f"t {sign} {span}"
        assert filter_rows(column.to_frame("t"), [condition])[0].index.equals(DAYS.index[rows]), condition


def test_gaps_are_counted_apart():
    assert filter_rows(DATA, ["age > 20"])[1] == {
        "not meeting “age > 20”": 2,
        "a gap in a column of “age > 20”": 1,
    }


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("`home region` != nroth", "Did you mean 'north'?"),
        ("`home region` > north", "have no order"),
        ("grade == 2", "`codes`"),
        ("age > year", "holds numbers"),
        ("age == nan", "is missing"),
        ("seen > 5", "holds dates"),
        ("age > 99", "No row is left"),
        ("20 < age < 30", "expected 'and', 'or' or the end"),
        ("age + 1 > 20", "expected a comparison"),
        ("(age > 20", "found nothing"),
        ("age == 'x", "quotation mark"),
        ("", "expected a column"),
        ("(" * 2000, "nested"),
        ("len('abc') == 3", "expected a comparison"),
    ],
)
def test_a_mistake_is_named(condition, message):
    with pytest.raises(InputError) as refusal:
        filter_rows(DATA, [condition])
    assert message in str(refusal.value)


def test_filtering_equals_a_file_without_the_rows_and_keeps_their_numbers(tmp_path):
    data = trial().assign(id=lambda frame: frame.index * 7)
    kept = data.query("x > -1 and region != 'west'")
    data.to_csv(tmp_path / "all.csv", index=False)
    kept.to_csv(tmp_path / "kept.csv", index=False)
    options = {"outcome": "y", "treatment": "w", "by": "region", "keep": "id", "figures": "none"}
    options |= {"n_trees": 10, "n_draws": 3, "draw_trees": 2}
    conditions = "--where=x > -1", "--where=Region in (north, south)"
    filtered = command("fit", tmp_path / "all.csv", *conditions, out=tmp_path / "a", **options)
    cut = command("fit", tmp_path / "kept.csv", out=tmp_path / "b", **options)
    assert list(filtered.table()["row"]) == list(kept.index + 1)
    pd.testing.assert_frame_equal(filtered.table().drop(columns="row"), cut.table().drop(columns="row"))
    pd.testing.assert_frame_equal(filtered.table("summary.csv"), cut.table("summary.csv"))
    assert f"{len(kept)} of 400" in filtered.stdout
