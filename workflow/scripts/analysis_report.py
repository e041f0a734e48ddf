from pathlib import Path

from momentforest import load
from momentforest.cli._outputs import write_outputs
from momentforest.cli._settings import Analysis
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    analysis = Analysis(**snakemake.params.analysis)
    write_outputs(analysis, load(snakemake.input.earlier), Path(snakemake.output[0]).parent)
