# Every study at full size: snakemake --cores N --configfile workflow/config/full.yaml
size: full
results: results/full
reference: paper/reference/full
