#import "../lib.typ": *

#let cover = load("dml_coverage")
#let errors = load("dml_errors")
#let laws = load("dml_laws")
#let weights = load("dml_weights")
#let cost = load("dml_cost")
#let main = study("dml_coverage")
#let theory = study("dml_theory")

#let schemes = (
  efron: [Efron], bayesian: [Bayesian], gamma: [Gamma(4)], double: [Double], jackknife: [Jackknife], lognormal: [Lognormal],
)
#let scores = (plr: [PLR], ate: [IRM], att: [IRM, treated], pliv: [PLIV], iivm: [IIVM], qte: [QTE])
#let learners = (lasso: [lasso], boosting: [boosting], forest: [moment forest], tree: [deep tree])
#let designs = (
  nonlinear: [Nonlinear], wide: [Wide], skewed: [Skewed], clustered: [Clustered], linear: [Linear],
)
#let cell-keys = ("design", "score", "n", "learner", "variant")
#let same(r, ..changes) = where(cover, ..(cell-keys.map(key => (key, r.at(key))).to-dict() + changes.named()))
#let shown(rows) = if rows == () { "–" } else { coverage(rows.first().coverage, rows.first().coverage_mcse) }
#let by(r, scheme, interval: "percentile", ..changes) = same(r, scheme: scheme, interval: interval, ..changes)
#let wald(r) = by(r, "none", interval: "wald")
#let of(rows, measure) = mean(col(rows, measure))
#let longer(r, rows) = num(ratio(of(rows, "length"), of(wald(r), "length")), digits: 2)
#let heading-of(r) = if r.design == "linear" [Linear design, lasso, $n$ = #whole(r.n)] else [Harder designs, PLR]
#let name-of(r) = if r.design == "linear" { scores.at(r.score) } else [
  #designs.at(r.design), #if r.design == "nonlinear" { learners.at(r.learner) } else [$n$ = #whole(r.n)]
]
#let cells = where(errors, variant: "standard", learner: ("lasso", "boosting", "forest"))
#let counts = [#whole(main.replications) replications of #whole(main.settings.n_draws) draws; Monte Carlo errors in parentheses.]

= The bootstrap for DML <sec-bootstrap>

#cite(<lin>, form: "prose") prove the result of @sec-dml and report no simulations. This section supplies them. All data
here are simulated. Each coverage figure rests on #whole(main.replications) samples and #whole(main.settings.n_draws)
bootstrap draws#if main.replications < 1000 [, fewer than in the full configuration], so that a true coverage of 95% is
measured with a standard error of #num(100 * calc.sqrt(0.95 * 0.05 / main.replications), digits: 1) points. Every scheme
is applied to the same fits.

== Designs

The controls are standard normal with correlation $0.5^(|i - j|)$. The _linear_ design has ten, of which three matter,
and serves six scores: partially linear regression (PLR) and its instrumented form (PLIV); the average effect of a binary
treatment on everyone and on the treated (IRM); the effect on compliers (IIVM); and the effect on the median (QTE), by the
localised score of #cite(<kallus2024>, form: "prose"). Four harder designs use PLR. In the _nonlinear_ one, treatment and
outcome share a kink and a step. The _wide_ one has 300 controls, more than it has rows. The _skewed_ one has exponential
errors. In the _clustered_ one, groups of ten rows share half the variance of both errors.

The lasso uses the plug-in penalty of #cite(<belloni2014>, form: "prose") and refits what it selects, by a logit for
probabilities. Boosting and the moment forest are kept small for speed; boosting uses three folds, and the others five.
We chose their settings on ten pilot samples, by how near the estimate came to the one that knows the nuisances.

== Coverage

#let large = where(cover, design: "linear", n: 1000, learner: "lasso", variant: "standard").filter(r => r.scheme != "none")
#let smooth = large.filter(r => r.score != "qte")
#let median = large.filter(r => r.score == "qte")
#let hits(rows) = rows.filter(r => r.on_target).len()

We call a cell on target if its coverage lies between 93% and 97%, give or take two Monte Carlo errors. At $n = 1000$ the
five linear scores give #whole(smooth.len()) combinations of score, scheme and interval, and #whole(hits(smooth)) are on
target. Their coverage averages #pct(of(smooth, "coverage")) and runs from #pct(least(col(smooth, "coverage"))) to
#pct(most(col(smooth, "coverage"))) (@tab-dml-schemes, @fig-dml-coverage).
#claim(above(ratio(hits(smooth), smooth.len()), 0.9))[With an adequate learner and a smooth score, the theorem describes a
  sample of this size well, whichever scheme is used.]

