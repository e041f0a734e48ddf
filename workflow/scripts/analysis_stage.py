import sys

from momentforest import load, save
from momentforest.cli._settings import Analysis
from momentforest.cli._stages import combine, run_stage
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    # Looked up by name, so that this job depends on the code of its own stage only.
    name = snakemake.rule.removeprefix("analysis_")
    stage = getattr(sys.modules[run_stage.__module__], name)
    state = combine(map(load, snakemake.input.get("earlier", [])))
    shard = {}
    if name == "grow":
        shard = {"shard": int(snakemake.wildcards.shard), "n_shards": snakemake.params.n_shards}
    added = run_stage(stage, Analysis(**snakemake.params.analysis), state, snakemake.threads, **shard)
    save(added, snakemake.output[0])
    print(*added["warnings"], sep="\n")
