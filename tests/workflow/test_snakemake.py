"""The workflow itself, at tiny size, in a copy of the checkout.

Starting a job costs more than a tiny job's work, so two studies that cover every rule between them go through
Snakemake here. test_studies.py runs all studies in one process.
"""

import fcntl
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TARGETS = ("tables", "figures", "paper", "audit")
CONFIGURATION = """
size: tiny
results: results
reference: reference
full_reference: reference
studies: [rct, pension]
overrides:
  rct: {estimators: {default: null}}
"""
FOREST = {"grow_structure", "estimate_honest", "aggregate_forest"}

# With pytest-xdist's --dist loadgroup, one worker builds the run that these tests share.
pytestmark = pytest.mark.xdist_group("snakemake")


def command(*targets, cores=1, flags=(), **settings):
    config = ["--config", *(f"{key}={value}" for key, value in settings.items())] if settings else []
    start = [sys.executable, "-m", "snakemake", "--cores", str(cores), "--configfile", "test.yaml"]
    return [*start, *flags, *config, "--", *targets]


def snakemake(checkout, *targets, succeeds=True, **options):
    done = subprocess.run(command(*targets, **options), cwd=checkout, capture_output=True, text=True)
    assert (done.returncode == 0) == succeeds, done.stderr[-4000:]
    return done.stdout + done.stderr


def pending(checkout, **settings):
    """The jobs that a run would do, as (rule, study)."""
    plan = snakemake(checkout, *TARGETS, flags=["--dry-run"], **settings)
    jobs = re.findall(r"^(?:local)?rule (\w+):\n((?:    .*\n)+)", plan, flags=re.MULTILINE)
    return {(rule, "".join(re.findall(r"wildcards: study=(\w+)", body))) for rule, body in jobs}


def stages(jobs):
    return {(rule, study) for rule, study in jobs if study}


@contextmanager
def edited(*paths):
    before = {path: (path.read_text(), path.stat()) for path in paths}
    for path, (text, _) in before.items():
        path.write_text(text + "\n")
    try:
        yield
    finally:
        for path, (text, status) in before.items():
            path.write_text(text)
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy of the repository in which the tiny run is complete, on one core."""
    folder = tmp_path_factory.mktemp("work flow")
    for name in ("src", "workflow", "paper", "notebooks"):
        if (ROOT / name).exists():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "reference")
            )
    for name in ("Snakefile", "environment.yml", "requirements.lock", "profiles"):
        shutil.copy(ROOT / name, folder / name, follow_symlinks=False)
    (folder / "test.yaml").write_text(CONFIGURATION)
    snakemake(folder, "refresh_reference")
    snakemake(folder, *TARGETS)
    return folder


def test_one_run_builds_everything_and_a_second_has_nothing_to_do(checkout):
    results = checkout / "results"
    assert (results / "paper" / "paper.pdf").read_bytes().startswith(b"%PDF")
    assert {path.suffix for path in results.glob("figures/pension_effects.*")} == {".pdf", ".png", ".csv"}
    assert (results / "audit" / "report.md").read_text().startswith("# Audit: passed")
    assert "Nothing to be done" in snakemake(checkout, *TARGETS)


def test_editing_plots_or_prose_reruns_no_estimation(checkout):
    package = checkout / "src" / "momentforest"
    files = package / "reporting/_style.py", package / "studies/rct/figures.py", checkout / "paper/main.typ"
    with edited(*files):
        rules = {rule for rule, _ in pending(checkout)}
    assert rules == {"draw_rct", "draw_pension", "figures", "typeset", "paper", "audit_report", "audit"}


def test_editing_a_kernel_reruns_the_forests_only(checkout):
    with edited(checkout / "src/momentforest/trees/_search.py"):
        jobs = pending(checkout)
    assert stages(jobs) == {(rule, study) for rule in FOREST for study in ("rct", "pension")}
    assert ("compile_kernels", "") in jobs


def test_a_new_rule_regrows_no_tree_and_a_new_scheme_refits_no_learner(checkout):
    rule = "rct: {estimators: {published: {finish: {inverse_variance_replications: 1}}}}"
    scheme = "pension: {estimators: {plr: {finish: {schemes: [efron]}}}}"
    jobs = pending(checkout, overrides=f"{{{rule}, {scheme}}}")
    assert stages(jobs) == {("aggregate_forest", "rct"), ("bootstrap_dml", "pension")}


def test_a_changed_seed_redraws_everything(checkout):
    assert {("generate_data", "rct"), ("cross_fit", "pension"), ("audit", "")} <= pending(checkout, seed=5)


def test_a_killed_run_on_two_cores_in_other_chunks_resumes_to_the_same_tables(checkout):
    options = {"cores": 2, "results": "other", "chunks": 2, "studies": "[rct]"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command("tables", **options), cwd=checkout, start_new_session=True, **quiet) as run:
        while not list(checkout.glob("other/studies/rct/grow_structure/.*partial*")):
            assert run.poll() is None, "the run ended before it could be killed"
            time.sleep(0.01)
        os.killpg(run.pid, signal.SIGKILL)
    assert not (checkout / "other" / "tables").exists()
    snakemake(checkout, "tables", **options)
    tables = list(checkout.glob("other/tables/*.csv"))
    assert len(tables) == 6
    for table in tables:
        assert table.read_bytes() == (checkout / "results" / "tables" / table.name).read_bytes()
    assert not list(checkout.glob("other/**/.*partial-*"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"studies": "[rtc]"}, "There is no study named 'rtc'"),
        ({"overrides": "{rct: {replications: 0}}"}, "settings of rct.replications are not valid"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(checkout, settings, message):
    assert message in snakemake(checkout, "tables", succeeds=False, **settings)


def test_a_paper_is_typeset_from_a_reference_alone(checkout):
    output = snakemake(checkout, "full_paper", results="empty")
    assert re.findall(r"^localrule (\w+):", output, flags=re.MULTILINE) == ["full_paper"]
    made, drawn = checkout / "empty" / "full_paper", "figures/pension_effects.png"
    assert (made / drawn).read_bytes() == (checkout / "results" / drawn).read_bytes()
    assert (made / "claims.csv").read_text() == (checkout / "results/paper/claims.csv").read_text()


def test_a_second_run_is_kept_out_of_the_results(checkout):
    with (checkout / "results" / ".lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "Another run is writing to results" in snakemake(checkout, "refresh_reference", succeeds=False)


def test_the_workflow_is_free_of_lint(checkout):
    assert "good condition" in snakemake(checkout, flags=["--lint", "text"])


def test_an_altered_reference_fails_the_audit_and_names_the_cell(checkout):
    copy = shutil.copytree(checkout, checkout.with_name("altered"), symlinks=True)
    table = copy / "reference" / "table_3.csv"
    table.write_text(table.read_text().replace("sparse,400,4,0,", "sparse,400,5,0,"))
    output = snakemake(copy, "audit", succeeds=False)
    assert (
        "table_3, row design=sparse, n=400, column replications: 4 in this run, 5 in the reference" in output
    )
    assert (copy / "results" / "audit" / "report.md").read_text().startswith("# Audit: FAILED")
    assert not (copy / "results" / "audit" / "passed").exists()
