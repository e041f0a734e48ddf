from momentforest.studies.benchmark import measure, write_report
from momentforest.studies.frame import logged

with logged(snakemake.log[0]):
    write_report(measure(small=snakemake.params.small), snakemake.output.table, snakemake.output.page)
