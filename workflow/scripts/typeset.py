import json
from pathlib import Path

from momentforest.studies.frame import logged
from momentforest.studies.paper import typeset

with logged(snakemake.log[0]):
    inputs = snakemake.input
    tables, figures = Path(inputs.tables).glob("*.csv"), Path(inputs.figures).glob("*.pdf")
    run = json.loads(Path(inputs.run).read_bytes())
    typeset(Path(inputs.main).parent, run, tables, figures, Path(snakemake.output.pdf).parent)
