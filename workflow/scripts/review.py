from pathlib import Path

from momentforest.studies.audit import review
from momentforest.studies.frame import logged
from momentforest.studies.gather import gather

with logged(snakemake.log[0]):
    out, reference = Path(snakemake.output.run).parent, snakemake.params.reference
    gather(review(snakemake.params.run, out.parent, reference and Path(reference)), out.parent, out)
