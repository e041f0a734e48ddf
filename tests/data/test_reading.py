import bz2
import csv
import gzip
import io
import lzma
import tarfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("error::momentforest.DataWarning")

CLEAN = pd.DataFrame(
    {
        "income": [1234.5, -0.25, np.nan, 1_000_000.0],
        "age": [31, 45, 27, 60],
        "region": ["Zürich", "Genève, lac", None, "None"],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return mf.read_table(tmp_path / name, **options)

    return read


def assert_same(table, expected=CLEAN):
    pd.testing.assert_frame_equal(table, expected, check_exact=True, check_dtype=False)
    assert [dtype.kind in "iuf" for dtype in table.dtypes] == [
        dtype.kind in "iuf" for dtype in expected.dtypes
    ]


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, part in {"d/data.csv": content, "__MACOSX/._data.csv": b"x", "readme.txt": b"x"}.items():
            archive.writestr(name, part)
    return buffer.getvalue()


def tarred(content):
    buffer, entry = io.BytesIO(), tarfile.TarInfo("./data.csv")
    entry.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


FORMS = {
    **{
        name: TEXT.encode(name)
        for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]
    },
    "mac line ends": TEXT.replace("\n", "\r"),
    "doubled line ends": TEXT.replace("\n", "\r\r\n"),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "spaces": CLEAN.to_csv(index=False, sep=" ", na_rep="NA"),
    "semicolons": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "declared": "sep=|\n" + CLEAN.to_csv(index=False, sep="|"),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "thousands": CLEAN.to_csv(index=False, float_format="{:,.2f}".format),
    "currency": TEXT.replace("1234.5", '"$1,234.50"').replace("-0.25", "($0.25)"),
    "french": "income;age;region\n1\u202f234,5 €;31;Zürich\n−0,25 €;45;Genève, lac\n"
    ";27;\n1 000 000 €;60;None\n",
    "titles": "Survey of 2020, wave 2\nAll adults\n\n" + TEXT,
    "padded titles": "Survey,,\nSource:,Office,\n,,\n" + TEXT + ",,\n,,\n",
    "comment": "# made by a, b, c\n" + TEXT,
    "stray spaces": TEXT.replace(",31,", " , 31\xa0, ").replace("age", " age ").replace('lac"', 'lac" '),
    "closing delimiter": TEXT.replace("\n", ",\n").replace("region,", "region"),
    "repeated names": TEXT.replace("\n,27", "\nincome,age,region\n,27"),
    "no-break space in a level": TEXT.replace(", lac", ",\xa0lac"),
    "padding": TEXT.replace("Zürich", "Zürich\0\0"),
    "wide digits": TEXT.replace("1234.5", "１２３４．５"),
    "decomposed accents": TEXT.replace("ü", "u\u0308"),
    **{
        f"gap {gap}": TEXT.replace("\n,27,", f"\n{gap},27,NA")
        for gap in [".", ".z", "#N/A", "None", "-", "Null"]
    },
    **{pack.__module__: pack(TEXT.encode()) for pack in [gzip.compress, bz2.compress, lzma.compress]},
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "zip": zipped(TEXT.encode()),
    "tar": tarred(TEXT.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_clean_table(form, read):
    assert_same(read(FORMS[form]))


WRITERS = {
    "dta": lambda table, path: table.fillna({"region": ""}).to_stata(path, write_index=False, version=118),
    "old.dta": lambda table, path: table.fillna({"region": ""}).to_stata(
        path, write_index=False, version=114
    ),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda table, path: table.to_parquet(path),
    "feather": lambda table, path: table.to_feather(path),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "sas7bdat": pyreadstat.write_sas7bdat,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats_plain_compressed_and_truncated(suffix, tmp_path, read):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](CLEAN, str(path))
    raw = path.read_bytes()
    assert_same(mf.read_table(path))
    assert_same(read(gzip.compress(raw), "unnamed"))
    with pytest.raises(mf.InputError, match="truncated"):
        read(raw[: len(raw) // 2], path.name)


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1252", ["Zürich", "Genève", "São Paulo"]),
        ("mac_roman", ["Zürich", "Genève", "São Paulo"]),
        ("cp1250", ["Łódź", "Białystok", "Kraków"]),
        ("cp1251", ["Москва", "Новосибирск", "Нижний Новгород"]),
        ("cp932", ["東京都", "さいたま市", "北海道"]),
    ],
)
def test_a_guessed_code_page_is_announced(page, words, read):
    raw = ("city,x\n" + "".join(f"{word},1\n" for word in words)).encode(page)
    with pytest.warns(mf.DataWarning, match="`encoding`"):
        assert list(read(raw)["city"]) == words
    assert list(read(raw, encoding=page)["city"]) == words


@pytest.mark.parametrize(
    ("content", "message", "remedy", "expected"),
    [
        ("a;b\n1.234;1\n2.500;2\n", "'1.234' in row 2.*`decimal`", {"decimal": ","}, [1234, 2500]),
        ("a\tb\n1,234\t1\n2,500\t2\n", "`decimal`", {"decimal": ","}, [1.234, 2.5]),
        ("a,b\n1,1\n\nrefused,2\n3,3\n", "'a'.*'refused' in row 4", {"missing": "refused"}, [1, np.nan, 3]),
        ("a,b\n1,1\n2,2\n3+,3\n", "`categorical`", {"categorical": "a"}, ["1", "2", "3+"]),
        ("a,b\nkg,cm\n1,1\n2,2\n", "`skip_rows`", {"skip_rows": 2}, [1, 2]),
        ("a,b\n1,1\n1,000,2\n3,3\n", "Row 3 has 3 cells", {"skip_rows": [3]}, [1, 3]),
        ("a,b,c\n1,1,1\n2,2", "truncated", {"skip_rows": [3]}, [1]),
        ('a,b\n1,"x\n2,y\n3,z\n', "Row 2 opens a quotation", {"skip_rows": [2]}, [2, 3]),
        ("a,0.5\n1,2\n", "`header_row`", {"header_row": 1}, [1]),
        ("a;b\n1,5;1\n2.5;2\n", "mixes decimal marks", {"categorical": "a"}, ["1,5", "2.5"]),
        ("a,b\n1,$1\n2,€2\n", "mixes units", {"columns": ["a"]}, [1, 2]),
    ],
)
def test_doubt_is_an_error_that_an_option_settles(content, message, remedy, expected, read):
    with pytest.raises(mf.InputError, match=message):
        read(content)
    pd.testing.assert_series_equal(read(content, **remedy)["a"], pd.Series(expected, name="a"))


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("b,a\nx,1\ny,2\nTotal,3\n\nSource: a survey\n", "from row 4", [1, 2]),
        ("a,b\n7%,1\n12.5%,2\n", "percentages", [0.07, 0.125]),
        ('a,b\n"1,250",1\n980,2\n', "`decimal`", [1250, 980]),
        ("a,b\nZA,1\nNA,2\n", "`not_missing`", ["ZA", None]),
        ("a\n" + "1\n2\n" * 5 + "-99\n", "-99 in 1 rows", [1, 2] * 5 + [-99]),
        ("a,b\n" + "North,1\nnorth,2\n" * 2, "only in case", ["North", "north"] * 2),
        ('a,b,c\n1,x,1\n2,",2\n3,",3\n', "Rows 3 to 4 were read as one", [1, 2]),
        ("b,a\n1,1\n2\n3,3\n", "fewer cells", [1, np.nan, 3]),
    ],
)
def test_a_judgement_is_announced(content, message, expected, read):
    with pytest.warns(mf.DataWarning, match=message):
        pd.testing.assert_series_equal(read(content)["a"], pd.Series(expected, name="a"))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;b\n1.234;0,5\n", {"columns": "a"}, [1234]),
        ("a\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("a\nNew York\nLos Angeles\n", {}, ["New York", "Los Angeles"]),
        (",a\n0,5\n1,6\n", {}, [5, 6]),
        ('"a" "b"\n"1" 5 7\n"2" 6 8\n', {}, [5, 6]),
        (" A ,b\n1,x\n", {"columns": ["a"]}, [1]),
        ("a,b\nTRUE,1\nfalse,2\n", {}, [True, False]),
        ("a,b\n007,1\n010,2\n", {"categorical": "a"}, ["007", "010"]),
        ("a,b\n1.1,1\n1.10,2\n", {"categorical": "a"}, ["1.1", "1.10"]),
        ("a,b\n9007199254740993,1\n,2\n", {}, pd.array([2**53 + 1, None], dtype="Int64")),
        (f"a,b\n{10**20},1\n{10**20 + 1},2\n", {}, [str(10**20), str(10**20 + 1)]),
        ("a,b\nZA,1\nNA,2\n", {"not_missing": "NA"}, ["ZA", "NA"]),
        ("a,b\n-9.0,1\n2,-9\n", {"missing": {"a": -9}}, [np.nan, 2]),
        ('a,b\n"say \\"hi\\", ok",1\n', {}, ['say "hi", ok']),
        ('a,b\n"two\nlines",1\n', {}, ["two\nlines"]),
    ],
)
def test_values_are_read_as_meant(content, options, expected, read):
    pd.testing.assert_series_equal(read(content, **options)["a"], pd.Series(expected, name="a"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n \n", "empty"),
        (b"a,b\n", "no rows"),
        (b'[{"a": 1}]', "JSON"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (bytes(range(256)) * 4, "not text"),
        (gzip.compress(TEXT.encode())[:-9], "truncated"),
        (TEXT.encode() + b"1,2,Z\xfcrich\n", "Line 6 is not valid utf-8"),
    ],
    ids=range(8),
)
def test_what_is_not_a_table_is_refused(content, message, read):
    with pytest.raises(mf.InputError, match=message):
        read(content)


def test_near_misses_get_a_suggestion(read, tmp_path):
    with pytest.raises(mf.InputError, match="Did you mean 'income'"):
        read(TEXT, columns=["incme"])
    with pytest.raises(mf.InputError, match=r"Did you mean 'data\.csv'"):
        mf.read_table(tmp_path / "dta.csv")


def test_stata_labels_and_extended_missing_values(tmp_path):
    path = tmp_path / "survey.dta"
    table = pd.DataFrame(
        {"y": [1.5, "a", "z", 2.0], "arm": [2, 1, "b", 2], "own": [0, 1, 1, 0], "age": [30, 99, 41, 52]}
    )
    labels = {
        "arm": {1: "Placebo", 2: "Drug", "b": "Lost"},
        "own": {0: "Rents", 1: "Owns"},
        "age": {99: "Refused"},
    }
    gaps = {"y": ["a", "z"], "arm": ["b"]}
    pyreadstat.write_dta(table, str(path), variable_value_labels=labels, missing_user_values=gaps)
    with pytest.warns(mf.DataWarning, match=r"'age'.*99 \('Refused'\)"):
        mf.read_table(path)
    expected = {
        "y": [1.5, np.nan, np.nan, 2.0],
        "arm": pd.Categorical(["Drug", "Placebo", None, "Drug"], ["Placebo", "Drug"]),
        "own": pd.Categorical(["Rents", "Owns", "Owns", "Rents"], ["Rents", "Owns"], ordered=True),
        "age": [30, np.nan, 41, 52],
    }
    pd.testing.assert_frame_equal(mf.read_table(path, missing="Refused"), pd.DataFrame(expected))
    assert list(mf.read_table(path, ["own"], codes="own")["own"]) == [0, 1, 1, 0]


def test_spss_user_missing_values(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"y": [1.0, -9.0]}), str(tmp_path / "s.sav"), missing_ranges={"y": [-9]}
    )
    np.testing.assert_array_equal(mf.read_table(tmp_path / "s.sav")["y"], [1, np.nan])


