"""The environment that `--sdm conda` builds for the jobs."""

from pathlib import Path

from momentforest.studies.environment import write_environment

ENVIRONMENT = str(write_environment(Path(workflow.basedir), Path(".snakemake", "environment.yml").absolute()))
