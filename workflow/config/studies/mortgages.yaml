title: Military service and home ownership
section: mortgages
resources: {mem_mb: 1000, runtime: 10}
settings: {bandwidth: 12}
estimators:
  pooled: {pipeline: direct}
  published:  # as in the roads study
    pipeline: forest
    options:
      n_trees: 50
      structure_share: 0.25
      aggregate: inverse_variance
      tune: {holdout: 1000, min_share: [0.01, 0.1], min_leaf: [25, 100], min_gain: [0, 0.001, 0.003]}
    finish: {n_draws: 50, n_trees: 50}
  default: {pipeline: forest}
tables:
  mortgages_pooled:
    caption: The fuzzy discontinuity in home ownership, for all men and by race.
    keys: [sample, stage, term]
  mortgages_bins: {caption: Service and ownership by quarter of birth., keys: [variable, side, bin]}
  mortgages_effects:
    caption: The forests' effect of service for each birth state and race.
    keys: [estimator, birth_state, race]
  mortgages_forests: {caption: Whether the effect of service varies., keys: [estimator]}
figures:
  mortgages_discontinuity: {caption: The discontinuity in service and in ownership., tables: [mortgages_bins]}
  mortgages_heterogeneity:
    caption: The forests' effects of service in rising order, with intervals.
    tables: [mortgages_effects, mortgages_forests]

tiny:
  settings: {bandwidth: 4}
  estimators:
    published: {options: {n_trees: 8, tune: false}, finish: {n_draws: 4, n_trees: 2}}
    default: null
