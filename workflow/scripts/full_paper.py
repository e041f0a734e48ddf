from pathlib import Path

from momentforest.studies.audit import verified_run
from momentforest.studies.frame import logged
from momentforest.studies.frame._figures import write_figures
from momentforest.studies.paper import typeset

with logged(snakemake.log[0]):
    reference, figures = Path(snakemake.params.reference), Path(snakemake.output.figures)
    run = verified_run(snakemake.params.run, reference)
    figures.mkdir(parents=True)
    for job in snakemake.params.figures:
        write_figures(job, reference, figures)
    source = Path(snakemake.input.main).parent
    typeset(source, run, reference.glob("*.csv"), figures.glob("*.pdf"), figures.parent)
