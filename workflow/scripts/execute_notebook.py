from momentforest.studies.frame import logged
from momentforest.studies.notebooks import execute

with logged(snakemake.log[0]):
    execute(snakemake.input.source, snakemake.output[0])
