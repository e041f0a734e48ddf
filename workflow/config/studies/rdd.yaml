title: Regression discontinuity with six effects (Table 5)
section: trees
replications: 500
resources: {mem_mb: 1000, runtime: 10}
settings:
  # Rows on each side of the cutoff; cross-validation chooses one value for each cell. A line through fewer than
  # ten rows has errors so heavy-tailed that a few pilots cannot judge it.
  min_leaf: [10, 20, 40, 80]
  pilots: 5
cells:
  - {n: [500, 1000, 2000, 4000, 8000, 16000]}
estimators:
  published:  # the paper gives the least improvement only
    pipeline: forest
    options: {min_gain: 0.1, min_share: 0.01}
  wide:  # a reading: x2, whose law the paper does not give, is uniform on (-1, 1)
    pipeline: forest
    options: {min_gain: 0.1, min_share: 0.01, x2_from: -1}
    replications: 3
  default:
    pipeline: forest
    replications: 3
tables:
  table_5:
    caption: Splits, threshold and prediction error of one tree on a sharp regression discontinuity.
    keys: [n]
    estimators: [published]
    replicates: Table 5
  rdd_estimators:
    caption: Table 5 beside a reading with x2 uniform on (-1, 1), and beside the default tree.
    keys: [estimator, n]

full:
  estimators:
    wide: {replications: 500}
    default: {replications: 100}

tiny:
  replications: 3
  settings: {min_leaf: [10, 40], pilots: 1}
  cells:
    - {n: [500, 4000]}
  estimators:
    default: {replications: 2}
