from momentforest.studies.frame import logged
from momentforest.studies.frame._stages import run_stage
from momentforest.studies.plan import STAGES

with logged(snakemake.log[0]):
    inputs = {stage: snakemake.input[stage] for stage in STAGES[snakemake.rule].reads}
    run_stage(snakemake.params.job, inputs, snakemake.output[0], snakemake.threads)
