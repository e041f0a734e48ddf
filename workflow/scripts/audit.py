import json
from pathlib import Path

from momentforest.studies.audit import audit, build_manifest
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    inputs = snakemake.input
    manifest = build_manifest(snakemake.params.run, inputs.checksums, Path(snakemake.params.root))
    reviewed = json.loads(Path(inputs.run).read_bytes())
    audit(reviewed, manifest, Path(inputs.tables), Path(inputs.claims), Path(snakemake.output.report).parent)
