from pathlib import Path

from momentforest.studies.audit import audit, build_manifest
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    params, inputs = snakemake.params, snakemake.input
    manifest = build_manifest(params.run, inputs.checksums, Path(params.root))
    tables, out = Path(inputs.tables[0]).parent, Path(snakemake.output.report).parent
    audit(params.run, manifest, tables, Path(inputs.claims), params.reference and Path(params.reference), out)
