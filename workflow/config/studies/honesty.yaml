title: Coverage of a tree's leaf intervals (Theorem 1)
section: trees
replications: 3
resources: {mem_mb: 1000, runtime: 10}
cells:
  - {n: [500, 2000, 8000, 32000]}
estimators:
  honest: {pipeline: forest}
  dishonest: {pipeline: forest, options: {honest: false}}
tables:
  leaf_coverage:
    caption: Coverage of 95% leaf intervals in an honest tree and in one that grows and estimates on the same rows.
    keys: [estimator, n]
    replicates: Theorem 1

full:
  replications: 200
  estimators:
    dishonest: {replications: 25}

tiny:
  cells:
    - {n: [500]}
