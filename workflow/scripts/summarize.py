from pathlib import Path

from momentforest.studies.frame import logged
from momentforest.studies.frame._tables import write_tables

with logged(snakemake.log[0]):
    folder = Path(snakemake.output.tables[0]).parent
    write_tables(snakemake.params.job, snakemake.input.measures, folder, Path(snakemake.output.checksums))
