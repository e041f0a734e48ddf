import gzip
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from command_line import SMALL_FOREST, Page, command, skip_pages, trial
from typer.testing import CliRunner

import momentforest as mf
from momentforest.cli._app import app
from momentforest.cli._settings import SCHEMES, Analysis

SHARED = Path(__file__).parents[3] / "shared" / "data"
TRIAL = {"outcome": "y", "treatment": "w"}
FOREST = {**TRIAL, "by": "age,region", **SMALL_FOREST}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    data, rng = trial(), np.random.default_rng(1)
    data = data.assign(
        id=[f"{row:04d}" for row in range(len(data))],
        z=np.where(rng.random(len(data)) < 0.9, data["w"], 1 - data["w"]),
        high=(data["y"] + rng.logistic(size=len(data)) > 1) * 1,
        visits=rng.poisson(np.exp(0.5 * data["w"])),
    )
    data.loc[5, "y"] = np.nan
    path = tmp_path_factory.mktemp("data") / "trial.csv"
    data.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def forest(file, tmp_path_factory):
    return command(
        "fit", file, out=tmp_path_factory.mktemp("forest"), **FOREST, seed=3, keep="id", export="md,tex"
    )


@pytest.fixture
def quick(monkeypatch, tmp_path):
    skip_pages(monkeypatch)
    return lambda *words, **options: command(*words, **{"out": tmp_path / "out"} | options)


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
def test_a_forest_gives_the_librarys_numbers_for_every_input_row(forest, file):
    data = pd.read_csv(file)
    fit = mf.MomentForest(mf.Treatment("y", "w"), ["age", "region"], seed=3, n_trees=20, n_jobs=1).fit(data)
    expected = fit.bootstrap(n_draws=4, n_trees=4, seed=3).tidy(data)
    table = forest.table()
    pd.testing.assert_frame_equal(table[expected.columns[1:]], expected.iloc[:, 1:], check_exact=True)
    assert list(table["row"]) == list(range(1, 401))
    assert (forest.out / "estimates.csv").read_text().splitlines()[2].endswith(",0001")
    pd.testing.assert_frame_equal(mf.load(forest.out / "result.mf")["fit"].predict(data), fit.predict(data))
    assert "399 of 400" in forest.stdout and "Warning: Dropped 1 of 400" in forest.stderr
    assert {"summary.md", "summary.tex"} < {path.name for path in forest.out.iterdir()}


def test_the_report_stands_alone_states_the_finding_and_repeats_itself(forest, tmp_path):
    page = Page(forest.out / "report.html")
    assert page.links and all(link.startswith("data:image/svg+xml") for link in page.links)
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert "It differs between rows" in page.text["p"][0] and "“region”" in page.text["p"][0]
    assert {"Warnings", "Summary tree", "Which columns matter", "The effect, row by row"} < set(
        page.text["h2"]
    )
    assert "Left out: missing 'y'" in page.text["dt"]
    words = shlex.split(page.text["pre"][0])
    assert CliRunner().invoke(app, [*words[1:-1], str(tmp_path)]).exit_code == 0
    for name in ("estimates.csv", "summary.csv", "report.html"):
        assert (tmp_path / name).read_bytes() == (forest.out / name).read_bytes()


def test_predict_repeats_the_fit_and_needs_only_the_splitting_columns(forest, file, tmp_path):
    new = pd.read_csv(file)[["region", "age"]].rename(columns=str.upper)
    new.to_excel(tmp_path / "new.xlsx", index=False)
    table = command("predict", forest.out, tmp_path / "new.xlsx", out=tmp_path / "new.csv").table()
    pd.testing.assert_frame_equal(table, forest.table().drop(columns="id"), check_exact=True)
    mf.load(forest.out / "result.mf")["fit"].save(tmp_path / "fit.mf")
    points = command("predict", tmp_path / "fit.mf", file, out=tmp_path / "points.csv").table()
    pd.testing.assert_frame_equal(points, table[["row", "term", "estimate"]])


MODELS = {
    "treatment": (
        {**TRIAL, "controls": "x,age", "categorical": "age"},
        mf.Treatment("y", "w", ["x"], fixed_effects=["age"]),
    ),
    "linear": ({"outcome": "y", "regressors": "w,x", "common": "x"}, mf.Linear("y", ["w"], common=["x"])),
    "iv": ({**TRIAL, "instrument": "z"}, mf.IV("y", "w", ["z"])),
    "rdd": ({"outcome": "y", "running": "x", "cutoff": -0.1}, mf.RDD("y", "x", -0.1)),
    "logit": ({"outcome": "high", "regressors": "w"}, mf.Logit("high", ["w"])),
    "probit": (
        {"outcome": "high", "regressors": "w", "intercept": False},
        mf.Probit("high", ["w"], intercept=False),
    ),
    "poisson": (
        {"outcome": "visits", "regressors": "w", "exposure": "age"},
        mf.Poisson("visits", ["w"], exposure="age"),
    ),
}


@pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_model_in_a_forest(name, file, quick):
    options, model = MODELS[name]
    run = quick("fit", file, model=name, **options, by="region", **SMALL_FOREST, level=0.9)
    pooled = run.table("summary.csv").query("quantity == 'pooled'").drop(columns=["quantity", "n"])
    pooled = pooled.drop(columns="p_adjusted", errors="ignore")  # which several terms or groups add
    pd.testing.assert_frame_equal(pooled, model.fit(pd.read_csv(file)).tidy(0.9))
    assert len(run.table()) == 400 and np.isfinite(run.table()[["estimate", "se"]]).all(axis=None)


SCORES = {
    "plr": ({}, mf.PLR("y", "w", ["x", "region"])),
    "irm": ({"effect": "treated"}, mf.IRM("y", "w", ["x", "region"], effect="treated")),
    "pliv": ({"instrument": "z"}, mf.PLIV("y", "w", ["x", "region"], instrument="z")),
    "iivm": ({"instrument": "z"}, mf.IIVM("y", "w", ["x", "region"], instrument="z")),
    "qte": ({"quantiles": "0.25,0.5"}, mf.QTE("y", "w", ["x", "region"], quantiles=[0.25, 0.5])),
}


@pytest.mark.parametrize(("name", "scheme"), list(zip(SCORES, SCHEMES, strict=True)))
def test_every_score_and_scheme(name, scheme, file, quick):
    options, score = SCORES[name]
    settings = {"controls": "x,region", "learner": "linear", "n_folds": 2, "n_draws": 99, "interval": "basic"}
    run = quick("dml", file, score=name, **TRIAL, **options, **settings, bootstrap=scheme, seed=2)
    table, fit = run.table(), mf.load(run.out / "result.mf")["fit"]
    assert (fit.dml.score, fit.dml.seed, fit.dml.n_folds) == (score, 2, 2)
    pd.testing.assert_frame_equal(table, fit.bootstrap(scheme, n_draws=99, seed=2).tidy(method="basic"))


@pytest.mark.parametrize("learner", ["default", "lasso", "boosting"])
def test_named_learners_find_the_effect(learner, file, quick):
    table = quick("dml", file, **TRIAL, controls="x,region", learner=learner, n_folds=2).table()
    assert abs(table["estimate"][0] - 5 / 3) < 3 * table["se"][0] < 0.5


@pytest.mark.parametrize(
    ("kind", "options", "heading"),
    [
        ("dml", {"controls": "x", "learner": "linear", "bootstrap": "efron"}, "Bootstrap"),
        ("fit", {}, "Estimates"),
    ],
)
def test_the_other_reports(kind, options, heading, file, tmp_path):
    run = command(kind, file, out=tmp_path, **TRIAL, **options)
    page = Page(tmp_path / "report.html")
    assert heading in page.text["h2"]
    assert f"is {run.table()['estimate'][0]:.2f}." in page.text["p"][0]


def test_one_data_set_in_every_form_gives_identical_estimates(tmp_path, quick):
    data = trial().assign(
        pay=lambda frame: (frame["y"] * 1000).round(1), region=lambda frame: frame["region"] + "é"
    )
    data.loc[2, "pay"] = np.nan
    text = data.to_csv(index=False)
    forms = {
        "clean.csv": lambda path: path.write_bytes(text.encode()),
        "wide.txt": lambda path: data.to_csv(path, sep="\t", encoding="utf-16", index=False),
        "german.csv": lambda path: data.to_csv(path, sep=";", decimal=",", encoding="cp1252", index=False),
        "titled.csv.gz": lambda path: path.write_bytes(gzip.compress(f"\ufeffTrial\n\n{text}".encode())),
        "thousands.csv": lambda path: data.to_csv(path, float_format="{:,}".format, na_rep="N/A"),
        "upper.xlsx": lambda path: data.rename(columns=str.upper).to_excel(path, startrow=2, index=False),
        "labels.dta": lambda path: data.astype({"region": "category"}).to_stata(path, version=118),
        "data.parquet": data.to_parquet,
        "data.sav": lambda path: pyreadstat.write_sav(data, str(path)),
        "data.xpt": lambda path: pyreadstat.write_xport(data, str(path)),
    }
    roles = {"outcome": "pay", "treatment": "w"}
    tables = []
    for name, write in forms.items():
        write(tmp_path / name)
        options = {"controls": "age,region,x", "learner": "linear", "n_folds": 2}
        tables.append(quick("dml", tmp_path / name, **roles, **options).table())
        pd.testing.assert_frame_equal(tables[-1], tables[0], check_exact=True, obj=name)
    plain, labelled = (
        quick("fit", tmp_path / name, **FOREST | roles).table() for name in ("german.csv", "labels.dta")
    )
    pd.testing.assert_frame_equal(labelled, plain, check_exact=True)


