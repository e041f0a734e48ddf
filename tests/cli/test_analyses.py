"""The workflow's `analyses:` block against the command line."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import SMALL_FOREST, command, trial

pytest.importorskip("snakemake")
ROOT = Path(__file__).parents[2]


def snakemake(folder, analyses, *options):
    configuration = folder / "config.json"
    configuration.write_text(
        json.dumps({"results": str(folder / "results"), "studies": [], "analyses": analyses})
    )
    words = [sys.executable, "-m", "snakemake", "--cores=1", f"--snakefile={ROOT / 'Snakefile'}"]
    words += ["--configfile", configuration, *options, "--", "analyses"]
    return subprocess.run(words, cwd=folder, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def test_shards_give_the_command_lines_report_and_a_change_reruns_only_what_follows(tmp_path):
    file = tmp_path / "trial.csv"
    trial().assign(y=lambda frame: frame["y"].mask(frame.index == 3)).to_csv(file, index=False)
    settings = {
        "outcome": "y",
        "treatment": "w",
        "by": ["age", "region"],
        "seed": 4,
        "export": "md",
        "where": "x > -2",
        "cluster": ["age"],
        "propensity": 0.5,
        **SMALL_FOREST,
    }
    block = {"file": str(file), "shards": 2, **settings}
    run = snakemake(tmp_path, {"trial": block})
    assert run.returncode == 0, run.stdout
    assert run.stdout.count("rule analysis_grow:") == 2
    direct = command("fit", file, out=tmp_path / "direct", **settings)
    for name in ("estimates.csv", "summary.csv", "summary.md", "report.html", "figures/effects.pdf"):
        assert (tmp_path / "results/analyses/trial" / name).read_bytes() == (direct.out / name).read_bytes()

    dml = {"file": str(file), "score": "plr", "outcome": "y", "treatment": "w"}
    plan = snakemake(tmp_path, {"trial": block | {"aggregate": "mean"}, "plr": dml}, "--dry-run").stdout
    logs = set(re.findall(r"log: .*analyses/(\w+/[\w.]+)\.log", plan))
    later = ("bootstrap", "summarize", "report")
    assert logs == {f"trial/{stage}" for stage in ("aggregate", *later)} | {
        f"plr/{stage}" for stage in ("read", "cross_fit", *later)
    }


def test_a_mistyped_setting_stops_the_run_before_any_job(tmp_path):
    run = snakemake(tmp_path, {"trial": {"file": "trial.csv", "outcom": "y"}})
    assert run.returncode and "Did you mean 'outcome'?" in run.stdout and "Traceback" not in run.stdout
