"""The audit, on a toy study whose code each test can change."""

import json
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from momentforest.studies.audit import audit, build_manifest, refresh_reference, review, verified_run
from momentforest.studies.audit._cells import differences
from momentforest.studies.frame import compare, describe
from momentforest.studies.frame.__main__ import run_study
from momentforest.studies.frame._tables import read_table, write_table
from momentforest.studies.gather import gather
from momentforest.studies.plan import Study, describe_run, resolve

TOY = {
    "title": "Means",
    "replications": 60,
    "cells": [{"n": [20, 40, 80, 160]}],
    "estimators": {
        "source": {"pipeline": "direct"},
        "ours": {"pipeline": "direct", "replications": 2},
        "peer": {"pipeline": "direct", "peer": True, "replications": 1, "where": {"n": 20}},
    },
    "tables": {
        "published": {"caption": "", "keys": ["n"], "estimators": ["source"], "replicates": "Table 3"},
        "errors": {"caption": "", "keys": ["estimator", "n"], "unaudited": ["seconds"]},
    },
    "full": {"estimators": {"ours": {"replications": 30}, "peer": {"replications": 4, "where": None}}},
}
APPLIED = {
    "title": "One data set",
    "package": "toy",
    "estimators": {"peer": {"pipeline": "direct", "peer": True}},
    "tables": {"effect": {"caption": "", "keys": ["estimator"]}},
}


class Bench:
    """Runs a study and audits it. `change(task, row)` stands for another processor, or for other code."""

    def __init__(self, folder):
        self.folder, self.reference = folder, folder / "reference"
        self.change, self.scale = lambda task, row: row, 1

    def estimate_directly(self, task, data):
        if task.study == "applied":
            return self.change(task, {"estimate": 1.0, "se": 0.1})
        row = {"x": 5 + data.mean(), "sign": "+-"[int(data[0] < 0)], "seconds": time.perf_counter()}
        return self.change(task, row)

    def summarize(self, results, settings):
        if "estimate" in results:
            return {"effect": results[["estimator", "estimate", "se"]]}
        table = describe(results.assign(x=self.scale * results["x"]), ["estimator", "n"], ["x"])
        printed = pd.DataFrame({"n": [20, 40], "x": [5, 9], "x_sd": 5})
        return {
            "errors": table,
            "published": compare(table.query("estimator == 'source'"), printed, ["n"], ["x"]),
        }

    def run(self, size="default", seed=1, name="toy", **overrides):
        declared = {"toy": TOY, "applied": APPLIED}
        study = Study(name, seed, resolve(declared[name], size, overrides))
        self.results = self.folder / "results"
        run_study(study, self.results)
        self.about = describe_run({name: study}, declared, size, seed)
        self.manifest = build_manifest(
            self.about, [self.results / f"studies/{name}/checksums.json"], self.folder
        )
        return self

    def refresh(self, declared=("toy", "applied")):
        refresh_reference(self.about, self.manifest, self.results, self.reference, list(declared))

    def problems(self, holds=True, provisional=False):
        paper, out = self.results / "paper", self.results / "audit"
        reviewed = review(self.about, self.results, self.reference)
        gather(reviewed, self.results, paper)
        claims = {"page": [2], "holds": holds, "provisional": provisional, "text": "It wins."}
        write_table(pd.DataFrame(claims), paper / "claims.csv")
        audit(reviewed, self.manifest, paper / "tables", paper / "claims.csv", out)
        (self.origins,) = (study["origins"] for study in reviewed["studies"].values())
        self.report = (out / "report.md").read_text()
        return (out / "problems.txt").read_text()

    def prints(self, table, folder):
        return (self.results / f"paper/tables/{table}.csv").read_bytes() == (
            folder / f"{table}.csv"
        ).read_bytes()


def shift(estimator, by, replications=range(1000), measure="x"):
    def change(task, row):
        moved = task.estimator == estimator and task.replication in replications
        return row | {measure: row[measure] + by * moved}

    return change


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """With the reference of a full run."""
    bench = Bench(tmp_path)
    design = SimpleNamespace(generate_data=lambda task: task.rng().normal(size=task.cell.get("n", 1)))
    for module, code in (("design", design), ("measures", bench), ("summary", bench)):
        monkeypatch.setitem(sys.modules, f"momentforest.studies.toy.{module}", code)
    bench.run("full").refresh()
    return bench


