# snakemake --profile workflow/profiles/slurm --configfile workflow/config/full.yaml
# The checkout, its environment and the results must be on a file system that all nodes share.
executor: slurm
jobs: 100
latency-wait: 60
retries: 1  # for a lost node; a job's result does not depend on where or when it runs
default-resources:
  mem_mb: 2000
  runtime: 30
  # slurm_account: ...
  # slurm_partition: ...