#results-table(
  cells,
  ([], name-of),
  ([Bias], r => num(r.bias_over_sd, digits: 2)),
  ([SE], r => num(r.se_over_sd, digits: 2)),
  ([Wald], r => shown(wald(r))),
  ..schemes.pairs().map(((key, name)) => (name, r => shown(by(r, key)))),
  spans: ((1, []), (2, [Over the sd]), (1, []), (6, [Percentile interval])),
  group: heading-of,
  size: 8pt,
  caption: [Coverage of 95% intervals by scheme, in percent. Bias and the mean standard error are in units of the
    estimate's standard deviation over the replications. The jackknife deletes half. #counts],
) <tab-dml-schemes>

#plot("dml_coverage_by_score", caption: [Coverage in the linear design, with two Monte Carlo errors each way. The band
  marks 93% to 97%.]) <fig-dml-coverage>

#let qte(interval) = of(where(median, interval: interval), "coverage")
The median is harder. Its score is a step function, and the bootstrap law of a quantile is rough even in large samples.
#claim(above(qte("percentile"), 0.95) and below(qte("basic"), 0.95))[The percentile interval then covers too often and the
  basic interval too seldom]: #pct(qte("percentile")) and #pct(qte("basic")), averaged over schemes. The normal interval,
which uses only the spread of the draws, covers #pct(qte("normal")), and Wald's
#pct(value(cover, "coverage", score: "qte", n: 1000, interval: "wald")).