def test_the_first_replications_pass_and_the_paper_gets_the_full_runs_table(bench):
    assert bench.run().problems() == "" and bench.report.startswith("# Audit: passed")
    assert bench.prints("errors", bench.reference) and not bench.prints("errors", bench.results / "tables")
    assert bench.origins["published"] == {"kind": "computed", "note": "Computed in full by this build."}
    assert bench.origins["errors"]["note"] == (
        "From the committed full run. This build recomputed 249 of its 376 fits (all of the estimator "
        "‘source’, and the first 1–2 of 4–30 replications of the rest in some cells), and they agree."
    )
    cells = read_table(bench.results / "audit/published_cells.csv").set_index("row")["reproduced"]
    assert cells.to_dict() == {"n=20": True, "n=40": False}


def test_the_manifest_records_what_decides_the_rounding(bench):
    recorded = json.loads((bench.reference / "manifest.json").read_text())
    assert recorded["packages"]["numpy"] == np.__version__
    assert all(recorded["studies"]["toy"]["platform"][key] for key in ("processor", "blas", "numba_target"))


@pytest.mark.parametrize("size", ["default", "full"])
@pytest.mark.parametrize(
    "change",
    [
        lambda task, row: row | {"x": row["x"] * (1 + 3e-7)},
        shift("source", 0.1, [37]),  # one late replication turns out otherwise
        shift("peer", 0.1),  # 2%, and under half of its spread in the default's cell
    ],
)
def test_an_honest_rerun_on_another_processor_passes(bench, size, change):
    bench.change = change
    assert bench.run(size).problems() == ""


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (shift("ours", 0.005, [1]), "toy, ours, n=160, replication 1, row 0, x: "),
        (shift("source", 0.05, range(10, 60)), "toy, source, n=20, mean of all replications, row 0, x: "),
        (shift("peer", 2.0), "toy, peer, n=20, mean of the first 1, row 0, x: "),
        (shift("peer", np.nan), "toy, peer, n=20, replication 0, row 0, x: empty in this run"),
        (lambda task, row: row | {"sign": "+"}, "sign: + in this run, - in the reference"),
        (lambda task, row: row | {"more": 1.0}, "more: 1 in this run, empty in the reference"),
        (lambda task, row: [row, row], "row 1, "),
        (lambda task, row: row if task.replication != 1 else 1 / 0, "error: failed in this run"),
    ],
)
def test_a_changed_estimator_is_named_and_the_paper_is_told(bench, change, message):
    bench.change = change
    assert message in bench.run().problems() and bench.report.startswith("# Audit: FAILED")
    assert bench.origins["errors"]["kind"] == "disputed"


def test_a_changed_summary_is_caught_even_in_a_table_that_was_not_recomputed(bench):
    bench.scale = 1.01
    problems = bench.run().problems()
    assert "errors, as summarised from the reference's first replications, row estimator=" in problems
    assert "published, row n=20, column x: " in problems


def test_a_peer_is_never_judged_by_the_spread_of_a_few_replications(bench):
    few = {"estimators": {"peer": {"replications": 2, "where": {"n": 20}}}}
    bench.run("full", **few).refresh()
    bench.change = shift("peer", 2.0)
    assert bench.run("full", **few).problems() == "" and "1 moved unjudged" in bench.report


@pytest.mark.parametrize(
    ("measure", "by", "passes"), [("estimate", 0.03, True), ("estimate", 0.07, False), ("se", 0.04, False)]
)
def test_a_peer_on_real_data_is_judged_by_its_standard_error(bench, measure, by, passes):
    bench.run("full", name="applied").refresh()
    bench.change = shift("peer", by, measure=measure)
    assert (bench.run(name="applied").problems() == "") == passes


@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("results/tables/published.csv", "x"),
        ("results/tables/errors.csv", "x"),
        ("reference/published.csv", "x"),
        ("reference/errors.csv", "x"),
        ("reference/replications/toy/replications.csv", "x"),
        ("reference/replications/toy/means.csv", "sd"),
        ("reference/replications/toy/summarized/errors.csv", "x"),
    ],
)
def test_an_edit_by_hand_is_caught_however_small(bench, file, column):
    table = read_table(bench.run().folder / file)
    table.loc[1, column] *= 1 + 2e-6
    write_table(table, bench.folder / file)
    problems = bench.problems()
    assert f"{file} was altered" in problems
    assert ("published, row n=40, column x" in problems) == ("published" in file)


