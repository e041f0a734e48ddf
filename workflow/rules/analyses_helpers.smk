"""The `analyses:` block, checked, and the functions that give its rules their files and settings."""

import os
from pathlib import Path

from snakemake.exceptions import WorkflowError

from momentforest._catalog import TOPICS
from momentforest.cli._settings import Analysis

# What a block may hold beside the command line's settings, with the defaults. None of it changes a result.
JOB_SETTINGS = {"shards": 1, "threads": 1, "mem_mb": 2000, "runtime": 60}
TOPIC_CODE = [f"reporting.topics.{topic.name}" for topic in TOPICS]


def analysis_folder(name):
    return f"{RESULTS}/analyses/{name}"


def analysis_outputs(name):
    """Without the list of tables and figures: the job needs the last one to remove those that are stale."""
    from momentforest.cli._outputs import CONTENTS, output_files

    paths = output_files(ANALYSES[name], Path(analysis_folder(name)))
    return [str(path) for path in paths if path.name != CONTENTS]


def load_analysis(name, block):
    from momentforest.cli._build import check
    from momentforest.cli._outputs import check_folder
    from momentforest.data import InputError
    from momentforest.core.files import existing_file

    settings = {key: value for key, value in block.items() if key not in ("file", *JOB_SETTINGS)}
    try:
        analysis = Analysis.of(block["file"], settings)
        check(analysis)
        if block.get("shards", 1) > 1 and not analysis.get("by"):
            raise InputError("`shards` divides a forest's trees among jobs, so it needs `by`.")
        if {"{", "}"} & set(analysis.file):
            raise InputError("Snakemake reads braces in a path as wildcards; rename `file`.")
        # Snakemake deletes a job's outputs before it starts.
        check_folder(analysis, Path(analysis_folder(name)), existing_file(analysis.file))
    except InputError as error:
        raise WorkflowError(f"Analysis {name!r}: {error}") from None
    return analysis


ANALYSES = {name: load_analysis(name, block) for name, block in config.get("analyses", {}).items()}


def analysis_job(name, setting):
    return config["analyses"][name].get(setting, JOB_SETTINGS[setting])


def analysis_needs(setting):
    return lambda wildcards: analysis_job(wildcards.analysis, setting)


def analysis_settings(stage):
    return lambda wildcards: ANALYSES[wildcards.analysis].up_to(stage)


def analysis_artifact(stage, name="{analysis}"):
    return f"{analysis_folder(name)}/stages/{stage}.mf"


def analysis_file(wildcards):
    return os.path.expanduser(ANALYSES[wildcards.analysis].file)


def analysis_code(stage):
    """A stage's code, with what the catalogue names and so no import shows: the model, and the topics."""
    from momentforest.cli._build import chosen_entry

    def of_analysis(wildcards):
        entry = chosen_entry(ANALYSES[wildcards.analysis])[0]
        model = [f"{entry.module}.{entry.class_name}"] * (stage != "read")
        # A stage also calls methods of the objects that earlier stages made.
        order = ["read", "grow", "estimate", "aggregate", "cross_fit", "bootstrap", "summarize"]
        stages = [f"cli._stages.{name}" for name in order[: order.index(stage) + 1]]
        return code("analysis_stage", *stages, *model, *TOPIC_CODE * (stage == "summarize"))(wildcards)

    return of_analysis


def analysis_shards(wildcards):
    shards = range(analysis_job(wildcards.analysis, "shards"))
    return [analysis_artifact(f"grow.{shard}", wildcards.analysis) for shard in shards]


def analysis_fit(wildcards):
    """The fit that a bootstrap starts from."""
    stage = "cross_fit" if ANALYSES[wildcards.analysis].command == "dml" else "aggregate"
    return [analysis_artifact(stage, wildcards.analysis)]


def analysis_results(wildcards):
    """What a summary reads: the data, and the fit and bootstrap unless the model is only pooled."""
    name = wildcards.analysis
    files = [analysis_artifact("read", name)]
    if ANALYSES[name].command == "dml" or ANALYSES[name].get("by"):
        files += [*analysis_fit(wildcards), analysis_artifact("bootstrap", name)]
    return files