def test_a_labelled_outcome_is_read_as_its_codes(tmp_path, quick):
    data = trial().assign(y=lambda frame: (frame["y"] > 1) * 1)
    labels = {"y": {0: "rents", 1: "owns"}, "w": {0: "waiting", 1: "offered"}}
    data.to_stata(tmp_path / "d.dta", value_labels=labels)
    run = quick("fit", tmp_path / "d.dta", **TRIAL)
    assert run.table()["estimate"][0] == pytest.approx(data.groupby("w")["y"].mean().diff()[1])
    assert "base level 'waiting'" in run.stdout


ROADS = {"outcome": "transport_index_andrsn", "treatment": "r2012", "running": "v_pop"}
MORTGAGES = {"outcome": "home_ownership", "treatment": "vet_wwko", "running": "qob_minus_kw"}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (ROADS | {"bandwidth": "inf", "kernel": "uniform"}, [(0.464392, 0.21008), (0.191213, 0.01743)]),
        (ROADS | {"bandwidth": 100}, [(0.469841, 0.21372)]),
        (MORTGAGES | {"bandwidth": 12, "kernel": "uniform"}, [(0.154250, 0.04993), (-0.153528, 0.00811)]),
    ],
)
def test_reference_values_of_linearmodels(options, expected, quick):
    file = SHARED / "rural_roads_extract.dta"
    if options["running"] == "qob_minus_kw":
        (file,) = Path(pytest.importorskip("causaldata").__file__).parent.glob("mortgages/*.csv")
    elif not file.exists():
        pytest.skip("the roads extract is not here")
    table = quick("fit", file, model="rdd", **options).table("summary.csv")
    assert [(round(row.estimate, 6), round(row.se, 5)) for row in table.itertuples()][
        : len(expected)
    ] == expected


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("fit", {"outcome": "y", "treatment": "w", "by": "regoin"}, "Did you mean 'region'?"),
        ("fit", {**TRIAL, "controls": "Y"}, "are the same column"),
        ("fit", {"outcome": "y"}, "--treatment is needed"),
        ("fit", {**TRIAL, "model": "treatmnt"}, "Did you mean 'treatment'?"),
        ("fit", {**TRIAL, "running": "x"}, "--running does not apply"),
        ("fit", {**TRIAL, "n_trees": 5}, "--n-trees has no effect without --by"),
        ("fit", {**FOREST, "n_trees": "many"}, "--n-trees must be a whole number"),
        ("fit", {**FOREST, "categorical": "x"}, "--categorical lists 'x'"),
        ("fit", {**TRIAL, "missing": "yy=9"}, "no column 'yy'"),
        ("fit", {**TRIAL, "level": 95}, "such as 0.95"),
        ("fit", {"outcome": "region", "treatment": "w"}, "'region' must be numeric"),
        ("dml", {**TRIAL, "score": "pliv"}, "--instrument is needed"),
        ("dml", {**TRIAL, "interval": "basic"}, "without --bootstrap"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(kind, options, message, file, quick):
    run = quick(kind, file, **options)
    assert run.status == 1 and not run.out.exists()
    assert run.stderr.splitlines()[-1].startswith("Error: ") and message in run.stderr


def test_no_output_replaces_an_input(forest, file, tmp_path, quick):
    copy = tmp_path / "estimates.csv"
    copy.write_bytes(file.read_bytes())
    (tmp_path / "link.csv").symlink_to(copy)
    runs = [
        quick("fit", copy, out=tmp_path, **TRIAL),
        quick("predict", forest.out, copy, out=tmp_path / "link.csv"),
        quick("predict", forest.out, copy, out=forest.out / "estimates.csv"),
    ]
    assert all(run.status == 1 and "would replace an input" in run.stderr for run in runs)
    assert "which is a file" in quick("fit", copy, out=copy, **TRIAL).stderr
    assert copy.read_bytes() == file.read_bytes()


def test_a_failed_run_leaves_the_earlier_results(file, quick, monkeypatch):
    out = quick("fit", file, **TRIAL).out
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    assert "Error: No space left" in quick("fit", file, outcome="x", treatment="w").stderr
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_a_folder_changes_whole_wherever_the_writing_fails(file, quick, monkeypatch):
    out = quick("fit", file, **TRIAL, export="md").out
    (out / "mine.txt").write_text("mine")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    replace = Path.replace

    def locked(source, target):
        if Path(target).name == "report.html" and "partial" in source.name:
            raise PermissionError(13, "Permission denied", str(source))
        return replace(source, target)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "replace", locked)
        failed = quick("fit", file, outcome="x", treatment="w", export="tex")
    assert failed.stderr == f"Error: Permission denied: {out / 'report.html'}.\n"
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    quick("fit", file, outcome="x", treatment="w")
    assert {path.name for path in out.iterdir()} == set(before) - {"summary.md"}