@pytest.mark.parametrize(
    ("settings", "problems"),
    [
        ({"seed": 2}, "toy: seed is 2 in this run, 1 in the reference\n"),
        (
            {"estimators": {"ours": {"options": {"k": 1}}}},
            'toy: estimators.ours.options is {"k": 1} in this run, {} in the reference\n',
        ),
        (
            {"estimators": {"ours": {"replications": 31}}},
            "toy: ours has 31 replications in this run, 30 in the reference (n=160)\n",
        ),
        ({"replications": 7}, ""),
    ],
)
def test_a_run_with_other_settings_prints_its_own_numbers_as_provisional(bench, settings, problems):
    assert bench.run(**settings).problems() == problems
    assert (
        bench.prints("errors", bench.results / "tables") and bench.origins["errors"]["kind"] == "provisional"
    )


def test_a_missing_reference_fails_and_none_at_all_is_no_pass(bench):
    (bench.reference / "errors.csv").unlink()
    assert "errors.csv is missing" in bench.run().problems()
    bench.reference = bench.folder / "elsewhere"
    assert "has no reference for this study" in bench.problems()
    bench.reference = None
    assert bench.problems() == "" and bench.report.startswith("# Audit: nothing compared")
    assert bench.origins["errors"]["note"] == (
        "Provisional: computed by this build from 1–2 of the full configuration's 4–30 replications, "
        "except for the estimator ‘source’."
    )


def test_a_reference_of_tables_alone_still_judges_a_run_of_its_own_size(bench):
    manifest = json.loads((bench.reference / "manifest.json").read_text())
    del manifest["studies"]["toy"]["records"]
    (bench.reference / "manifest.json").write_text(json.dumps(manifest))
    assert bench.problems() == ""
    assert "keeps no replications" in bench.run().problems()
    bench.change = shift("ours", 0.1)
    assert "errors, row estimator=ours, n=20, column x" in bench.run("full").problems()


def test_a_false_claim_fails_unless_it_rests_on_few_replications(bench):
    assert bench.problems(holds=False) == "paper, page 2: this run does not bear out: It wins.\n"
    assert bench.problems(holds=False, provisional=True) == ""


def test_refreshing_keeps_other_studies_while_they_are_declared(bench):
    bench.run("full", name="applied").refresh()
    assert bench.problems() == "" == bench.run().problems()
    bench.run("full", name="applied").refresh(["applied"])
    files = {path.stem for path in bench.reference.rglob("*.csv")}
    assert files == {"effect", "applied_runs", "replications", "means"}


def test_refreshing_refuses_an_altered_table_and_another_size(bench):
    (bench.results / "tables/errors.csv").write_text("x\n")
    with pytest.raises(ValueError, match="not as the workflow wrote it"):
        bench.refresh()
    with pytest.raises(ValueError, match="holds a run of size 'full'"):
        bench.run().refresh()


def test_a_paper_from_the_reference_states_the_seed_of_the_reference(bench):
    assert verified_run(bench.run(seed=9).about, bench.reference)["seed"] == 1
    (bench.reference / "errors.csv").write_text("x\n")
    with pytest.raises(ValueError, match="not as the workflow wrote it"):
        verified_run(bench.about, bench.reference)


TABLE = pd.DataFrame(
    {
        "design": ["sparse", "sparse", "group"],
        "n": [100, 400, 400],
        "replications": 5000,
        "mspe": [1.5, 0.75, 0.03],
        "mspe_published": [1.511, 0.2, np.nan],
        "mspe_reproduced": [True, False, None],
    }
)


def changed(column, value):
    table = TABLE.copy()
    table.loc[1, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "cell"),
    [
        (changed("mspe", 0.752), "row design=sparse, n=400, column mspe"),
        (changed("mspe", np.nan), "row design=sparse, n=400, column mspe"),
        (changed("mspe", np.inf), "row design=sparse, n=400, column mspe"),
        (changed("replications", 4999), "row design=sparse, n=400, column replications"),
        (changed("mspe_published", 0.2001), "row design=sparse, n=400, column mspe_published"),
        (changed("mspe_reproduced", True), "row design=sparse, n=400, column mspe_reproduced"),
        (TABLE.iloc[:2], "row design=group, n=400"),
        (TABLE.iloc[[0, 1, 2, 2]], "row design=group, n=400"),
        (TABLE.assign(bias=0), "column bias"),
        (TABLE.drop(columns="n"), "column n"),
    ],
)
def test_every_kind_of_difference_between_tables_is_found(table, cell):
    assert [difference.cell for difference in differences(table, TABLE, ["design", "n"])] == [cell]
