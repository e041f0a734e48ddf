#import "../lib.typ": *

#let table = load("accuracy")
#let ours = where(table, estimator: "default")
#let peer = where(table, estimator: "econml")
#let preset = where(table, estimator: "published")
#let of(estimator, measure, design) = value(table, measure, estimator: estimator, design: design)
#let relative(rows) = geomean(rows.map(r => ratio(r.default_mse, r.mse)))
#let words(name) = name.replace("_", " ")
#let ablation = load("ablation")
#let null = load("constant_effect")

= The default forest <sec-default>

The published forest needs its stopping rules chosen, and assumes that treatment is as good as random within a leaf. The
default forest is for a researcher who sets no option. It differs in four ways.

*Centring.* Outcomes and regressors are replaced by their residuals from cross-fitted predictions on $Z$, as in
@sec-dml. A pilot forest's effects are taken out of the outcome first, so that large effects do not multiply the error in
the predicted treatment. Unless the outcome is discrete or skewed, rows are then weighted down where the noise is large. The weights depend on $Z$ alone, so they
leave the meaning of $theta(z)$ unchanged.

*The score.* A split is scored on the target parameters only, with each child weighted by its own noise. For one
treatment this is Welch's statistic, $(hat(theta)_L - hat(theta)_R)^2 slash (hat(v)_L + hat(v)_R)$.

*Shrinkage in place of stopping.* Trees are grown deep, once. A split's strength $s$ is the largest cost-complexity penalty
that it survives, and at penalty $lambda$ it passes on the share $s^3 slash (s^3 + lambda^3)$ of the change from parent to
child.

*A trend.* Trees build a slope out of steps. So we also fit a sparse additive trend $t(z)$ by empirical Bayes, and
re-estimate the same leaves on what it leaves. Each penalty thus gives two candidates, $F_lambda [theta](z)$ and
$t(z) + F_lambda [theta - t](z)$, where $F_lambda$ is the forest. The estimate is an average of the candidates, with weights
chosen by out-of-bag loss.

If the mean prediction lies far from the doubly robust average, all predictions are shifted to within 0.75 standard
errors of it.

Intervals come from small forests regrown on half-samples, with the centring and the weights of the candidates held. They are
shrunk less than the estimate, and their mean distance from it enters the standard error as an allowance for bias.

== Beside the published forest and EconML

@tab-accuracy and @fig-accuracy use #ours.len() simulated designs of #whole(least(col(ours, "n"))) rows. Designs like these
guided the forest's constants, so they flatter it somewhat. The peer is EconML's `CausalForestDML`, with its defaults but
for the number of trees. The published preset has five rows of each arm in a leaf, and is not tuned.
#claim(below(relative(peer), 0.8) and below(relative(preset), 0.8))[The default forest is the most accurate of the three:
  on the same draws, its mean squared error is #num(relative(peer), digits: 2) of EconML's and
  #num(relative(preset), digits: 2) of the preset's, as geometric means over
  #if peer.len() == preset.len() [the designs] else [#peer.len() and #preset.len() designs].]
Its largest ratio to EconML's error in any design is #num(most(peer.map(r => ratio(r.default_mse, r.mse))), digits: 2).

#let cell(estimator, measure, digits) = r => with-se(
  of(estimator, measure, r.design),
  of(estimator, measure + "_mcse", r.design),
  digits: digits,
)
#let covered(estimator) = r => coverage(of(estimator, "coverage", r.design), of(estimator, "coverage_mcse", r.design))
#results-table(
  ours,
  ([Design], r => words(r.design)),
  ([Default], cell("default", "mse", 3)),
  ([Preset], cell("published", "mse", 3)),
  ([EconML], cell("econml", "mse", 3)),
  ([Default], covered("default")),
  ([EconML], covered("econml")),
  ([Default], r => num(r.length, digits: 2)),
  ([EconML], r => num(of("econml", "length", r.design), digits: 2)),
  spans: ((1, []), (3, [Mean squared error]), (2, [Coverage (%)]), (2, [Length])),
  caption: [Simulated designs, with Monte Carlo standard errors where there is more than one replication. Ours have
    #whole(least(col(ours, "replications"))) replications and EconML has #whole(least(col(peer, "replications"))).],
) <tab-accuracy>

The 95% intervals cover the true effect for #pct(mean(col(ours, "coverage"))) of test rows on average, and for
#pct(least(col(ours, "coverage"))) in the worst design. Over its #peer.len() designs, EconML's figures are
#pct(mean(col(peer, "coverage"))) and
#pct(least(col(peer, "coverage"))). These are averages over rows. No such interval covers at every point: a row beside a jump,
or in a group too small to find, is covered less often, and where the effect is flat the intervals are wider than they need be.

#plot("accuracy_by_design", caption: [Error and coverage on simulated designs. The dashed line is the nominal level.]) <fig-accuracy>

== What each ingredient is worth

#let names = (
  no_centring: [No centring, and so no trend],
  no_tuning: [No shrinkage, and so no trend],
  no_trend: [No trend],
  no_studentizing: [One noise variance everywhere],
  whole_fit: [Splits scored on the whole fit],
  equal_halves: [Half the rows for structure, not 70%],
  no_sibling: [A failed leaf takes its sibling with it],
  mean: [Mean of the trees' estimates],
  inverse_variance: [Inverse-variance weights],
)
#let worth(name) = value(ablation, "ratio", estimator: name)
@tab-ablation changes one thing at a time.
#claim(above(worth("no_centring"), 1.3) and above(worth("no_tuning"), 1.3))[Centring and shrinkage both matter: without
  them the error is #num(worth("no_centring"), digits: 1) and #num(worth("no_tuning"), digits: 1) times as large.]
With the trees shrunk, the source paper's inverse-variance weights give #num(worth("inverse_variance"), digits: 2) times
the error of pooling, and the plain mean #num(worth("mean"), digits: 2) times. A ratio near one marks a choice that shrinkage has made unimportant.

#results-table(
  ablation,
  ([Change], r => names.at(r.estimator)),
  ([Error ratio], r => with-se(r.ratio, r.ratio_mcse, digits: 2)),
  ([Worst ratio], r => num(r.worst_ratio, digits: 2)),
  ([In design], r => words(r.worst_design)),
  caption: [Error relative to the default forest on the same simulated draws: the geometric mean over
    #whole(least(col(ablation, "designs"))) designs of #whole(least(col(ablation, "replications"))) replications each, and
    the worst design.],
) <tab-ablation>

== When there is nothing to find

The test for heterogeneity orders the rows at random, predicts each stretch from the rows before it, and regresses doubly
robust scores on those predictions. The stretches' statistics are then uncorrelated, which those of ordinary cross-fitting are
not. @tab-constant gives its size, and the coverage of the doubly robust average, when the effect is the same for everyone.

#results-table(
  null,
  ([Design], r => r.design),
  ([$n$], r => whole(r.n)),
  ([Replications], r => whole(r.replications)),
  ([Rejects at 5% (%)], r => with-se(100 * r.rejected, 100 * r.rejected_mcse, digits: 1)),
  ([Average covered (%)], r => coverage(r.covered, r.covered_mcse)),
  ([Its bias], r => with-se(r.bias, r.bias_mcse)),
  caption: [A simulated constant effect of 1, in a randomised trial and under strong confounding with unequal noise.],
) <tab-constant>
