from momentforest import load, save
from momentforest.cli import _stages as stages
from momentforest.cli._settings import Analysis
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    stage = getattr(stages, snakemake.rule.removeprefix("analysis_"))
    state = stages.combine(map(load, snakemake.input.get("earlier", [])))
    shard = {}
    if stage is stages.grow:
        shard = {"shard": int(snakemake.wildcards.shard), "n_shards": snakemake.params.n_shards}
    added = stages.run_stage(stage, Analysis(**snakemake.params.analysis), state, snakemake.threads, **shard)
    save(added, snakemake.output[0])
    print(*added["warnings"], sep="\n")
