title: Coverage and size of every statement, by model and design
section: validity
replications: 2
chunks: 2
resources: {mem_mb: 1000, runtime: 40}
# A cell is a kind of fit, a model of models.py and a design of sampling.py.
cells:
  - fit: pooled
    model: treatment
    design: [independent, weighted, clustered, two_way, few_clusters, few_treated, one_treated, pairs, blocks, panel, known]
  - {fit: pooled, model: binary, design: [frequency, few_clusters]}
  - {fit: pooled, model: [rare, skewed, weak_iv, grid, fuzzy], design: independent}
  - {fit: pooled, model: [dose, linear], design: panel}
  - {fit: pooled, model: arms, design: confounded}
  - {fit: pooled, model: iv, design: [weighted, two_way, few_clusters, pairs]}
  - {fit: pooled, model: sharp, design: [weighted, few_clusters, blocks]}
  - {fit: pooled, model: logit, design: [frequency, few_clusters]}
  - {fit: pooled, model: probit, design: weighted}
  - {fit: pooled, model: poisson, design: two_way}
  - {fit: pooled, model: gmm, design: clustered}

  - {fit: density, model: [sharp, grid], design: weighted}

  - {fit: tree, model: treatment, design: [weighted, clustered, few_clusters, pairs, panel]}
  - {fit: tree, model: [rare, iv, sharp, logit], design: independent}

  - fit: forest
    model: treatment
    design: [weighted, clustered, two_way, few_clusters, few_treated, pairs, blocks, panel, confounded, known]
  - {fit: forest, model: binary, design: frequency}
  - {fit: forest, model: [rare, skewed, linear, sharp, fuzzy, logit], design: independent}
  - {fit: forest, model: [dose, arms, iv, poisson, gmm], design: confounded}
  - {fit: forest, model: dose, design: panel}
  - {fit: forest, model: probit, design: clustered}

  - {fit: constant, model: treatment, design: [few_clusters, pairs, panel, confounded]}
  - {fit: constant, model: [rare, sharp, logit], design: independent}

  - {fit: rows, model: [dose, logit, fuzzy], design: independent}
  - {fit: rows, model: treatment, design: clustered}

  - {fit: dml, model: plr, design: [weighted, two_way, few_clusters, panel]}
  - {fit: dml, model: irm, design: [confounded, known, few_treated]}
  - {fit: dml, model: [irm_treated, irm_skewed, iivm, qte, score], design: confounded}
  - {fit: dml, model: irm_binary, design: frequency}
  - {fit: dml, model: pliv, design: [clustered, pairs]}
  - {fit: dml, model: weak_pliv, design: independent}

  - {fit: default_learner, model: [plr, irm], design: confounded}
estimators:
  pooled: {pipeline: direct, where: {fit: pooled}, replications: 1000}
  density: {pipeline: direct, where: {fit: density}, replications: 1000}
  tree:
    pipeline: direct
    where: {fit: tree}
    replications: 200
    options: {significance: null, max_depth: 2, min_share: 0.2}
  forest: {pipeline: direct, where: {fit: forest}, replications: 200, options: {n_trees: 50}}
  constant: {pipeline: direct, where: {fit: constant}, replications: 200, options: {n_trees: 50}}
  rows: {pipeline: direct, where: {fit: rows}, replications: 100, options: {n_trees: 50}}
  dml: {pipeline: direct, where: {fit: dml}, replications: 300, finish: {n_draws: 400}}
  default_learner: {pipeline: direct, where: {fit: default_learner}, replications: 100, finish: {n_draws: 400}, peer: true}
tables:
  validity:
    caption: >-
      On simulated data, each statement's bias, standard error over spread, and coverage or size, with how often the
      user was warned or refused.
    keys: [fit, model, design, statement]

full:
  replications: 1000

tiny:
  chunks: 1
  cells:
    - {fit: [pooled, tree, forest, constant, rows], model: treatment, design: clustered}
    - {fit: density, model: sharp, design: weighted}
    - {fit: [dml, default_learner], model: plr, design: confounded}
  estimators:
    forest: {options: {n_trees: 10}}
    constant: {options: {n_trees: 10}}
    rows: {options: {n_trees: 10}, finish: {n_draws: 4}}
    default_learner: {replications: 1}
