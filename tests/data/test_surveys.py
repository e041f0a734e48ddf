"""Files as surveys and offices hand them out: codes for gaps, value labels, notes, totals and dates."""

import bz2
import csv
import datetime as dt
import gzip
import io
import lzma
import re
import zipfile
from decimal import Decimal
from itertools import cycle
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import momentforest as mf
from momentforest.data.coding import code_outcome
from momentforest.data.describing import how_read, variable_labels

pytestmark = pytest.mark.filterwarnings("error::momentforest.DataWarning")


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes, or a sheet's rows."""

    def read(content, **options):
        path = tmp_path / "data"
        if isinstance(content, list):
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return mf.read_table(path, **options)

    return read


def columns(n=600):
    rng = np.random.default_rng(0)
    return {
        "score": rng.normal(10, 1.5, n).round(2),
        "age": rng.integers(18, 86, n),
        "income": rng.lognormal(8.5, 1, n).round(),
        "earnings": (rng.lognormal(9, 1, n) * (rng.random(n) < 0.7)).round(2),
        "hours": rng.integers(0, 61, n),
        "flag": rng.integers(2, size=n),
        "likert": rng.integers(1, 6, n),
        "z": rng.normal(size=n),
        "bmi": rng.normal(26, 4, n).round(1),
        "children": rng.poisson(1.5, n),
        "signed scale": rng.integers(-2, 3, n),
        "event time": rng.integers(-4, 30, n),
        "percent": rng.integers(0, 101, n),
        "profit": rng.normal(500, 800, n).round(),
        "adult age": rng.normal(45, 15, n).clip(18, 90).round(),
        "change": rng.normal(12, 6, n).round(),
    }


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        *(("score", codes) for codes in ([9996, 9998, 9999], [-777, -888, -999], [98, 99], [-8, -9])),
        *(("age", codes) for codes in ([98, 99], [997, 998, 999], [-1], [-9, 999], [77777, 88888])),
        *(("income", codes) for codes in ([-1], [-9], [-1, -2, -3], [9998, 9999], [999999], [-100])),
        *(("earnings", codes) for codes in ([-1], [-99], [9999998, 9999999])),
        *(("hours", codes) for codes in ([-1], [97, 98, 99], [77, 88])),
        *(("flag", codes) for codes in ([9], [7, 8, 9], [-9], [-7, -8, 99])),
        *(("likert", codes) for codes in ([8, 9], [-1, -2], [88, 99])),
        *(("z", codes) for codes in ([-9], [-99, -98], [99])),
        *(("bmi", codes) for codes in ([99.9], [999.9], [99.99])),
        ("children", [98, 99]),
        ("profit", [-99]),
        ("adult age", [98, 99]),
    ],
    ids=str,
)
def test_missing_codes_are_named_and_can_be_settled(name, codes, read):
    values = columns()[name].astype(float)
    values[::10] = np.resize(codes, 60)
    text = pd.DataFrame({"y": values}).to_csv(index=False)
    with pytest.warns(mf.DataWarning, match="`missing`") as caught:
        read(text)
    named = re.search(" is (.*?) in ", str(caught[0].message))[1].split(" or ")
    assert sorted(map(float, named)) == sorted(codes)
    assert read(text, missing=codes)["y"].isna().tolist() == np.isin(values, codes).tolist()
    assert read(text, not_missing=codes)["y"].notna().all()


@pytest.mark.parametrize("n", [30, 100, 600, 5000])
def test_clean_columns_raise_no_alarm(n, read):
    assert len(read(pd.DataFrame(columns(n)).to_csv(index=False))) == n


@pytest.mark.parametrize("name", ["job_corps.csv.xz", "school_finance.csv.xz", "sipp1991.dta"])
def test_real_files_raise_no_alarm(name):
    path = Path(__file__).parents[3] / "shared/data" / name
    assert len(mf.read_table(path if path.exists() else pytest.skip("The file is absent."))) > 9000


@pytest.mark.parametrize("suffix", ["dta", "parquet", "csv"])
def test_a_code_in_single_precision(suffix, tmp_path):
    path, table = tmp_path / f"bmi.{suffix}", pd.DataFrame({"bmi": np.float32([*range(20, 32), 99.9])})
    if suffix == "csv":
        table.astype(float).to_csv(path, index=False)
    else:
        table.to_stata(path) if suffix == "dta" else table.to_parquet(path)
    with pytest.warns(mf.DataWarning, match=r"99\.9 in 1 rows"):
        mf.read_table(path)
    assert mf.read_table(path, missing=99.9)["bmi"].isna().tolist() == [False] * 12 + [True]