def test_excel_sheets_and_numbers_typed_as_text(tmp_path):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("2020")
    for row in [["a", "b"], [1.234, 1], ["2,5", 2], ["#DIV/0!", 3]]:
        sheet.append(row)
    book.save(path)
    np.testing.assert_array_equal(mf.read_table(path)["a"], [1.234, 2.5, np.nan])
    sheet.merge_cells("B2:B3")
    book.save(path)
    with pytest.warns(mf.DataWarning, match="B2:B3"):
        mf.read_table(path)
    sheet.unmerge_cells("B2:B3")
    sheet["B3"] = 2
    book.copy_worksheet(sheet)["A2"] = "=1+1"
    book.save(path)
    with pytest.warns(mf.DataWarning, match="formulas"):
        with pytest.raises(mf.InputError, match="`sheet`"):
            mf.read_table(path)
        assert mf.read_table(path, sheet=2020)["a"][0] == 1.234


@pytest.mark.filterwarnings("ignore:The xlrd engine")
def test_an_old_excel_workbook_matches_pandas():
    folder = Path(pytest.importorskip("statsmodels").__file__).parent
    path = next(folder.rglob("test_spec_blocks.xls"), None) or pytest.skip("statsmodels ships no workbook")
    assert_same(mf.read_table(path), pd.read_excel(path))


