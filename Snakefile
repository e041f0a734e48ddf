"""From raw draws and real data to every table, every figure and the paper. See docs/workflow.md."""

from pathlib import Path

from snakemake.utils import min_version

min_version("9.0")


configfile: Path(workflow.basedir, "workflow", "config", "default.yaml")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"


# Helpers first, then the rules that use them.
for path in sorted(Path(workflow.basedir).glob("workflow/rules/*.smk"), key=lambda p: ("helpers" not in p.stem, p)):
    if path.name != "common.smk":

        include: path


rule all:
    default_target: True
    input:
        rules.tables.input,
        rules.figures.input,
        rules.paper.input,
        DEFAULT_TARGETS,


onstart:
    lock_results()
    stop_polling()
