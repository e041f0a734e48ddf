"""Run one study in this process, without Snakemake, to develop it or to measure its cost.

From the repository's root: python -m momentforest.studies.frame rct --replications 3 --out trial
"""

import argparse
from pathlib import Path

import yaml

from momentforest.studies.frame._figures import write_figures
from momentforest.studies.frame._stages import run_stage
from momentforest.studies.frame._tables import write_tables
from momentforest.studies.plan import SIZES, STAGES, Study, read_declared, resolve


def run_study(study: Study, out: Path) -> None:
    """All of a study's jobs in turn, leaving `tables/` and `figures/` under `out`."""
    work, measures = out / "studies" / study.name, []
    for chunk in range(study.chunks):
        for name in study.stages:
            inputs = {earlier: work / earlier / str(chunk) for earlier in STAGES[name].reads}
            output = work / name / (f"{chunk}.parquet" if STAGES[name].measures else str(chunk))
            run_stage(study.job(name, chunk), inputs, output)
            measures += [output] if STAGES[name].measures else []
    write_tables(study.summary_job(), measures, out / "tables", work / "checksums.json")
    if study.figures:
        write_figures(study.figure_job(), out / "tables", out / "figures")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("--size", choices=SIZES, default="default")
    parser.add_argument("--replications", type=int, help="at most this many, for every estimator")
    parser.add_argument("--set", type=yaml.safe_load, default={}, metavar="YAML", help="other overrides")
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    declared = read_declared(Path())[arguments.study]
    seed = yaml.safe_load(Path("workflow/config/default.yaml").read_bytes())["seed"]
    fewer = {"replications": arguments.replications} if arguments.replications else {}
    declared = resolve(declared, arguments.size, {"chunks": 1} | fewer | arguments.set)
    run_study(Study(arguments.study, seed, declared), arguments.out)


if __name__ == "__main__":
    main()
