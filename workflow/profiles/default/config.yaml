# Snakemake applies this profile unasked: it looks in profiles/, a link to this folder's parent.
rerun-incomplete: true  # resume a killed run
nolock: true            # the workflow takes its own lock, which a killed run cannot leave behind
keep-going: true        # one failed study does not stop the others
scheduler: greedy       # the jobs are too few to repay an integer program
