import csv
import io

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from momentforest.reporting.tables import to_csv, to_latex, to_markdown, to_typst, write_table

TEXTS = ["=SUM(A1)", "+x", "@a", " -b", "a;=1+1", "a\r=1", "<b>&amp;", "a|b", "*a* _b_ `c`", '#panic("x") \\']


def test_no_cell_starts_a_formula_and_numbers_stay_exact():
    table = pd.DataFrame({"=name": pd.Categorical(TEXTS), "code": "-1", "estimate": -0.1 - 0.2})
    text = to_csv(table)
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert [row[0].replace("'", "") for row in rows] == ["=name", *TEXTS]
    assert {(row[1], float(row[2])) for row in rows[1:]} == {("-1", -0.1 - 0.2)}
    for delimiter in ",;":
        cells = [
            cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) for cell in row
        ]
        assert not [cell for cell in cells if cell.strip().startswith(("=", "+", "@", "-b"))]
    assert list(table["=name"]) == TEXTS


def test_markdown_renders_the_text_it_was_given():
    texts = [text for text in TEXTS if "\r" not in text] + ["p_value", "[a](b)"]
    tokens = MarkdownIt().enable("table").parse(to_markdown(pd.DataFrame({"name": texts})))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for cell in cells for child in cell} == {"text"}
    assert ["".join(child.content for child in cell).strip() for cell in cells[1:]] == [
        t.strip() for t in texts
    ]


def test_latex_escapes_commands():
    lines = to_latex(pd.DataFrame({"a_b": [r"[\input{x}] 5%"], "estimate": [-1234.56]})).splitlines()
    assert lines[2] == r"a\_b & estimate \\"
    assert lines[4] == r"{}[\textbackslash{}input\{x\}] 5\% & $-$1,235 \\"


def test_typst_compiles_without_running_the_text(tmp_path):
    typst = pytest.importorskip("typst")
    source = tmp_path / "table.typ"
    source.write_text(to_typst(pd.DataFrame({'#import "x"': TEXTS})), encoding="utf-8")
    found = typst.query(str(source), "table", field="children", one=True)
    assert '#panic(\\"x\\")' in found


def test_a_labelled_index_is_kept(tmp_path):
    write_table(pd.Series({"âge": 0.75}, name="share"), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == "index,share\r\nâge,0.75\r\n".encode("utf-8-sig")
    with pytest.raises(ValueError, match=r"'\.tex'"):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / "t.doc")
