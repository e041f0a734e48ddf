from pathlib import Path

from momentforest.studies.frame import logged
from momentforest.studies.frame._figures import write_figures

with logged(snakemake.log[0]):
    tables, figures = Path(snakemake.input.tables[0]).parent, Path(snakemake.output.pdf[0]).parent
    write_figures(snakemake.params.job, tables, figures)