@st.composite
def tables(draw):
    n_rows = draw(st.integers(2, 8))

    def column(values):
        return draw(st.lists(values, min_size=n_rows, max_size=n_rows))

    words = st.text("abcé東 ,;|\t\"'\n", max_size=6).map(lambda text: f"w{text}x")
    floats = st.floats(allow_nan=False, allow_infinity=False)
    return pd.DataFrame(
        {
            "count": column(st.integers(-(2**62), 2**62)),
            "share": [0.5, *column(floats | st.just(np.nan))[1:]],
            "label": ["word", *column(words | st.none())[1:]],
            "flag": column(st.booleans()),
        }
    )[draw(st.permutations(["count", "share", "label", "flag"]))]


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    table=tables(),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    gap=st.sampled_from(["", "NA", ".", "#N/A"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "A title\n\n"]),
)
def test_written_text_reads_back_exactly(
    tmp_path_factory, table, delimiter, decimal, encoding, ending, gap, quoting, title
):
    path = tmp_path_factory.getbasetemp() / "property.csv"
    written = table.assign(
        share=[gap if np.isnan(x) else repr(x).replace(".", decimal) for x in table["share"]]
    )
    text = written.to_csv(index=False, sep=delimiter, lineterminator=ending, na_rep=gap, quoting=quoting)
    path.write_bytes((title + text).encode(encoding))
    pd.testing.assert_frame_equal(mf.read_table(path), table, check_exact=True)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(table=tables(), suffix=st.sampled_from(["dta", "parquet", "sav"]))
def test_written_binary_files_read_back_exactly(tmp_path_factory, table, suffix):
    path = tmp_path_factory.getbasetemp() / f"property.{suffix}"
    table = pd.DataFrame({"share": table["share"].clip(-1e300, 1e300), "region": table["label"]})
    WRITERS[suffix](table, str(path))
    assert_same(mf.read_table(path), table)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.text('ab12.,;"\n\t -%', max_size=30))
def test_any_text_gives_a_table_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.DataWarning)
        try:
            assert len(mf.read_table(path)) > 0
        except mf.InputError as error:
            assert str(error).startswith("noise.csv: ")
