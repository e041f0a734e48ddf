"""The run's validated configuration, and the functions that give each rule its files."""

import fcntl
import hashlib
import json
import os
import re
from collections import Counter
from pathlib import Path

import yaml
from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match
from snakemake.exceptions import WorkflowError
from snakemake.utils import update_config, validate

import momentforest
from momentforest.studies.plan import STAGES, Study, describe_run, read_declared, resolve
from momentforest.studies.sources import fingerprint, forget, sources, whole_library


def typed(value):
    """Numbers, booleans and null in place of the text that --config makes of nested values."""
    if isinstance(value, dict):
        return {key: typed(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [typed(inner) for inner in value]
    plain = isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?|true|false|null", value)
    return yaml.safe_load(value) if plain else value


# Only --config loses types. Should Snakemake stop telling which keys came from there, all are read this way.
GIVEN = getattr(getattr(workflow, "config_settings", None), "config", config)
update_config(config, {key: typed(GIVEN[key]) for key in ("overrides", "reference") if key in GIVEN})
validate(config, "../config/schema.yaml")

ROOT = Path(os.path.relpath(workflow.basedir))
# The checkout's code, and the installed code if that is a copy.
PACKAGES = {(ROOT / "src" / "momentforest").resolve(), Path(momentforest.__file__).parent.resolve()}
RESULTS = os.path.normpath(config["results"])
COMPILED = f"{RESULTS}/kernels.compiled"
DECLARED = read_declared(ROOT)
# One validator for all studies, since Snakemake's `validate` takes a moment to build each.
STUDY_SCHEMA = Draft202012Validator(yaml.safe_load((ROOT / "workflow/config/study.schema.yaml").read_bytes()))
# Rule files add what a plain `snakemake` builds beyond the tables, the figures and the paper.
DEFAULT_TARGETS = []
PAPER_SOURCE = sorted(str(path) for kind in ("typ", "bib") for path in ROOT.glob(f"paper/**/*.{kind}"))
# Snakemake keeps each job's parameters in .snakemake, and trusts old results once that folder is gone. The
# first jobs read this file, which is then made anew, so that they and all after them run again.
MEMORY = Path(".snakemake", "momentforest")
if not MEMORY.exists():
    MEMORY.parent.mkdir(exist_ok=True)
    MEMORY.touch()
forget()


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


def reference_folder(key):
    """A folder of the working directory or, if only the checkout has it (as with --directory), of that."""
    if config[key] is None:
        return None
    folder = Path(config[key])
    if not folder.exists() and (ROOT / folder).exists():
        folder = ROOT / folder
    # `paper/reference` names the one run that it holds.
    nested = (folder / "full" / "manifest.json").exists() and not (folder / "manifest.json").exists()
    return str(folder / "full" if nested else folder)


REFERENCE, FULL_REFERENCE = reference_folder("reference"), reference_folder("full_reference")


def content(*paths):
    """A parameter that changes when the content of these files or folders does, whatever their dates."""
    return lambda wildcards: fingerprint(filter(None, paths))


def code_files(script, *names):
    """All that a script of workflow/scripts and the dotted names of the package can run."""
    script = (ROOT / "workflow" / "scripts" / f"{script}.py").resolve()
    return {ROOT / "requirements.lock"}.union(*(sources(package, script, *names) for package in PACKAGES))


def code(script, *names, library=False):
    """A parameter that changes with that code or, with `library`, with any code outside the studies."""
    more = lambda: set().union(*map(whole_library, PACKAGES)) if library else set()
    return lambda wildcards: fingerprint(code_files(script, *names) | more())


def altered_results():
    """The tables and records that are no longer as their job wrote them, each with its checksum."""
    found = {}
    for study in STUDIES.values():
        listing = Path(checksum_file(study))
        sums = json.loads(listing.read_bytes()) if listing.exists() else {}
        for folder, kind in ((Path(RESULTS, "tables"), "checksums"), (listing.parent, "records")):
            for name, expected in sums.get(kind, {}).items():
                path = folder / f"{name}.csv"
                if path.exists() and (actual := hashlib.sha256(path.read_bytes()).hexdigest()) != expected:
                    found[str(path)] = actual
    return found


def artifact(stage, study="{study}", chunk="{chunk}"):
    suffix = ".parquet" if STAGES[stage].measures else ""
    return f"{RESULTS}/studies/{study}/{stage}/{chunk}{suffix}"


def stage_files(stage, study):
    """The code of a stage, and of those before it, whose objects' methods it calls without importing them."""
    own = code_files("stage", f"studies.{study.package}.{STAGES[stage].module}.{stage}")
    return own.union(*(stage_files(earlier, study) for earlier in STAGES[stage].reads))


def data_files(stage, study):
    given = stage == "generate_data" and study.settings.get("file")
    return [os.path.expanduser(given)] if given else []


def stage_inputs(stage):
    """The input function of a stage: earlier artifacts by stage, and the files that must exist first."""

    def inputs(wildcards):
        study = STUDIES[wildcards.study]
        files = {earlier: artifact(earlier, study.name, wildcards.chunk) for earlier in STAGES[stage].reads}
        if any(file.parent.name == "trees" for file in stage_files(stage, study)):
            # Not `ancient`: Snakemake would then skip this job's own checks whenever the kernels are rebuilt.
            files["kernels"] = COMPILED
        if stage == "generate_data":
            files["memory"] = str(MEMORY)
        return files | {"file": ancient(file) for file in data_files(stage, study)}

    return inputs


def stage_content(stage):
    def parameter(wildcards):
        study = STUDIES[wildcards.study]
        return fingerprint([*stage_files(stage, study), *data_files(stage, study)])

    return parameter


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


def record_files(study):
    return [f"{RESULTS}/studies/{study.name}/{name}.csv" for name in ("replications", "means")]


def origins(study):
    return RUN["studies"][study.name]["origins"]


def provisional(study):
    """Its tables that rest on fewer replications than the full configuration has."""
    return [name for name, origin in origins(study).items() if origin["kind"] == "provisional"]


def figure_code(studies):
    return [f"studies.{study.package}.figures" for study in studies if study.figures]


def captioned(study, path, kind):
    """One of a study's "tables" or "figures" as `snakemake --report` shows it."""
    name = Path(path).stem
    declared = getattr(study, kind)[name]
    few = set(declared.get("tables", [name])) & set(provisional(study))
    return report(
        path,
        caption=f"../report/{kind}.rst",
        category=kind.title(),
        subcategory=study.declared["title"],
        labels={"name": name, "shows": declared["caption"] + " Provisional: few replications." * bool(few)},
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
    inputs once a second for the rest of the run. That takes an eighth of two cores. These attributes are not public;
    if a version lacks them, the limit stays and the run is only slower.
    """
    scheduler = getattr(workflow, "scheduler", None)
    if getattr(workflow, "local_exec", False) and hasattr(scheduler, "job_rate_limiter"):
        scheduler.job_rate_limiter = None
