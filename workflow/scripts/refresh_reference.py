from pathlib import Path

from momentforest.studies.audit import build_manifest, refresh_reference
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    params, inputs = snakemake.params, snakemake.input
    if params.reference is None:
        raise ValueError("This configuration has no reference; name a folder with --config reference=FOLDER.")
    manifest = build_manifest(params.run, inputs.checksums, Path(params.root))
    results = Path(inputs.checksums[0]).parents[2]
    refresh_reference(params.run, manifest, results, Path(params.reference), params.declared)