def test_predict_refuses_what_is_no_forest(file, quick, tmp_path):
    out = quick("fit", file, **TRIAL).out
    assert "holds no forest" in quick("predict", out, file, out=tmp_path / "p.csv").stderr


def test_settings_survive_their_own_command_line():
    analysis = Analysis.of("-a b.csv", {"by": ["a,b", "$(x)"], "missing": [-99], "tune": False})
    assert shlex.split(analysis.command_line())[2:-2] == [
        *("./-a b.csv", "--by", '"a,b",$(x)', "--no-tune", "--missing=-99")
    ]
    assert Analysis.of("f", {"by": '"a,b",$(x)'}).get("by") == analysis.get("by")


def test_help_has_examples_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "momentforest.cli", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True, encoding="utf-8")
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported and not imported & {"numpy", "pandas", "numba", "sklearn", "matplotlib"}
    assert "momentforest fit trial.dta" in result.stdout


@pytest.mark.parametrize(
    ("cluster", "column"),
    [("age, in years, now", "clusters"), ("age,x", "clusters"), ("age,region", "clusters (age)")],
)
def test_a_clusters_name_may_hold_commas(tmp_path, monkeypatch, cluster, column):
    skip_pages(monkeypatch)
    data = trial().assign(
        **{"age, in years, now": lambda rows: rows["age"], "age,x": lambda rows: rows["age"]}
    )
    data.to_csv(tmp_path / "d.csv", sep=";", index=False)
    done = command(
        "fit", tmp_path / "d.csv", out=tmp_path / "out", outcome="y", treatment="w", cluster=cluster
    )
    assert done.table("summary.csv")[column][0] == data["age"].nunique()


def test_an_outcome_that_costs_another_rows_is_named_and_each_is_given_alone(tmp_path):
    data = trial().assign(later=lambda rows: rows.x.where(rows.index >= 100), w=lambda rows: rows.w[10:])
    data.to_csv(tmp_path / "d.csv", index=False)
    run = command(
        "fit", tmp_path / "d.csv", out=tmp_path / "out", outcome="y,later", treatment="w", figures="none"
    )
    assert "gaps in “later” cost “y” 90 of its 390 rows" in " ".join(run.stdout.split())
    own = run.table("tables/own_rows.csv").set_index("outcome")
    assert list(own["n"]) == [390, 300] and list(run.table("summary.csv")["n"]) == [300, 300]
    assert own["estimate"]["y"] == pytest.approx(data.groupby("w").y.mean().diff().iloc[1])


def test_an_instrumented_report_leads_with_the_compliers(file, tmp_path):
    data = pd.read_csv(file).dropna(subset="y")
    command("fit", file, out=tmp_path, **FOREST, instruments="z", model="iv", seed=3)
    summary = pd.read_csv(tmp_path / "summary.csv").set_index("quantity")["estimate"]
    forest = mf.MomentForest(mf.IV("y", "w", ["z"]), ["age", "region"], seed=3, n_trees=20, n_jobs=1)
    expected = forest.fit(data).average(target="compliers").estimate[0]
    assert summary["average among compliers"] == pytest.approx(expected, rel=1e-5)
    page = (tmp_path / "report.html").read_text()
    assert "Among those whom the instrument moves, the average" in page and f"is {expected:.3g}" in page
