title: Returns to schooling
section: schooling
resources: {mem_mb: 1000, runtime: 5}
estimators:
  linear: {pipeline: forest}
  iv: {pipeline: forest}
tables:
  schooling_forests: {caption: The pooled return to schooling and whether it varies., keys: [estimator]}
  schooling_effects: {caption: The forests' returns in fifty groups by rising estimate., keys: [estimator, group]}
figures:
  schooling_returns:
    caption: The forests' returns to schooling in rising order, with intervals.
    tables: [schooling_effects, schooling_forests]

tiny:
  estimators:
    linear: &few {options: {n_trees: 10, center: false}, finish: {n_draws: 4, n_trees: 2}}
    iv: *few
