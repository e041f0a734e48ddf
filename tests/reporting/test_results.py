"""A paper's table: its numbers against the data, and its text in every format."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from command_line import Page, command
from markdown_it import MarkdownIt
from panels import staggered

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
ODD = "=<b>50% & $5_[x]</b> \\input{a} β"


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    data = pd.DataFrame({"arm": rng.choice(["Control", "Civic Duty", ODD], n), "x": rng.integers(0, 2, n)})
    data["w"] = 1 * (data["arm"] != "Control")
    data["y"] = (3 - data["w"] + data["x"] + rng.normal(size=n)).mask(np.arange(n) < 20)
    data = data.assign(z=rng.normal(size=n), weight=rng.uniform(1, 3, n), village=np.arange(n) % 40)
    data.attrs["labels"] = {"y": "Turnout", "arm": "Mailing", "w": "Any mailing", "x": "Female"}
    return data


def rows(table):
    return {row[0]: list(row[1:]) for row in table.to_numpy()}


def control_mean(data):
    base = data[data["w"] == 0].dropna()
    return f"{np.average(base['y'], weights=base['weight']):.3f}"


def test_fits_stand_side_by_side_also_after_saving(data, tmp_path):
    model, design = mf.Treatment("y", "w"), {"weights": "weight", "cluster": "village"}
    forest = mf.MomentForest(model, ["x"], n_trees=10, n_jobs=1).fit(data, **design)
    dml = mf.DML(mf.IRM("y", "w", []), n_jobs=1).fit(data, **design)
    fits = {"(1)": model.fit(data, **design), "(2)": forest, "(3)": dml, "(4)": dml.average()}
    table = mf.results_table(fits, decimals=3)
    lines = [each.tidy().iloc[0] for each in (fits["(1)"], forest.average(), dml, dml.average())]
    assert list(table.columns) == ["", *fits]
    assert rows(table) == {
        "Outcome": ["Turnout"] * 4,
        "Any mailing": [f"{line['estimate']:.3f}" for line in lines],
        "": [f"({line['se']:.3f})" for line in lines],
        "Control mean": [control_mean(data)] * 4,
        "N": ["580"] * 4,
        "Clusters": ["40"] * 4,
    }
    mf.save(fits, tmp_path / "fits.mf")
    assert mf.results_table(mf.load(tmp_path / "fits.mf"), decimals=3).equals(table)
    groups = rows(mf.results_table([forest.average("x")], decimals=3))
    assert groups["Control mean, Female = 1"] == [control_mean(data[data["x"] == 1])]
    assert groups["N, Female = 0"] == [str((data.dropna()["x"] == 0).sum())]
    with pytest.raises(mf.InputError, match="keeps no row's influence"):
        forest.pooled.bootstrap()


def test_a_control_mean_is_blank_where_it_is_unknown_or_has_no_meaning(data):
    fit = mf.Treatment("y", "w").fit(data.assign(count=2), frequency="count")
    did = mf.DML(mf.DiD("y", "w", unit="id", time="year"), n_jobs=1).fit(staggered(0))
    table = rows(mf.results_table([fit, replace(fit, _synopsis=None), mf.Treatment("y", "z").fit(data), did]))
    assert [bool(cell) for cell in table["Control mean"]] == [True, False, False, False]
    assert table["N"] == ["1,160", "1,160", "580", f"{did.n_used:,}"]


def test_several_outcomes_get_columns_and_stars_follow_adjusted_p_values(data):
    fit = mf.Treatment(["y", "z"], "w").fit(data)
    table = mf.results_table({"All": fit}, stars=True, adjust="stepdown", labels={"z": "Placebo"})
    assert list(table.columns) == ["", "All: Turnout", "All: Placebo"]
    p = fit.bootstrap().tidy(adjust="stepdown")["p_adjusted"]
    assert list(table.iloc[3]) == ["", "[<0.001]", f"[{p[1]:.3f}]"]
    assert [cell.count("*") for cell in table.iloc[1, 1:]] == [3, sum(p[1] < x for x in (0.1, 0.05, 0.01))]


def test_anything_with_tidy_is_taken_and_the_rest_refused(data):
    class Levels:
        def tidy(self):
            return pd.DataFrame({"arm": ["a", "b"], "term": "y", "estimate": [1.0, np.nan], "se": 0.25})

    assert list(mf.results_table([Levels()])["(1)"]) == ["1.00", "(0.25)", "", ""]
    for bad, message in (({}, "empty"), ({"a": data}, "'a' needs a result")):
        with pytest.raises(mf.InputError, match=message):
            mf.results_table(bad)


@pytest.fixture
def written(data, tmp_path):
    few = mf.Treatment(["y", "z"], "arm").fit(data.assign(four=data["village"] % 4), cluster="four")
    table = mf.results_table({"[a]": mf.Treatment("y", "arm").fit(data), ODD: few}, stars=True)
    assert f"{ODD}: {few.cautions[0]}" in table.attrs["notes"]
    for suffix in ("tex", "md", "html", "csv", "typ"):
        mf.write_table(table, tmp_path / f"table.{suffix}")
    return table, tmp_path


def test_text_stays_text_and_notes_are_kept_in_every_format(written):
    (table, folder), label = written, f"Mailing: {ODD}"
    notes, estimate = table.attrs["notes"], rows(table)["Mailing: Civic Duty"][0]
    page = Page(folder / "table.html")
    assert {label, *notes, estimate.replace("-", "−").strip("*")} <= set(page.text["td"])
    assert "b" not in page.tags
    tokens = MarkdownIt().enable("table").parse((folder / "table.md").read_text(encoding="utf-8"))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for cell in cells for child in cell} == {"text"}
    assert {label, *notes} <= {"".join(child.content for child in cell) for cell in cells}
    sheet = pd.read_csv(folder / "table.csv", dtype=str, keep_default_na=False)
    assert sheet.iloc[: len(table)].to_numpy().tolist() == table.to_numpy().tolist()
    assert sheet.columns[2].startswith("'=") and sheet.iloc[-1, 0] == f"'{notes[-1]}"
    latex = (folder / "table.tex").read_text(encoding="utf-8")
    assert "Mailing: Civic Duty & $-$" in latex and "{[}" not in latex and r"\input" not in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles_within_the_page(written):
    source = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    (written[1] / "paper.tex").write_text(source)
    words = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(words, cwd=written[1], capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_the_command_line_writes_the_table_and_its_finding_allows_for_many_outcomes(tmp_path):
    rng, w = np.random.default_rng(0), np.arange(400) % 2
    noise = pd.DataFrame(rng.normal(size=(400, 6))).add_prefix("y")
    noise -= noise.groupby(w).transform("mean")
    data = noise / noise.std() + np.outer(w, [0.6, 0.22, 0, 0, 0, 0])  # t is 6, 2.2 and then 0
    data.assign(w=w).to_csv(tmp_path / "data.csv", index=False)
    options = {"outcome": list(data), "treatment": "w", "export": "tex,html", "figures": "none"}
    done = command("fit", tmp_path / "data.csv", out=tmp_path / "out", **options)
    text, adjusted = " ".join(done.stdout.split()), done.table("summary.csv")["p_adjusted"]
    assert text.count("holds after allowing for all 6") == text.count("could well be chance") == 1
    assert adjusted[0] < 0.01 < 0.05 < adjusted[1]
    table = done.table("tables/results.csv")
    assert table.shape[1] == 7 and table.iloc[1, 1] == "0.600"
    assert r"\cmidrule{2-7}" in (done.out / "tables/results.tex").read_text()
