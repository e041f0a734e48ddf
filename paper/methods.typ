#import "lib.typ": *

= Methods

== Moment forests <sec-forests>

A model is a moment function $rho$ of an observation $O$, with mean zero given the exogenous variables $X$. Its parameter may
differ between observations, in a way that depends on characteristics $Z$ among those variables:
$ EE[rho(O; theta(Z)) | X] = 0. $
A _moment tree_ approximates $theta(dot)$ by a step function @nekipelov. It cuts the sample in two along one column of
$Z$, cuts each part again, and solves the moments within each final part, or leaf. The forest paper's displayed criterion is
zero for every split of a just-identified model, so we use the quantity that its prose describes: how far the objective of
the generalised method of moments (GMM) falls once each child $c$ may have its own parameter,
$ "gain" = sum_c [Q_c (hat(theta)_"parent") - min_theta Q_c (theta)], quad
  Q_c (theta) = g_c (theta)' S_c^(-1) g_c (theta), $ <eq-gain>
where $g_c$ is the sum of the child's moments and $S_c$ its weight matrix. For least squares this is the fall in the sum
of squared errors. A nonlinear model is first linearised about a coarse tree's solution. Three rules stop the growth: each child
must keep a share $alpha$ of its parent and $k$ rows in each arm of the treatment, and the gain must reach a set fraction of
the parent's squared error.

A tree is _honest_ if it is grown on one part of the sample, the _structure_ rows, and its leaves are estimated on the rest.
A leaf whose estimation rows do not identify $theta$ is merged into its parent. Given the structure, each leaf then holds an
ordinary GMM estimate with an ordinary standard error. A forest combines $B$ trees, each on its own resample:
$ hat(theta)(z) = (sum_(b=1)^B w_b (z) hat(theta)_b (z)) / (sum_(b=1)^B w_b (z)). $ <eq-forest>
Our _published preset_ is the reading that comes closest to the forest paper's tables. Each of 50 trees draws $n$ rows with
replacement and halves the draws, @eq-gain frees all parameters, and $w_b = 1$. Its standard errors come from
bootstrapping the whole forest.

== Debiased machine learning and its bootstrap <sec-dml>

Let $psi(O; theta, eta)$ be a score whose mean is zero at the true $theta_0$ and which is _orthogonal_: insensitive, to first
order, to errors in the nuisance function $eta$. In the partially linear model, for example,
$psi = (D - m)(Y - ell - theta (D - m))$, where the nuisances $ell$ and $m$ predict the outcome $Y$ and the treatment $D$
from the controls. DML @chernozhukov2018 divides the rows into folds $I_1, ..., I_K$ and learns $hat(eta)_j$ without fold
$j$, which is called cross-fitting. With weights $W_i$, solve each fold and average:
$ sum_(i in I_j) W_i psi(O_i; theta_j, hat(eta)_j) = 0, quad theta(W) = 1 / K sum_(j=1)^K theta_j. $ <eq-dml>
The estimate $hat(theta)$ is $theta(W)$ with all weights equal to one, and its _Wald_ interval uses the sandwich variance of
the score. A bootstrap draw $theta^*$ is $theta(W)$ under random weights that are exchangeable, non-negative and sum to $n$.
The folds and the nuisances stay as they were, so a draw needs no learning. #cite(<lin>, form: "prose") prove, under the
conditions that DML itself needs, that given the data
$ (theta^* - hat(theta)) / c quad "has the limiting law of" quad hat(theta) - theta_0, quad "where" quad
  c^2 = lim 1 / n sum_(i=1)^n (W_i - 1)^2. $ <eq-bootstrap>
We use six schemes. _Efron's_ weights count the rows of a resample ($c = 1$), and the _double_ bootstrap's those of a
resample of a resample ($c = sqrt(2)$). The _jackknife_ deletes a random half ($c = 1$). The others divide independent draws
by their mean: exponential draws for the _Bayesian_ bootstrap ($c = 1$), _Gamma(4)_ draws ($c = 1 slash 2$), or _lognormal_
draws of log-scale 0.5 ($c^2 = e^(1 slash 4) - 1$). Clustered rows share one weight. With $q$ the quantiles of
$(theta^* - hat(theta)) slash c$, the _percentile_ interval is $hat(theta) + [q_"lo", q_"hi"]$ and the _basic_ interval is
$hat(theta) - [q_"hi", q_"lo"]$. The _studentized_ interval first divides each draw by its own standard error, and the _normal_
interval uses only the draws' standard deviation.

The applications use $K = 5$ folds and our _default learner_. It blends a constant, ridge regression, a sparse additive
model, a sparse sum of products and gradient boosting, with the non-negative weights that best predict held-out rows.

#include "default-method.typ"

== From a forest to averages and decisions <sec-decisions>

A forest also gives each row a _doubly robust score_: its effect as predicted _out of bag_, by the parts of the forest that did not see it, plus its residual
weighted by the inverse of its chance of treatment, or by the analogue of that weight in other models. The score is
orthogonal, so its mean over all rows or over a group is a DML estimate, and the forest's bias enters only at second order.
The least-squares regression of the scores on some covariates is the effect's _best linear projection_ on them.
An average counts rows by their sampling weights alone. Under fixed effects we therefore calibrate the residuals' weights, so that each level counts by its rows
and not by the variance of its treatment. In a nonlinear model we solve the group's moments rather than take one step from the forest's guess.
With clusters we use bias-reduced variances and $t$ intervals @pustejovsky.

Whatever is chosen from the data is judged on rows that did not choose it. The _test for heterogeneity_ orders the rows at
random, predicts each stretch from the rows before it, and regresses the scores on those predictions, as in the sequential
validation of #cite(<wager2024>, form: "prose"). The gain from _targeting_ is the mean score of the rows ranked highest, less
everyone's, averaged over the share treated @yadlowsky. A _policy tree_ is the shallow rule for whom to treat with the
greatest sum of scores @athey2021. Its gain is the least of its gains over giving one arm to all or, under a budget, to a random share of the same size: a _lottery_. _Sensitivity_ bounds say how far an average could move if an omitted confounder explained
given shares of the remaining variation in outcome and treatment @chernozhukov2022. In panels,
_difference-in-differences_ scores @santanna compare each cohort of adopters with units not yet treated @callaway.

== How we judge

A value marked _printed_ is copied from the forest paper. It is _reproduced_ when ours differs from it, in either
direction, by at most three joint Monte Carlo errors plus 0.0005 for its rounding. The joint error is
$sqrt(e^2 + s^2 \/ 500)$, where $e$ is our standard error and $s$ the printed standard deviation over the source's 500
replications. Two runs of one program would fail this test in about one cell of 370. A dagger (†) marks a cell that fails it.

A number in small parentheses is a standard error: in a simulation, the Monte Carlo error of the mean before it. Intervals
are at the 95% level and tests at 5%. A coverage is _on target_ if it lies between 93% and 97%, give or take two Monte Carlo
errors. Tables shade a coverage red below 95% and blue above it, more deeply with the distance, up to ten points. All data are
simulated, except where a section names their source.
