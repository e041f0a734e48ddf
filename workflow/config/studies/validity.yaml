title: Coverage and size of every statement, by model and design
section: validity
replications: 1
chunks: 2
resources: {mem_mb: 1000, runtime: 40}
# A cell is a kind of fit, a model of models.py and a design of sampling.py. These are what designs.yaml does not draw.
cells:
  - fit: pooled
    model: treatment
    design: [independent, two_way, few_clusters, few_treated, one_treated, panel]
  - {fit: pooled, model: binary, design: few_clusters}
  - {fit: pooled, model: [rare, skewed, weak_iv, grid, fuzzy], design: independent}
  - {fit: pooled, model: [dose, linear], design: panel}
  - {fit: pooled, model: arms, design: confounded}
  - {fit: pooled, model: iv, design: [two_way, few_clusters]}
  - {fit: pooled, model: sharp, design: [weighted, few_clusters, blocks]}
  - {fit: pooled, model: logit, design: [frequency, few_clusters]}
  - {fit: pooled, model: probit, design: weighted}
  - {fit: pooled, model: poisson, design: two_way}
  - {fit: pooled, model: gmm, design: clustered}

  - {fit: density, model: [sharp, grid], design: weighted}

  - {fit: tree, model: treatment, design: [few_clusters, panel]}
  - {fit: tree, model: [rare, sharp, logit], design: independent}

  - {fit: forest, model: treatment, design: [clustered, two_way, few_clusters, few_treated, panel, confounded]}
  - {fit: forest, model: [rare, skewed, sharp, fuzzy, logit], design: independent}
  - {fit: forest, model: probit, design: clustered}
  - {fit: forest, model: gmm, design: confounded}

  - {fit: constant, model: treatment, design: [weighted, few_clusters, pairs, panel]}
  - {fit: constant, model: [rare, sharp], design: independent}

  - {fit: rows, model: [dose, logit, fuzzy], design: independent}
  - {fit: rows, model: treatment, design: clustered}

  - {fit: dml, model: plr, design: [weighted, two_way, few_clusters, panel]}
  - {fit: dml, model: irm, design: [confounded, known, few_treated]}
  - {fit: dml, model: [irm_treated, irm_skewed, iivm, qte, score], design: confounded}
  - {fit: dml, model: irm_binary, design: frequency}
  - {fit: dml, model: pliv, design: [clustered, pairs]}
  - {fit: dml, model: weak_pliv, design: independent}

  - {fit: default_learner, model: [plr, irm], design: confounded}

  - {fit: no_gain, model: irm, design: [weighted, clustered]}
  - {fit: no_gain, model: irm_binary, design: independent}
  - {fit: no_gain, model: plr_arms, design: confounded}
  - {fit: ranking, model: irm, design: [weighted, clustered, confounded]}
  - {fit: planted, model: irm_planted, design: [weighted, clustered]}

  - {fit: common, model: steady, design: weighted}

  - {fit: did, model: did, design: independent}
  - {fit: event_study, model: did, design: [weighted, clustered, confounded]}
  - {fit: event_study, model: [did_gaps, did_binary], design: independent}
  - {fit: did_forest, model: did, design: clustered}
  - {fit: did_constant, model: did, design: weighted}
# Each cell has one estimator. The replications keep the full size within 50 CPU minutes.
estimators:
  pooled:
    pipeline: direct
    where:
      fit: pooled
      model: [treatment, binary, rare, skewed, dose, arms, linear, iv, weak_iv, sharp, grid, fuzzy, logit, probit, poisson]
    replications: 500
  slow_pooled: {pipeline: direct, where: {fit: pooled, model: gmm}, replications: 100}
  density: {pipeline: direct, where: {fit: density}, replications: 500}
  tree:
    pipeline: direct
    where: {fit: tree}
    replications: 200
    options: {significance: null, max_depth: 2, min_share: 0.2}
  forest:
    pipeline: direct
    where: {fit: forest, model: [treatment, rare, skewed, sharp, fuzzy, logit, probit]}
    replications: 125
    options: {n_trees: 50}
  slow_forest:
    pipeline: direct
    where: {fit: forest, model: gmm}
    replications: 70
    options: {n_trees: 50}
  constant: {pipeline: direct, where: {fit: constant}, replications: 100, options: {n_trees: 50}}
  rows: {pipeline: direct, where: {fit: rows}, replications: 60, options: {n_trees: 50}}
  dml: {pipeline: direct, where: {fit: dml}, replications: 150, finish: {n_draws: 400}}
  default_learner: {pipeline: direct, where: {fit: default_learner}, replications: 50, finish: {n_draws: 400}, peer: true}
  no_gain: {pipeline: direct, where: {fit: no_gain}, replications: 150}
  ranking: {pipeline: direct, where: {fit: [ranking, planted]}, replications: 100}
  common:
    pipeline: direct
    where: {fit: common}
    replications: 40
    options: {n_trees: 50, common: auto}
    finish: {n_draws: 10, n_trees: 1}
  did: {pipeline: direct, where: {fit: did}, replications: 1000, finish: {n_draws: 400}}
  event_study:
    pipeline: direct
    where: {fit: event_study, design: [independent, weighted, clustered]}
    replications: 100
    finish: {n_draws: 400}
  slow_event_study: {pipeline: direct, where: {fit: event_study, design: confounded}, replications: 40, finish: {n_draws: 400}}
  did_forest: {pipeline: direct, where: {fit: [did_forest, did_constant]}, replications: 30, options: {n_trees: 50}}
tables:
  validity:
    caption: >-
      On simulated data, each statement's bias, standard error over spread, and coverage or size, with how often the
      user was warned or refused.
    keys: [fit, model, design, statement]

# The default run fits only a few of the slow cells.
default:
  estimators:
    forest: {where: {fit: forest, model: treatment, design: [clustered, confounded]}}
    constant: {where: {fit: constant, design: weighted}}
    rows: {where: {fit: rows, model: dose}}

full:
  replications: 1000

tiny:
  chunks: 1
  replications: 2
  cells:
    - {fit: [pooled, tree, forest, constant, rows], model: treatment, design: clustered}
    - {fit: density, model: sharp, design: weighted}
    - {fit: [dml, default_learner], model: plr, design: confounded}
    - {fit: [no_gain, ranking], model: irm, design: weighted}
    - {fit: event_study, model: did, design: clustered}
  estimators:
    common: null
    did: null
    slow_event_study: null
    did_forest: null
    slow_pooled: null
    slow_forest: null
    forest: {options: {n_trees: 10}}
    constant: {options: {n_trees: 10}}
    rows: {options: {n_trees: 10}, finish: {n_draws: 4}}
    default_learner: {replications: 1}
