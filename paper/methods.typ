#import "lib.typ": *

= The two methods in brief

== Moment forests <sec-forests>

A model is a moment function $rho$ of an observation $O$, with mean zero given the exogenous variables $X$. Its parameter may
differ between observations, in a way that depends on characteristics $Z$ among those variables:
$ EE[rho(O; theta(Z)) | X] = 0. $
A _moment tree_ approximates $theta(dot)$ by a step function @nekipelov. It cuts the sample in two along one column of
$Z$, cuts each part again, and solves the moments within each final part, or leaf.

*The split.* The source paper's displayed criterion is zero for every split of a just-identified model, so we use the
quantity that its prose describes: how far the GMM objective falls once each child $c$ may have its own parameter,
$ "gain" = sum_c [Q_c (hat(theta)_"parent") - min_theta Q_c (theta)], quad
  Q_c (theta) = g_c (theta)' S_c^(-1) g_c (theta), $ <eq-gain>
where $g_c$ is the sum of the child's moments and $S_c$ its weight matrix. For least squares this is the fall in the sum
of squared errors, and for instrumental variables the fall in the two-stage objective. A nonlinear model is solved
exactly in the leaves of one coarse tree, and every candidate is scored by one Newton step from there. One scan over cumulative sums therefore serves
all models. Three rules stop the growth: each child must keep a share $alpha$ of its parent and $k$ rows in each arm, and
the gain must be at least a set fraction of the parent's objective.

*Honesty.* A tree's structure is grown on one part of the sample and its leaves are estimated on the rest. A leaf whose
estimation rows do not identify $theta$, for want of rows, of rank or of a first stage, is merged into its parent. Given
the structure, each leaf then holds an ordinary GMM estimate with an ordinary standard error.

*The forest.* $B$ such trees, each on its own resample, are combined into
$ hat(theta)(z) = (sum_(b=1)^B w_b (z) hat(theta)_b (z)) / (sum_(b=1)^B w_b (z)). $ <eq-forest>
Our _published preset_ makes the choices that reproduce the source paper's tables: each tree draws $n$ rows with
replacement and halves the draws, @eq-gain frees all parameters, and $w_b = 1$. Its standard errors come from
bootstrapping the whole forest. Our _default forest_ is the best estimator that we could build on the same engine. It
never puts one row in both halves, centres the data on cross-fitted predictions, scores splits on the target parameters
alone, and tunes itself on out-of-bag rows. Like the generalised random forest of #cite(<athey2019>, form: "prose"), it
pools the leaves' moments and solves once, in place of @eq-forest.

== Debiased machine learning and its bootstrap <sec-dml>

Let $psi(X; theta, eta)$ be a score whose mean is zero at the true $theta_0$ and insensitive, to first order, to errors
in the nuisance function $eta$. Double/debiased machine learning, or DML @chernozhukov2018, divides the rows into folds
$I_1, ..., I_K$ and learns $hat(eta)_k$ without fold $k$. With weights $W_i$, solve each fold and average:
$ sum_(i in I_k) W_i psi(X_i; theta_k, hat(eta)_k) = 0, quad theta(W) = 1 / K sum_(k=1)^K theta_k. $ <eq-dml>
The estimate $hat(theta)$ is $theta(W)$ with all weights equal to one. Its Wald interval uses the variance
$J^(-1) EE[psi psi'] J^(-1) ' slash n$, where $J$ is the derivative of the mean score. In the partially linear model, for
example, $psi = (D - m)(Y - ell - theta (D - m))$, where $ell$ and $m$ predict the outcome $Y$ and the treatment $D$ from
the controls.

A bootstrap draw $theta^*$ is $theta(W)$ under random weights that are exchangeable, non-negative and sum to $n$
@praestgaard. The folds and the nuisances stay as they were, so a draw costs no learning.
#cite(<lin>, form: "prose") prove, under the conditions that DML itself needs, that given the data
$ (theta^* - hat(theta)) / c quad "has the limiting law of" quad hat(theta) - theta_0, quad "where" quad
  c^2 = lim 1 / n sum_(i=1)^n (W_i - 1)^2. $ <eq-bootstrap>
Every interval must divide by $c$. It is 1 for Efron's multinomial weights, for the Bayesian bootstrap and for the
jackknife that deletes half the rows; $1 slash 2$ for Gamma(4) multipliers; and $sqrt(2)$ for the double bootstrap. With
$q$ the quantiles of $(theta^* - hat(theta)) slash c$, the percentile interval is $hat(theta) + [q_"lo", q_"hi"]$ and the
basic interval is $hat(theta) - [q_"hi", q_"lo"]$. The studentized interval first divides each draw by its own standard
error.