TRIAL = pd.DataFrame({"site": list("abc") * 10, "y": columns(30)["score"], "w": columns(30)["flag"]})
NAMES, ROWS = list(TRIAL), TRIAL.to_numpy().tolist()
SUMS, MEANS = [None, round(TRIAL.y.sum(), 1), int(TRIAL.w.sum())], [None, *TRIAL[["y", "w"]].mean().round(2)]


def subtotal(rows):
    return [None, sum(row[1] for row in rows), sum(row[2] for row in rows)]


def as_text(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("form", [list, as_text])
@pytest.mark.parametrize(
    "rows",
    [
        [*ROWS, SUMS],
        [*ROWS, [], MEANS],
        [*ROWS, SUMS, MEANS],
        [SUMS, *ROWS],
        [*ROWS[:12], subtotal(ROWS[:12]), *ROWS[12:], subtotal(ROWS[12:]), SUMS],
        [*ROWS, ["All sites", *SUMS[1:]]],
        [*ROWS, [None, None, SUMS[2]]],
    ],
    ids=range(7),
)
def test_totals_without_a_label_are_left_out(rows, form, read):
    with pytest.warns(mf.DataWarning, match="totals"):
        pd.testing.assert_frame_equal(read(form([NAMES, *rows])), TRIAL, check_dtype=False)


ABOVE = {
    "title": [["Trial of 2021"], []],
    "facts": [["Trial"], ["Year", 2021], ["Sites", 3], ["Contact", "A. Person"], []],
    "sparse": [["Dataset:", "Trial"], [], ["Frequency", None, "Annual"], []],
    "wide facts": [["Exported", "by", "A. Person"], ["Year", 2021, "wave 2"], []],
    "facts, no empty row": [["Exported", dt.date(2021, 5, 1)], ["Rows", 30]],
    "many lines": [[f"Remark {number} on the data"] for number in range(100)],
}
BELOW = {
    "source": [["Source: the field team"]],
    "count": [[], ["N", 30]],
    "source and date": [["Source: the field team"], ["Extracted", 20210101]],
    "mark": [["*", "provisional value"]],
    "under numbers": [[None, "Values are rounded"]],
    "legend": [[], ["Special value"], [":", "not available"], ["p", "provisional"]],
    "facts": [[], ["Notes"], ["Rows:", 30], [1, "Measured at follow-up"]],
    "codebook": [[], ["name", "meaning", "unit"], ["y", "score", "points"], ["w", "offered", "flag"]],
    "many lines": [[f"Remark {number} on the data"] for number in range(40)],
}


@pytest.mark.parametrize("indent", [0, 2])
@pytest.mark.parametrize(("above", "below"), list(zip(cycle(ABOVE), BELOW)))
def test_notes_around_a_sheets_table(above, below, indent, read):
    rows = [[None] * indent + row for row in (*ABOVE[above], NAMES, *ROWS, *BELOW[below])]
    with pytest.warns(mf.DataWarning, match="notes"):
        pd.testing.assert_frame_equal(read(rows), TRIAL, check_dtype=False)


def test_one_large_observation_is_no_total(read):
    assert (
        len(read([["y", "x"], [16, 0.5], *([1 + row % 2 * (-1) ** (row // 2), row] for row in range(16))]))
        == 17
    )


def test_rows_after_an_empty_one_are_kept(read):
    table = read([NAMES, *ROWS[:20], [], *ROWS[20:]])
    pd.testing.assert_frame_equal(table, TRIAL, check_dtype=False)


@pytest.mark.parametrize("form", [list, as_text])
def test_unnamed_and_repeated_columns(form, read):
    rows = [["a", "b", "c", 1, 2], ["d", "e", "f", 3, 4], ["g", "h", "i", 5, 6]]
    table = read(form([[None, None, None, "y", "w"], *rows]))
    assert list(table) == ["column_1", "column_2", "column_3", "y", "w"] and len(table) == 3
    content = form([["id", "x", "z", "score", "score"], *rows])
    with pytest.warns(mf.DataWarning, match="'score_1', 'score_2'"):
        assert read(content)["score_2"].tolist() == [2, 4, 6]
    with pytest.raises(mf.InputError, match="'score_1', 'score_2'"):
        read(content, columns=["id", "score"])
    assert read(content, columns=["id", "score_1"])["score_1"].tolist() == [1, 3, 5]


@pytest.mark.parametrize("form", [list, as_text])
@pytest.mark.parametrize("asked", [None, ["Q1", "StartDate"]])
@pytest.mark.parametrize("with_ids", [True, False])
def test_qualtrics_rows_below_the_names(with_ids, asked, form, read):
    names = ["StartDate", "ResponseId", "Q1"]
    ids = [[f'{{"ImportId":"{name}","timeZone":"UTC"}}' for name in names]] * with_ids
    rows = [["2021-03-01 10:00:00", f"R_{age}", age] for age in (31, 45, 27)]
    with pytest.warns(mf.DataWarning, match="question texts"):
        table = read(
            form([names, ["Start Date", "Response ID", "How old\nare you?"], *ids, *rows]), columns=asked
        )
    assert table["Q1"].tolist() == [31, 45, 27] and table["StartDate"].dtype.kind == "M"
    assert variable_labels(table)["Q1"] == "How old are you?"


def test_eurostat_gaps_and_flags(read):
    text = "unit,geo\\TIME_PERIOD\t2020 \t2021 \nPC,AT\t1.5 \t: \nPC,BE\t: c\t2.5 p\nPC,CZ\t3 \t4.5 be\n"
    with pytest.warns(mf.DataWarning, match="flags"):
        np.testing.assert_array_equal(read(text)[["2020", "2021"]], [[1.5, np.nan], [np.nan, 2.5], [3, 4.5]])
    with pytest.raises(mf.InputError, match="'12 b'"):
        read("house,y\n10,1\n11,2\n12 b,3\n")


def test_several_answers_are_not_one_number(read):
    text = "y,crops\n1,101 102\n2,101\n3,102 203\n"
    with pytest.warns(mf.DataWarning, match="several answers"):
        assert read(text)["crops"][0] == "101 102"
    assert read(text, categorical="crops")["crops"][0] == "101 102"
    assert read(text, decimal=".")["crops"][0] == 101102
    with pytest.warns(mf.DataWarning, match="several answers"):
        assert read("y;crops\n1;101,102\n2;101\n3;102\n")["crops"][0] == "101,102"
    assert read("y,pay\n1,101 102\n2,12 500\n3,950\n")["pay"].tolist() == [101102, 12500, 950]


@pytest.mark.parametrize("twin", ["North.", "Ｎｏｒｔｈ"])
def test_two_spellings_of_a_label_are_one(twin, read):
    with pytest.warns(mf.DataWarning, match="read as one"):
        table = read("y,region\n" + "1,North\n2,South\n" * 3 + f"3,{twin}\n")
    assert set(table["region"]) == {"North", "South"}


def test_formulas_stored_as_zero(read, tmp_path):
    read([["a", "b"], [1, 2], [2, 777]])
    with zipfile.ZipFile(tmp_path / "data") as source:
        parts = {name: source.read(name) for name in source.namelist()}

    def workbook(stored, stale):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as target:
            for name, part in parts.items():
                part = part if stale else part.replace(b'fullCalcOnLoad="1"', b"")
                target.writestr(name, part.replace(b"<v>777</v>", b"<f>A3-2</f><v>%d</v>" % stored))
        return buffer.getvalue()

    with pytest.warns(mf.DataWarning, match="never calculated"):
        np.testing.assert_array_equal(read(workbook(0, stale=True))["b"], [2, np.nan])
    assert read(workbook(0, stale=False))["b"][1] == 0
    assert read(workbook(4, stale=True))["b"][1] == 4


def test_parquet_identifiers_decimals_and_dates(tmp_path):
    ids = [10**17 + 1, 10**17 + 2, None]
    table = {
        "id": ids,
        "key": pa.array([None if each is None else Decimal(each) for each in ids], pa.decimal128(20, 0)),
        "pay": [Decimal("0.10"), Decimal("12.35"), None],
        "day": [dt.date(2021, 1, 2), None, dt.date(2021, 1, 1)],
    }
    parquet.write_table(pa.table(table), tmp_path / "t.parquet")
    read = mf.read_table(tmp_path / "t.parquet")
    assert read["id"].tolist() == read["key"].tolist() == [*ids[:2], pd.NA]
    np.testing.assert_array_equal(read["pay"], [0.1, 12.35, np.nan])
    assert read["day"].dtype.kind == "M"


def test_written_dates_and_their_order(read):
    text = "y,day\n1,01/02/2021\n2,03/04/2021\n3,\n"
    with pytest.raises(mf.InputError, match=r"ambiguous.*`date_order`"):
        read(text, columns="day")
    with pytest.warns(mf.DataWarning, match=r"ambiguous.*`date_order`"):
        unsettled = read(text + "4,05/06/2021\n" * 5)
    with pytest.raises(mf.InputError, match="ambiguous"):
        mf.MomentForest(mf.Linear("y"), "day").fit(unsettled)
    assert read(text, date_order="dmy")["day"][0] == pd.Timestamp("2021-02-01")
    assert read(text, date_order="mdy")["day"][0] == pd.Timestamp("2021-01-02")
    assert read(text, categorical="day")["day"][0] == "01/02/2021"
    assert read("a,b\n01/02/2021,12/25/2021\n", columns="a")["a"][0] == pd.Timestamp("2021-01-02")
    assert read("y,month\n1,01.2021\n2,12.2020\n")["month"][0] == pd.Period("2021-01")
    with pytest.warns(mf.DataWarning, match="unordered labels"):
        read("y,day\n1,2021-01\n2,2021-02-03\n3,2021-03\n")
    with pytest.raises(mf.InputError, match="'soon' in row 32"):
        read("y,day\n" + "1,2021-01-05\n" * 30 + "2,soon\n", columns="day")
    with pytest.warns(mf.DataWarning, match="9999-12-31 in 1 rows"):
        read(placeholder := "y,day\n1,2021-01-05\n2,2021-02-05\n3,9999-12-31\n")
    assert read(placeholder, missing="9999-12-31")["day"].isna().sum() == 1


def test_a_sheets_dates_times_and_durations(read):
    rows = [
        [dt.datetime(2021, 1, 2), dt.time(9, 30), dt.timedelta(hours=30), 1],
        [dt.datetime(2021, 1, 2, 12), dt.time(14), dt.timedelta(hours=2), 2],
    ]
    assert read([["a", "b", "c", "y"], *rows]).to_numpy().tolist() == rows


@pytest.mark.parametrize("unit", ["td", "tc", "tw", "tm", "tq", "th"])
def test_stata_dates_match_pandas(unit, tmp_path):
    table = pd.DataFrame({"when": pd.to_datetime(["1955-08-17", "2021-12-30", None])})
    table.to_stata(tmp_path / "t.dta", convert_dates={"when": unit}, write_index=False)
    read = mf.read_table(tmp_path / "t.dta")["when"]
    read = read.dt.to_timestamp() if unit in ("tm", "tq") else read
    assert read.tolist() == pd.read_stata(tmp_path / "t.dta")["when"].tolist()


def labelled(tmp_path, values, labels, **options):
    table, path = pd.DataFrame({"job": values}), str(tmp_path / "t.dta")
    pyreadstat.write_dta(table, path, column_labels=["Has a job"], variable_value_labels={"job": labels})
    return mf.read_table(path, **options)


@pytest.mark.parametrize("options", [{}, {"quantities": "job"}])
@pytest.mark.parametrize(
    "labels",
    [
        {1: "Yes", 2: "No"},
        {1: "1. Yes", 5: "5. No"},
        {2: "Sí", 1: "No"},
        {1: "Employed", 2: "Not employed"},
        {1: "Works", 0: "Idle"},
    ],
    ids=str,
)
def test_the_labels_decide_which_side_is_one(labels, options, tmp_path):
    table = labelled(tmp_path, list(labels), labels, **options)
    assert code_outcome(table["job"]).values.tolist() == [1, 0]
    assert variable_labels(table) == {"job": "Has a job"}
    assert "value labels" in how_read(table, "job")


def test_labelled_outcomes_that_leave_doubt(tmp_path):
    assert code_outcome(labelled(tmp_path, [1, 2], {1: "Yes"})["job"], quiet=True).values.tolist() == [1, 0]
    with pytest.warns(mf.DataWarning, match="against the order of its codes"):
        assert code_outcome(labelled(tmp_path, [0, 1], {0: "Yes", 1: "No"})["job"]).values.tolist() == [1, 0]
    answers = {1: "Yes", 2: "No", 8: "Don't know"}
    with pytest.raises(mf.InputError, match="`missing`"):
        labelled(tmp_path, [1, 2, 8], answers, quantities="job")
    table = labelled(tmp_path, [1, 2, 8], answers, quantities="job", missing=8)
    np.testing.assert_array_equal(code_outcome(table["job"]).values, [1, 0, np.nan])
    scale = {1: "Good", 2: "Fair", 3: "Poor"}
    with pytest.warns(mf.DataWarning, match=r"from 1 \('Good'\) to 3 \('Poor'\)"):
        assert labelled(tmp_path, [1, 2, 3], scale, quantities="job")["job"].tolist() == [1, 2, 3]
    assert labelled(tmp_path, [1, 2], answers, quantities="job", codes="job")["job"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda raw: pa.compress(raw, "zstd", asbytes=True)]
)
def test_a_file_too_large_for_any_machine_is_refused(pack, read):
    piece = pack(b"1,2\n" * 2**20)
    with pytest.raises(mf.InputError, match="limit is"):
        read(piece * (15_000_000 // len(piece) if len(piece) < 1000 else 25_000))


def test_a_cell_of_two_lines_does_not_set_the_next_row_apart_as_a_note(read):
    assert len(read('n,share,label,flag\n0,0.5,word,False\n0,,"w\nx",False\n0,,,False\n')) == 3
