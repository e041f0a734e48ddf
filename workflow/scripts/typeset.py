from pathlib import Path

from momentforest.studies.frame import logged
from momentforest.studies.paper import typeset

with logged(snakemake.log[0]):
    tables, figures = map(Path, snakemake.input.tables), map(Path, snakemake.input.figures)
    source, out = Path(snakemake.input.main).parent, Path(snakemake.output.pdf).parent
    typeset(source, snakemake.params.run, tables, figures, out)
