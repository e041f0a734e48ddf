title: Coverage of the DML bootstrap
package: bootstrap
section: bootstrap
replications: 5
settings: {n_draws: 999}
cells:
  - {design: linear, n: [250, 1000]}
  - {design: nonlinear, n: 1000}
  - {design: wide, n: 200}
  - {design: skewed, n: 60}
  - {design: clustered, n: [200, 1000]}
# The linear design has all six scores, and the others PLR. A variant alters the estimator, and is
# bootstrapped by the first scheme only.
estimators:
  moderate:
    pipeline: dml
    where: {design: [linear], n: [250]}
    options: {learner: lasso, variants: [pooled]}
    finish: {schemes: [efron, bayesian, gamma, double, jackknife], within_folds: [efron, double]}
  large:
    pipeline: dml
    where: {design: [linear], n: [1000]}
    options: {learner: lasso}
    finish: {schemes: [efron, bayesian, gamma, double, jackknife, lognormal], omit_c: plr}
  wide:
    pipeline: dml
    where: {design: [wide]}
    options: {learner: lasso}
    finish: &every_scheme {schemes: [efron, bayesian, gamma, double, jackknife]}
  small:
    pipeline: dml
    where: {design: [skewed]}
    options: {learner: lasso, variants: [pooled]}
    finish: *every_scheme
  clusters:
    pipeline: dml
    where: {design: [clustered]}
    options: {learner: lasso, variants: [pooled, clusters_ignored]}
    finish: *every_scheme
  inadequate:
    pipeline: dml
    where: {design: [nonlinear]}
    options: {learner: lasso}
    finish: {schemes: [efron]}
  boosting:
    pipeline: dml
    peer: true
    where: {design: [nonlinear]}
    options:
      <<: &boosting
        learner: boosting
        n_folds: 3
        tuning: {max_iter: 25, learning_rate: 0.3, max_leaf_nodes: 4, min_samples_leaf: 5, max_bins: 128}
      variants: [not_orthogonal]
    finish: *every_scheme
  forest:
    pipeline: dml
    where: {design: [nonlinear]}
    options: &forest {learner: forest, tuning: {n_trees: 10, trend: false, max_features: 1.0}}
    finish: *every_scheme
  overfitting:
    pipeline: dml
    peer: true
    where: {design: [linear], n: [1000]}
    options: {learner: tree, scores: [ate], variants: [not_cross_fitted]}
    finish: {schemes: [efron]}
  refit:
    pipeline: direct
    where: {design: [linear], n: [250]}
    options: {measure: refit, learner: least_squares}
    finish: {schemes: [efron]}
  cost:
    pipeline: direct
    where: {design: [nonlinear]}
    replications: 1
    options: {measure: cost, learners: [{learner: lasso}, *boosting, *forest]}
tables:
  dml_coverage:
    caption: Coverage and length of 95% DML intervals by design, score, learner, scheme and interval, with the cause of each miss.
    keys: [design, score, n, learner, variant, scheme, interval]
  dml_errors:
    caption: Bias, spread and mean standard error of the DML estimate in each simulated cell.
    keys: [design, score, n, learner, variant]
  dml_cost:
    caption: CPU seconds per bootstrap draw, with the nuisances held and with them refitted.
    keys: [learner, n]
    estimators: [cost]
    unaudited: [held_seconds, refitted_seconds, ratio]
figures:
  dml_coverage_by_score:
    tables: [dml_coverage]
    caption: Coverage of 95% intervals for six scores under five bootstrap schemes, beside the Wald interval.
full:
  replications: 1000
  chunks: 8
  estimators: {cost: {replications: 3}}
tiny:
  replications: 2
  settings: {n_draws: 39}
  cells:
    - {design: linear, n: [250, 1000]}
    - {design: [nonlinear, wide, skewed, clustered], n: 200}
