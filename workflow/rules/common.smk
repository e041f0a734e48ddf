"""The run's validated configuration, and the functions that give each rule its files."""

import fcntl
import os
import re
from collections import Counter
from pathlib import Path

import yaml
from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match
from snakemake.exceptions import WorkflowError
from snakemake.utils import update_config, validate

from momentforest.studies.plan import STAGES, Study, describe_run, read_declared, resolve
from momentforest.studies.sources import library_sources, study_sources


def typed(value):
    """Numbers, booleans and null in place of the text that --config makes of nested values."""
    if isinstance(value, dict):
        return {key: typed(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [typed(inner) for inner in value]
    plain = isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?|true|false|null", value)
    return yaml.safe_load(value) if plain else value


GIVEN = workflow.config_settings.config
update_config(config, {key: typed(GIVEN[key]) for key in ("overrides", "reference") if key in GIVEN})
validate(config, "../config/schema.yaml")

ROOT = Path(os.path.relpath(workflow.basedir))
PACKAGE = ROOT / "src" / "momentforest"
ENVIRONMENT = str(Path(workflow.basedir, "environment.yml"))
RESULTS = os.path.normpath(config["results"])
COMPILED = f"{RESULTS}/kernels.compiled"
DECLARED = read_declared(ROOT)
# One validator for all studies, since Snakemake's `validate` takes a moment to build each.
STUDY_SCHEMA = Draft202012Validator(yaml.safe_load((ROOT / "workflow/config/study.schema.yaml").read_bytes()))
# Rule files add what a plain `snakemake` builds beyond the tables, the figures and the paper.
DEFAULT_TARGETS = []
PAPER_SOURCE = sorted(str(path) for kind in ("typ", "bib") for path in ROOT.glob(f"paper/**/*.{kind}"))
AUDIT_CODE = sorted(str(path) for path in PACKAGE.glob("studies/audit/*.py"))


def load_study(name, size, seed, overrides):
    declared = resolve(DECLARED[name], size, overrides)
    if error := best_match(STUDY_SCHEMA.iter_errors(declared)):
        place = ".".join(map(str, [name, *error.absolute_path]))
        raise WorkflowError(f"The settings of {place} are not valid: {error.message}.")
    try:
        return Study(name, seed, declared)
    except ValueError as error:
        raise WorkflowError(str(error)) from None


def load_studies():
    names, overrides = config.get("studies", list(DECLARED)), config.get("overrides", {})
    if unknown := sorted({*names, *overrides} - set(DECLARED)):
        raise WorkflowError(f"There is no study named {unknown[0]!r}. The studies are {', '.join(DECLARED)}.")
    chunks = {"chunks": config["chunks"]} if "chunks" in config else {}
    studies = {
        name: load_study(name, config["size"], config["seed"], chunks | overrides.get(name, {}))
        for name in sorted(names)
    }
    for kind in ("tables", "figures"):
        counts = Counter(name for study in studies.values() for name in getattr(study, kind))
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise WorkflowError(f"Several studies declare the {kind} {repeated}; rename them.")
    return studies


STUDIES = load_studies()
RUN = describe_run(STUDIES, DECLARED, config["size"], config["seed"])


def reference_files(folder):
    return sorted(str(path) for kind in ("csv", "json") for path in Path(folder).glob(f"*.{kind}")) if folder else []


def library(part):
    """The library's files that a stage, or "reading", "reporting" or "all", depends on."""
    return [str(path) for path in library_sources(PACKAGE, part)]


def study_code(study, module, *frame):
    """A study's module with what it imports, and the named modules of the frame."""
    shared = [PACKAGE / "studies" / "frame" / f"_{name}.py" for name in frame]
    return [str(path) for path in (*study_sources(PACKAGE, study.package, module), *shared)]


def artifact(stage, study="{study}", chunk="{chunk}"):
    suffix = ".parquet" if STAGES[stage].measures else ""
    return f"{RESULTS}/studies/{study}/{stage}/{chunk}{suffix}"


def stage_inputs(stage):
    """The input function of a stage: earlier artifacts by stage, and the code and files that it runs on."""

    def inputs(wildcards):
        study = STUDIES[wildcards.study]
        uses = set(study.declared.get("uses", []))
        uses = uses & {"reading"} if stage == "generate_data" else uses - {"reading"}
        files = {earlier: artifact(earlier, study.name, wildcards.chunk) for earlier in STAGES[stage].reads}
        code = study_code(study, STAGES[stage].module, "task", "stages")
        files["code"] = sorted({*code, *(file for part in (stage, *uses) for file in library(part))})
        if STAGES[stage].pipeline == "forest" or "forest" in uses:
            files["kernels"] = COMPILED
        if stage == "generate_data":
            files["versions"] = str(ROOT / "requirements.lock")
        if stage == "generate_data" and study.settings.get("file"):
            files["file"] = os.path.expanduser(study.settings["file"])
        return files

    return inputs


def stage_job(stage):
    return lambda wildcards: STUDIES[wildcards.study].job(stage, int(wildcards.chunk))


def needs(resource):
    return lambda wildcards: STUDIES[wildcards.study].resources[resource]


def measure_files(study):
    stages = [stage for stage in study.stages if STAGES[stage].measures]
    return [artifact(stage, study.name, chunk) for stage in stages for chunk in range(study.chunks)]


def table_files(*studies):
    return [f"{RESULTS}/tables/{name}.csv" for study in studies for name in study.tables]


def figure_files(suffix, *studies):
    return [f"{RESULTS}/figures/{name}.{suffix}" for study in studies for name in study.figures]


def checksum_file(study):
    return f"{RESULTS}/studies/{study.name}/checksums.json"


def captioned(study, path, kind):
    """One of a study's "tables" or "figures" as `snakemake --report` shows it."""
    name = Path(path).stem
    return report(
        path,
        caption=f"../report/{kind}.rst",
        category=kind.title(),
        subcategory=study.declared["title"],
        labels={"name": name, "shows": getattr(study, kind)[name]["caption"]},
    )


def lock_results():
    """Keep a second run out of the results folder.

    The system releases this lock however the run ends. Snakemake's own, which the profile turns off, would
    outlive a killed run and block the next.
    """
    os.makedirs(RESULTS, exist_ok=True)
    try:
        fcntl.flock(os.open(f"{RESULTS}/.lock", os.O_CREAT | os.O_RDWR, 0o666), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise WorkflowError(f"Another run is writing to {RESULTS}; wait for it, or set `results`.") from None
    except OSError as error:  # some network file systems have no locks
        logger.warning(f"Cannot lock {RESULTS} ({error.strerror}); do not start a second run there.")


def stop_polling():
    """Drop Snakemake's limit on submissions, which local jobs do not need.

    Under that limit, which no option lifts, every finished job leaves a timer that rescans all waiting jobs'
    inputs once a second for the rest of the run. That takes an eighth of two cores.
    """
    if workflow.local_exec and hasattr(workflow.scheduler, "job_rate_limiter"):
        workflow.scheduler.job_rate_limiter = None
