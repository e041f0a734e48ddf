"""The audit, on tables written by hand."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from momentforest.studies.audit import audit, build_manifest, refresh_reference, verified_run
from momentforest.studies.audit._cells import differences
from momentforest.studies.frame._tables import checksum, read_table, write_table

TABLE = pd.DataFrame(
    {
        "design": ["sparse", "sparse", "group"],
        "n": [100, 400, 400],
        "replications": 500,
        "mspe": [1.5, 0.75, 0.03],
        "mspe_mcse": [0.01, 0.01, 0.001],
        "mspe_published": [1.511, 0.2, np.nan],
        "mspe_reproduced": [True, False, None],
        "seconds": [1.0, 2.0, 3.0],
    }
)
KEYS = ["design", "n"]


def changed(column, value, row=1):
    table = TABLE.copy()
    table.loc[row, column] = value
    return table


@pytest.fixture
def bench(tmp_path):
    """A run of one study whose reference has just been refreshed."""
    tables, reference, out = (tmp_path / name for name in ("tables", "reference", "audit"))
    state = SimpleNamespace(tables=tables, reference=reference, out=out)

    def rerun(table=TABLE, seed=1, size="default", holds=True, study="trials", name="errors"):
        declared = {name: {"keys": KEYS, "unaudited": ["seconds"], "replicates": "Table 3"}}
        about = {"configuration": {"seed": seed}, "tables": declared}
        state.run = {"size": size, "seed": seed, "studies": {study: about}}
        write_table(table, tables / f"{name}.csv")
        write_table(
            pd.DataFrame({"page": [2], "holds": [holds], "text": ["It wins."]}), tmp_path / "claims.csv"
        )
        (tmp_path / "sums.json").write_text(json.dumps({name: checksum(tables / f"{name}.csv")}))
        state.manifest = build_manifest(state.run, [tmp_path / "sums.json"], tmp_path)

    def problems(against=reference):
        audit(state.run, state.manifest, tables, tmp_path / "claims.csv", against, out)
        return (out / "problems.txt").read_text()

    state.rerun, state.problems = rerun, problems
    state.refresh = lambda *declared: refresh_reference(state.manifest, tables, reference, list(declared))
    rerun()
    state.refresh("trials")
    return state


def test_a_rerun_passes_and_judges_each_published_cell(bench):
    bench.rerun(changed("mspe", 0.752).assign(seconds=9.0))
    assert bench.problems() == ""
    report = (bench.out / "report.md").read_text()
    assert report.startswith("# Audit: passed") and "within tolerance" in report
    cells = read_table(bench.out / "published_cells.csv").set_index("row")["reproduced"]
    assert cells.to_dict() == {"design=sparse, n=100": True, "design=sparse, n=400": False}
    manifest = json.loads((bench.out / "manifest.json").read_text())
    assert manifest["packages"]["numpy"] == np.__version__


def test_a_moved_cell_is_named(bench):
    bench.rerun(changed("mspe", 0.76))
    expected = "errors, row design=sparse, n=400, column mspe: 0.76 in this run, 0.75 in the reference"
    assert bench.problems().startswith(expected)
    assert (bench.out / "report.md").read_text().startswith("# Audit: FAILED")


@pytest.mark.parametrize("folder", ["tables", "reference"])
def test_an_edit_by_hand_is_caught_however_small(bench, folder):
    write_table(changed("mspe", 0.750001), getattr(bench, folder) / "errors.csv")
    problems = bench.problems()
    assert f"{folder}/errors.csv was altered" in problems
    assert "row design=sparse, n=400, column mspe" in problems


def test_a_changed_seed_is_caught(bench):
    bench.rerun(seed=2)
    assert bench.problems() == "trials: seed is 2 in this run, 1 in the reference\n"


def test_a_missing_reference_fails_and_none_at_all_is_no_pass(bench, tmp_path):
    assert "has no reference for this study" in bench.problems(tmp_path / "elsewhere")
    (bench.reference / "errors.csv").unlink()
    assert "errors.csv is missing" in bench.problems()
    assert bench.problems(None) == ""
    assert (bench.out / "report.md").read_text().startswith("# Audit: nothing compared")


def test_a_false_claim_fails_unless_the_run_is_tiny(bench):
    bench.rerun(holds=False)
    assert bench.problems() == "paper, page 2: this run does not bear out: It wins.\n"
    bench.rerun(holds=False, size="tiny")
    assert bench.problems() == ""


def test_refreshing_keeps_other_studies_while_they_are_declared(bench):
    bench.rerun(study="other", name="more")
    bench.refresh("trials", "other")
    assert sorted(path.stem for path in bench.reference.glob("*.csv")) == ["errors", "more"]
    bench.refresh("other")
    assert [path.stem for path in bench.reference.glob("*.csv")] == ["more"]


def test_refreshing_refuses_an_altered_table_and_another_size(bench):
    write_table(changed("mspe", 0.1), bench.tables / "errors.csv")
    with pytest.raises(ValueError, match="not as the workflow wrote it"):
        bench.refresh("trials")
    bench.rerun(size="tiny")
    with pytest.raises(ValueError, match="holds a run of size 'default'"):
        bench.refresh("trials")


def test_a_paper_from_the_reference_states_the_seed_of_the_reference(bench):
    bench.rerun(seed=9)
    assert verified_run(bench.run, bench.reference)["seed"] == 1
    write_table(changed("mspe", 0.1), bench.reference / "errors.csv")
    with pytest.raises(ValueError, match="not as the workflow wrote it"):
        verified_run(bench.run, bench.reference)


@pytest.mark.parametrize(
    ("table", "cell"),
    [
        (changed("mspe", np.nan), "row design=sparse, n=400, column mspe"),
        (changed("mspe", np.inf), "row design=sparse, n=400, column mspe"),
        (changed("replications", 499), "row design=sparse, n=400, column replications"),
        (changed("mspe_published", 0.2001), "row design=sparse, n=400, column mspe_published"),
        (changed("mspe_reproduced", True), "row design=sparse, n=400, column mspe_reproduced"),
        (TABLE.iloc[:2], "row design=group, n=400"),
        (TABLE.iloc[[0, 1, 2, 2]], "row design=group, n=400"),
        (TABLE.assign(bias=0), "column bias"),
        (TABLE.drop(columns="n"), "column n"),
    ],
)
def test_every_kind_of_difference_is_found(table, cell):
    assert [difference.cell for difference in differences(table, TABLE, KEYS)] == [cell]


def test_tolerances_pass_a_few_moved_replications_and_not_fresh_draws():
    def summary(draws):
        return pd.DataFrame({"cell": range(20), "x": draws.mean(1), "x_mcse": draws.std(1) / 500**0.5})

    draws, fresh = np.random.default_rng(0).normal(size=(2, 20, 500))
    nudged = np.where(np.arange(500) < 1, fresh, draws)
    assert differences(summary(nudged)[::-1], summary(draws), ["cell"]) == []
    assert len(differences(summary(fresh), summary(draws), ["cell"])) >= 14
