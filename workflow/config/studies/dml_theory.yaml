title: The bootstrap theorem and the rates of its weights
package: bootstrap
section: bootstrap
replications: 10
settings: {n_draws: 999, samples_per_replication: 2}
cells:
  - {design: skewed, n: [30, 120, 480, 1920]}
  - {design: weights, n: [100, 1000, 10000, 100000]}
estimators:
  bootstrap:
    pipeline: dml
    where: {design: [skewed]}
    options: {learner: lasso, oracle: true}
    finish: {schemes: [efron, gamma, jackknife]}
  sampling_law:
    pipeline: direct
    where: {design: [skewed]}
    options: {measure: sampling_law, learner: lasso}
  weights:
    pipeline: direct
    where: {design: [weights]}
    options: {measure: weights}
    finish: {schemes: [efron, bayesian, gamma, double, jackknife, lognormal]}
tables:
  dml_laws:
    caption: Kolmogorov distance between the bootstrap law and the sampling law, and the remainders of the linear representations.
    keys: [n, scheme]
    estimators: [bootstrap, sampling_law]
    replicates: Theorem 3.2
  dml_weights:
    caption: The largest bootstrap weight against its predicted order, and the weights' variance against the stated constant.
    keys: [scheme, n]
    estimators: [weights]
    replicates: Proposition 3.1
figures:
  dml_theorem:
    tables: [dml_laws]
    caption: The bootstrap law approaches the sampling law, and the linear representation's remainder vanishes.
    replicates: Theorem 3.2
  dml_weight_rates:
    tables: [dml_weights]
    caption: The rate term of each bootstrap scheme as the sample grows.
    replicates: Proposition 3.1
full:
  replications: 1000
  chunks: 2
tiny:
  replications: 2
  settings: {n_draws: 39}
  cells:
    - {design: skewed, n: [30, 120]}
    - {design: weights, n: [100, 1000]}
