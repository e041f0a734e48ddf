#import "../lib.typ": *

= Single trees <sec-trees>

The last two simulations of the forest paper @nekipelov use one tree in place of a forest, so that its splits can be counted.
Both are sharp regression discontinuities, $Y = tau(X) dot 1{R >= 1\/2} + epsilon$ with $R$ uniform on $[0, 1]$.
Half of the rows grow the tree. On the other half, each leaf fits a line on either side of the cutoff, over the
whole window. The paper cross-validates the least leaf size $k$ but does not print it. We cross-validate it once
for each row of a table, on pilot samples that no replication sees, and count it on each side of the cutoff.
For the six effects the grid starts at ten. We excluded five after seeing it fail: a line through so few rows has such
heavy-tailed errors that the pilots chose it in the smallest sample, where it then did far worse.
All data in this section are simulated, and parentheses hold Monte Carlo standard errors.

== Six effects

#let six = load("table_5")
#let large = six.filter(r => r.n >= 4000)
#let small = six.filter(r => r.n < 2000)
#let last = six.last()
#let against(rows) = rows.map(r => ratio(r.rmspe, r.rmspe_published))

The effect is $5$ where $X_2 < 0.67$ and $-2$ elsewhere, shifted by $0$, $-2$ or $5$ as $X_3$ is 0, 1 or 2;
$X_1$ is irrelevant. The paper does not state the covariates' laws, and we draw them uniformly.
@tab-six-effects replicates the paper's Table 5.

#results-table(
  six,
  ([$n$], r => whole(r.n)),
  ([$k$], r => whole(r.min_leaf)),
  ([Ours], r => num(r.leaves, digits: 2)),
  ([Printed], r => num(r.leaves_published, digits: 2)),
  ([Ours], r => [#num(r.discrete_splits, digits: 1) + #num(r.continuous_splits, digits: 1)]),
  ([Printed], r => [#num(r.discrete_splits_published, digits: 1) + #num(r.continuous_splits_published, digits: 1)]),
  ([Ours], r => with-se(r.threshold, r.threshold_mcse)),
  ([Printed], r => num(r.threshold_published)),
  ([Ours], r => with-se(r.rmspe, r.rmspe_mcse)),
  ([Printed], r => num(r.rmspe_published)),
  ([Default], r => num(r.default_rmspe)),
  spans: ((2, []), (2, [Leaves]), (2, [Splits]), (2, [Threshold]), (3, [RMSPE])),
  left: 0,
  size: 8pt,
  caption: [
    One tree on six effects, over #whole(last.replications) replications. Splits are discrete + continuous. The
    threshold is the mean over a tree's splits on $X_2$. RMSPE is the root mean squared error of the estimated
    effect. "Default" is our default tree, over #whole(last.default_replications) replications.
  ],
) <tab-six-effects>

#claim(between(last.leaves, 5.95, 6.05) and between(last.threshold, 0.665, 0.675))[
  The tree converges to the true partition: at $n = #whole(last.n)$ it has #num(last.leaves, digits: 2) leaves
  and a threshold of #num(last.threshold).
]
#claim(below(most(against(large)), 1.15))[
  From $n = 4000$ on, its error is between #num(least(against(large)), digits: 2) and
  #num(most(against(large)), digits: 2) times the printed one.
]
Two differences remain. First, a tree reaches the six cells by one continuous and four discrete splits if it
starts with $X_2$, and by two and three if it first sets $X_3 = 2$ apart. With uniform covariates $X_2$ explains
more of the variance, and #pct(last.x2_first, digits: 0) of our largest trees start with it. The printed counts
belong to the other order, which suggests other laws for the covariates. Second, below $n = 2000$ our trees have up
to #num(most(col(small, "leaves")), digits: 1) leaves and up to #num(most(against(small)), digits: 2) times the
printed error. A split frees four parameters, so in a node of a few dozen rows chance alone lowers the squared
error by the required tenth. Only $k$ holds such splits back, and these rows depend on its unprinted value.

The default tree scores a split on the jump alone and keeps it only if it is significant. That protects it where
baselines differ, but costs power here, where they do not: its error at the largest size is
#num(last.default_rmspe).

== A continuous effect

#let sine = load("table_6")
#let exact = where(sine, noise_sd: 0)
#let noisy = where(sine, noise_sd: 1)
#let count(rows, test) = [#rows.filter(test).len() of the #rows.len()]
#let products(rows, suffix) = rows.map(r => r.at("leaves" + suffix) * r.at("rmspe" + suffix))
#let range-of(xs, digits: 1) = [#num(least(xs), digits: digits) to #num(most(xs), digits: digits)]

Now $tau(x) = sin(4 pi x)$, which no finite tree fits exactly. The covariate is uniform, or normal with mean
$1\/2$ and standard deviation $1\/4$ truncated to $[0, 1]$, and the error is absent or standard normal. The four
panels of @tab-sine, the paper's Table 6, share their random draws. Errors are averaged over the law of $x$.

#results-table(
  sine,
  ([$n$], r => whole(r.n)),
  ([$k$], r => whole(r.min_leaf)),
  ([Ours], r => num(r.leaves, digits: 1)),
  ([Printed], r => num(r.leaves_published, digits: 1)),
  ([Ours], r => with-se(r.rmspe, r.rmspe_mcse)),
  ([Printed], r => num(r.rmspe_published)),
  ([No slopes], r => with-se(r.flat_rmspe, r.flat_rmspe_mcse)),
  ([Default forest], r => if missing(r.forest_rmspe_mcse) { num(r.forest_rmspe) } else {
    with-se(r.forest_rmspe, r.forest_rmspe_mcse)
  }),
  spans: ((2, []), (2, [Leaves]), (4, [RMSPE])),
  group: r => [#if r.noise_sd == 0 [Without] else [With] noise, #r.x $x$],
  left: 0,
  caption: [
    One tree on a sine wave, over #whole(most(col(sine, "replications"))) replications. "No slopes" fits a mean
    on each side of the cutoff (#whole(most(col(noisy, "flat_replications"))) replications). The default forest
    has #whole(most(col(noisy, "forest_replications"))) with noise and
    #whole(most(col(exact, "forest_replications"))) without.
  ],
) <tab-sine>

Without noise the error is that of a step function, and falls as one over the number of leaves. Cross-validation
takes the smallest $k$ that it is offered, so the number of leaves reflects the grid, and the paper's grid is
unknown. The product of error and leaves hardly depends on it. For uniform $x$ the product is
#range-of(products(where(exact, x: "uniform"), "")) here and
#range-of(products(where(exact, x: "uniform"), "_published")) in the paper; for normal $x$ it is
#range-of(products(where(exact, x: "normal"), "")) and #range-of(products(where(exact, x: "normal"), "_published")).
Equal steps would give $4 pi \/ sqrt(24) = #num(4 * calc.pi / calc.sqrt(24), digits: 1)$ for uniform $x$. The
printed trees do better than that, as they would if a least improvement had stopped them where the wave is flat.

With noise, our tree's error is #range-of(against(noisy), digits: 2) times the printed one, so this half of the
table is not reproduced closely. The likely cause is the leaf model. A local linear jump estimated on $m$ rows has
variance $16 \/ m$, so a tree with $L$ leaves has an error of about $sqrt(32 L \/ n)$ before any bias.
#claim(noisy.filter(r => below(r.rmspe_published, calc.sqrt(32 * r.leaves_published / r.n))).len() > noisy.len() / 2)[
  The printed error is below that floor, at the printed number of leaves, in
  #count(noisy, r => below(r.rmspe_published, calc.sqrt(32 * r.leaves_published / r.n))) cells.
]
Leaves without slopes have a quarter of the variance, and the printed error lies between our two trees' in
#count(noisy, r => between(r.rmspe_published, r.flat_rmspe, r.rmspe)) cells.
#claim(every(noisy, r => below(r.forest_rmspe, r.rmspe_published)))[
  The default forest, which keeps the slopes, is below the printed error in every cell with noise, at
  #range-of(noisy.map(r => ratio(r.forest_rmspe, r.rmspe_published)), digits: 2) times its value.
]

