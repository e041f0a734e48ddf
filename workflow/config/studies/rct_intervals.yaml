title: Coverage of the published forest's bootstrap
section: intervals
stream: rct  # the draws of Tables 1-4
replications: 1
resources: {mem_mb: 1000, runtime: 15}
cells:
  - {design: [uniform, group, sparse, saturated], n: [400, 1600]}
estimators:
  published:  # 50 resamples of 50 trees, as in the paper's application
    pipeline: direct
    options: {n_trees: 50}
    finish: {n_draws: 50}
tables:
  published_coverage:
    caption: Coverage of the published forest's 95% bootstrap intervals in the 64 subgroups of the trials.
    keys: [design, n]

full:
  replications: 60
  chunks: 2

tiny:
  replications: 2
  cells:
    - {design: [group, sparse], n: 400}
  estimators:
    published: {options: {n_trees: 5}, finish: {n_draws: 4}}