#let methods = (percentile: [Percentile], basic: [Basic], studentized: [Student.], normal: [Normal])
#results-table(
  cells,
  ([], name-of),
  ..methods.pairs().map(((key, name)) => (name, r => shown(by(r, "efron", interval: key)))),
  ([Wald length], r => num(of(wald(r), "length"))),
  ([Percentile], r => longer(r, by(r, "efron"))),
  ([Student.], r => longer(r, by(r, "efron", interval: "studentized"))),
  ([Normal], r => longer(r, by(r, "efron", interval: "normal"))),
  spans: ((1, []), (4, [Coverage]), (1, []), (3, [Length over Wald's])),
  group: heading-of,
  size: 8pt,
  caption: [The four intervals under Efron's weights: coverage in percent, and mean length. The basic interval is as long
    as the percentile interval. #counts],
) <tab-dml-intervals>

== Where it misses

#let poor = where(cover, design: "nonlinear", learner: "lasso")
#let bias(learner) = value(errors, "bias_over_sd", design: "nonlinear", learner: learner, variant: "standard")
The bootstrap holds the nuisances fixed, so it cannot see their error. In the nonlinear design the lasso leaves a bias of
#num(bias("lasso"), digits: 1) standard deviations, and
#claim(every(poor, r => below(r.coverage, 0.5)))[no interval covers even half the time]. Boosting leaves a bias of
#num(bias("boosting"), digits: 2) and the moment forest one of #num(bias("forest"), digits: 2).

#let iivm = (design: "linear", score: "iivm", n: 250, learner: "lasso", variant: "standard")
#let stretch(variant) = ratio(of(by(iivm, "efron", variant: variant), "length"), of(wald(iivm), "length"))
Small folds are the other weakness. Each fold's solution is a ratio, and some weights bring its denominator near zero,
which gives the draws heavy tails. For IIVM at $n = 250$, Efron's percentile interval is
#num(stretch("standard"), digits: 2) times as long as Wald's.
#claim(below(stretch("pooled"), stretch("standard")))[Solving once over all folds brings this down to
  #num(stretch("pooled"), digits: 2).] The opposite fault appears with four clusters to a fold. Each fold is solved alone, so
the draws miss the variation between folds, and the smooth weights of the Bayesian and Gamma schemes add no tails to make up
for it. @tab-dml-misses lists every cell in which an interval is off target.

#let missed(r) = same(r).filter(c => not c.on_target)
#results-table(
  cells.filter(r => missed(r) != ()),
  ([], name-of),
  ([Cause], r => col(missed(r), "cause").dedup().join("; ")),
  ([Off target], r => [#missed(r).len() of #same(r).len()]),
  ([Lowest], r => shown(same(r).sorted(key: c => c.coverage))),
  ([Highest], r => shown(same(r).sorted(key: c => -c.coverage))),
  group: heading-of,
  left: 2,
  size: 8pt,
  caption: [Cells with an interval off target, over all schemes and intervals. The cause is bias if that exceeds 0.42
    standard deviations, else the standard error if that is more than 8% out, else the shape of the bootstrap law. #counts],
) <tab-dml-misses>

== The theorem itself

#let ends(measure, scheme) = {
  let rows = where(laws, scheme: scheme).sorted(key: r => r.n)
  (rows.first().at(measure), rows.last().at(measure))
}
#let falls(measure) = every(col(laws, "scheme").dedup(), s => below(ends(measure, s).last(), 0.75 * ends(measure, s).first()))
Theorem 3.2 of the source says more than that intervals cover: the whole bootstrap law approaches the sampling law,
because both are, up to a vanishing remainder, averages of one influence function. In the skewed design we know that
function, and we estimate the sampling law from #whole(least(col(laws, "n_samples"))) further samples at each size. The
Kolmogorov distance is taken at every 2.5th percentile of the bootstrap law, and averaged over
#whole(theory.replications) samples.

#claim(falls("distance"))[The distance falls with $n$ under each scheme tried] (@fig-dml-theorem): for Efron's, from
#num(ends("distance", "efron").first()) at $n$ = #whole(least(col(laws, "n"))) to #num(ends("distance", "efron").last())
at $n$ = #whole(most(col(laws, "n"))), where simulation noise alone would give #num(ends("floor", "efron").last()).
#claim(falls("remainder") and falls("bootstrap_remainder"))[Both remainders shrink faster than $1 slash sqrt(n)$.] Times
$sqrt(n)$, the bootstrap's goes from #num(ends("bootstrap_remainder", "efron").first(), digits: 2) to
#num(ends("bootstrap_remainder", "efron").last(), digits: 2), on a scale where the estimate's limiting standard deviation
is one.

#plot("dml_theorem", caption: [Theorem 3.2 in the skewed design, with two Monte Carlo errors each way. The remainder of a
  draw is $(theta^* - hat(theta) - n^(-1) sum (W_i - 1) phi_i) slash c$, and that of the estimate is
  $hat(theta) - theta_0 - n^(-1) sum phi_i$, where $phi$ is the true influence function.]) <fig-dml-theorem>

#let biggest = where(weights, n: most(col(weights, "n")))
#let drift(scheme) = {
  let ratios = col(where(weights, scheme: scheme), "a_n_over_rate")
  ratio(most(ratios), least(ratios))
}
A scheme enters the theorem's rate through $a_n = EE[max W_i] slash sqrt(n)$, whose order Proposition 3.1 gives. From
$n$ = #whole(least(col(weights, "n"))) to #whole(most(col(weights, "n"))),
#claim(every(schemes.keys(), s => below(drift(s), 1.6)))[$a_n$ over its predicted order changes by a factor of at most
  #num(most(schemes.keys().map(drift)), digits: 2)] (@fig-dml-weights), and
#claim(every(biggest, r => between(ratio(r.c2, r.c2_stated), 0.99, 1.01)))[at the largest size every scheme's $c^2$ is
  within 1% of its stated value] (@tab-dml-weights).

#plot("dml_weight_rates", caption: [Proposition 3.1. A flat line on the right means that the predicted order is
  attained; for Gamma weights and the double bootstrap the source states it as an upper bound.]) <fig-dml-weights>

#let orders = (
  efron: $log n slash log log n$, bayesian: $log n$, gamma: $log n$, double: $log n$, jackknife: $1$,
  lognormal: $exp(sqrt(log(n) slash 2))$,
)
#results-table(
  biggest,
  ([Scheme], r => schemes.at(r.scheme)),
  ([Order of $sqrt(n) a_n$], r => orders.at(r.scheme)),
  ([$a_n$], r => with-se(r.a_n, r.a_n_mcse, digits: 4)),
  ([Stated $c^2$], r => num(r.c2_stated, digits: 4)),
  ([Measured $c^2$], r => with-se(r.c2, r.c2_mcse, digits: 4)),
  left: 2,
  caption: [The weights at $n$ = #whole(most(col(weights, "n"))), from #whole(theory.replications) draws. The lognormal
    multipliers have log-scale 0.5; their order is that of a lognormal maximum, and is not in the source.],
) <tab-dml-weights>