@fig-sine-exact, @fig-sine-noisy and @fig-sine-normal redraw the paper's Figures 1 to 3. The trees are biased
towards zero at peaks and troughs, and flat at the ends of the range, most of all where normal $x$ is scarce.

#plot("figure_1", caption: [
  The estimated effect without noise. The band holds the central 95% of the replications' estimates.
]) <fig-sine-exact>
#plot("figure_2", caption: [The estimated effect with noise and uniform $x$.]) <fig-sine-noisy>
#plot("figure_3", caption: [The estimated effect with noise and truncated normal $x$.]) <fig-sine-normal>

== Coverage in the leaves

#let cover = load("leaf_coverage")
#let honest = where(cover, estimator: "honest")
#let dishonest = where(cover, estimator: "dishonest")

Theorem 1 of the paper says that an honest leaf's estimate is asymptotically normal, with the usual sandwich
variance, even as the number of leaves grows. We test it on a trial in which one of five covariates moves the
effect from 0 to 2. Trees grow until a leaf has $sqrt(n) \/ 2$ rows in an arm, so nearly every split fits noise. The
negative control grows and estimates on the same rows.

#results-table(
  cover,
  ([$n$], r => whole(r.n)),
  ([Replications], r => whole(r.replications)),
  ([Leaves], r => num(r.leaves, digits: 1)),
  ([Of the leaf's mean], r => coverage(r.leaf_coverage, r.leaf_coverage_mcse)),
  ([Of each person's effect], r => coverage(r.point_coverage, r.point_coverage_mcse)),
  ([Mean $t^2$], r => with-se(r.squared_t, r.squared_t_mcse, digits: 2)),
  spans: ((3, []), (2, [Coverage, %]), (1, [])),
  group: r => if r.estimator == "honest" [Honest tree] else [Dishonest tree],
  left: 0,
  caption: [Coverage of 95% intervals in the leaves of one tree. A standard normal $t$ has a mean square of 1.],
) <tab-leaf-coverage>

#claim(between(honest.last().leaf_coverage, 0.93, 0.97))[
  Honest intervals cover the leaf's mean effect #pct(honest.last().leaf_coverage) of the time at
  $n = #whole(honest.last().n)$
]
(@tab-leaf-coverage), and #pct(honest.first().leaf_coverage) at $n = #whole(honest.first().n)$, where each leaf's
variance rests on few rows. A person's own effect can be missed more often, because a leaf may straddle the step.
#claim(below(most(col(dishonest, "leaf_coverage")), 0.7))[
  Without honesty, coverage is at most #pct(most(col(dishonest, "leaf_coverage")), digits: 0) at every size.
]
