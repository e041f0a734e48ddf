"""Every study at tiny size, in this process, and the paper made from them."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from momentforest.studies.frame.__main__ import run_study
from momentforest.studies.frame._tables import read_table
from momentforest.studies.paper import typeset
from momentforest.studies.plan import SIZES, Study, describe_run, read_declared, resolve
from momentforest.studies.roads import figures as roads_figures

ROOT = Path(__file__).parents[2]
DECLARED = read_declared(ROOT)

pytestmark = pytest.mark.xdist_group("studies")


def studies(size):
    return {name: Study(name, 1, resolve(declared, size, {})) for name, declared in DECLARED.items()}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    for study in studies("tiny").values():
        run_study(study, folder)
    return folder


@pytest.mark.parametrize("size", SIZES)
def test_every_size_is_valid_and_has_the_same_outputs(size):
    schema, default = (
        yaml.safe_load((ROOT / "workflow/config/study.schema.yaml").read_text()),
        studies("default"),
    )
    for name, study in studies(size).items():
        jsonschema.validate(study.declared, schema)
        assert (study.tables, study.figures) == (default[name].tables, default[name].figures)
        # The audit compares a run's configuration with one that has been through JSON.
        assert json.loads(json.dumps(study.configuration())) == study.configuration()


def test_every_result_of_the_source_papers_is_regenerated_and_in_the_index():
    index, found = (ROOT / "docs/workflow.md").read_text(), set()
    for study in studies("default").values():
        for rule, outputs in (("summarize", study.tables), ("draw", study.figures)):
            for name, declared in outputs.items():
                if source := declared.get("replicates"):
                    found.add(source)
                    file = f"tables/{name}.csv" if rule == "summarize" else f"figures/{name}.pdf"
                    assert f"| {source} | `{rule}_{study.name}` | `{file}` |" in index
    numbered = {f"Table {number}" for number in range(1, 8)} | {f"Figure {number}" for number in range(1, 10)}
    assert found >= numbered | {"Theorem 3.2", "Proposition 3.1"}


def test_every_figure_has_its_data_beside_it(results):
    for study in studies("tiny").values():
        for name, figure in study.figures.items():
            rows = sum(len(read_table(results / "tables" / f"{table}.csv")) for table in figure["tables"])
            assert len(read_table(results / "figures" / f"{name}.csv")) == rows > 0
            assert (results / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_simulated_villages_are_labelled_in_every_table_and_figure(results):
    study = studies("tiny")["roads"]
    tables = {name: read_table(results / "tables" / f"{name}.csv") for name in study.declared["tables"]}
    assert all(set(table["data"]) == {"SIMULATED"} for table in tables.values())
    for name, figure in study.figures.items():
        assert "SIMULATED" in getattr(roads_figures, name)(tables[figure["tables"][0]]).get_suptitle()


def test_the_whole_paper_is_typeset_even_from_too_little(results, tmp_path):
    run = describe_run(studies("tiny"), DECLARED, "tiny", 1)
    assert run["sections"] == sorted(path.stem for path in ROOT.glob("paper/sections/*.typ"))
    typeset(ROOT / "paper", run, results.glob("tables/*.csv"), results.glob("figures/*.pdf"), tmp_path)
    assert (tmp_path / "paper.pdf").read_bytes().startswith(b"%PDF")
    assert set(read_table(tmp_path / "claims.csv")["holds"]) == {True, False}


def test_claims_follow_the_tables_and_text_stays_text(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    (source / "lib.typ").write_text((ROOT / "paper/lib.typ").read_text())
    (source / "main.typ").write_text(
        """#import "lib.typ": *
        #let t = load("t")
        #claim(below(value(t, "x", n: 1), 0))[#num(value(t, "x", n: 1), digits: 1) in #t.first().name]
        #claim(below(value(t, "x", n: 2), 0))[#pct(value(t, "x", n: 2), digits: 3)]
        #claim(below(value(t, "x", n: 3), 0))[empty #num(value(t, "x", n: 3))]
        #claim(every(where(t, n: 4), row => true))[absent #num(most(col(t, "x")))]
        """
    )
    (tmp_path / "t.csv").write_text('n,x,name\n1,-1234.56,"#import ""x"" *"\n2,5e-05,b\n3,,c\n')
    typeset(source, {"studies": {}}, [tmp_path / "t.csv"], [], tmp_path)
    claims = read_table(tmp_path / "claims.csv")
    assert claims["holds"].tolist() == [True, False, False, False]
    assert claims["text"].tolist() == ['−1,234.6 in #import "x" *', "0.005%", "empty –", "absent –"]