== Two choices that the theorem leaves open

#let moderate = where(cells, design: "linear", n: 250)
#let within(r, scheme) = by(r, scheme, variant: "within_folds")
#let gap(scheme) = mean(moderate.map(r => of(within(r, scheme), "coverage") - of(by(r, scheme), "coverage")))
Weights may be drawn over the full sample or separately within folds.
#claim(every(("efron", "double"), s => between(gap(s), -0.02, 0.02)))[This hardly matters]: at $n = 250$, drawing within
folds changes the coverage of Efron's percentile interval by #num(100 * gap("efron"), digits: 1) points on average
(@tab-dml-within).

#results-table(
  moderate,
  ([], name-of),
  ([Full sample], r => shown(by(r, "efron"))),
  ([Within folds], r => shown(within(r, "efron"))),
  ([Solved pooled], r => shown(by(r, "efron", variant: "pooled"))),
  ([Full sample], r => shown(by(r, "double"))),
  ([Within folds], r => shown(within(r, "double"))),
  spans: ((1, []), (3, [Efron]), (2, [Double])),
  caption: [Coverage of percentile intervals in the linear design at $n = 250$, in percent. #counts],
) <tab-dml-within>

#let refit(variant, measure) = value(cover, measure, learner: "least_squares", variant: variant, interval: "percentile")
#let said(variant) = with-se(100 * refit(variant, "coverage"), 100 * refit(variant, "coverage_mcse"), digits: 1)
#let dearer(learner) = roughly(value(cost, "ratio", learner: learner))
The nuisances could also be learned again in every draw. With least squares on all ten controls at $n = 250$, Efron's
percentile interval covers #said("standard") percent with them held and #said("refitted") percent with them refitted.
#claim(above(refit("refitted", "length"), refit("standard", "length")))[Refitting lengthens the interval], by
#pct(ratio(refit("refitted", "length"), refit("standard", "length")) - 1, digits: 0), as it picks up noise from the
nuisances that vanishes in the limit. #claim(every(cost, r => above(r.ratio, 50)))[It costs far more]: at $n = 1000$, a
refitted draw took about #dearer("lasso") times as long as a held one with the lasso, #dearer("boosting") times with
boosting and #dearer("forest") times with the forest, on the machine that made these tables.

== Negative controls

#let control(label, scheme: "efron", variant: none, ..cell) = (
  label: label,
  intact: where(cover, scheme: scheme, interval: "percentile", variant: "standard", ..cell),
  broken: where(cover, scheme: scheme, interval: "percentile", variant: variant, ..cell),
)
#let controls = (
  control([Score not orthogonal (nonlinear, boosting)], variant: "not_orthogonal", learner: "boosting"),
  control([No cross-fitting (IRM, deep tree)], variant: "not_cross_fitted", learner: "tree"),
  control([Clusters ignored], variant: "clusters_ignored", design: "clustered", n: 1000),
  control([$c$ omitted, Gamma(4)], scheme: "gamma", variant: "c_omitted", design: "linear", score: "plr", n: 1000),
)
#let doubled = control([$c$ omitted, double], scheme: "double", variant: "c_omitted", design: "linear", score: "plr", n: 1000)
A study that cannot fail shows nothing, so we break one ingredient at a time (@tab-dml-controls). The score that is not
orthogonal is $D (Y - theta D - g)$, with $g$ from the same boosted fits; errors in $g$ then move the estimate
to first order, unseen by a bootstrap that holds $g$ fixed. The deep tree repeats every outcome that it has
seen, so without cross-fitting its residuals are all zero.
#claim(every(controls, c => below(of(c.broken, "coverage"), 0.88) and below(of(c.broken, "coverage"), of(c.intact, "coverage") - 0.05)))[Each of the
  table's first four faults loses coverage visibly.] The double bootstrap without its constant errs the other way, with an interval $sqrt(2)$ times
too long.

#results-table(
  (..controls, doubled),
  ([Fault], c => c.label),
  ([Intact], c => shown(c.intact)),
  ([Broken], c => shown(c.broken)),
  ([Intact], c => num(of(c.intact, "length"))),
  ([Broken], c => num(of(c.broken, "length"))),
  spans: ((1, []), (2, [Coverage]), (2, [Length])),
  caption: [Percentile intervals at $n = 1000$, with Efron's weights unless another scheme is named. #counts],
) <tab-dml-controls>
