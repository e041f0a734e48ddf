#import "../lib.typ": *

#let rows = load("published_coverage")
#let settings = study("rct_intervals").estimators.published
#let of(measure, design, n) = value(rows, measure, design: design, n: n)
#let pooled = where(rows, design: ("uniform", "group"))

= The published forest's intervals <sec-intervals>

The forest paper @nekipelov takes its standard errors from a bootstrap of the whole forest, and does not simulate their
coverage. We do so in the trials of its Tables 1 to 4, under the printed stopping rules. As in its application, we regrow a
forest of #settings.options.n_trees trees on each of #settings.finish.n_draws resamples of the rows. A subgroup's interval is
its estimate $plus.minus 1.96$ standard deviations of the regrown estimates.

#results-table(
  rows,
  ([Design], r => r.design),
  ([$n$], r => whole(r.n)),
  ([All 64], r => coverage(r.coverage, r.coverage_mcse)),
  ([With an effect], r => coverage(r.affected_coverage, r.affected_coverage_mcse)),
  ([Bootstrap variance], r => with-se(r.variance, r.variance_mcse, digits: 4)),
  ([Squared error], r => with-se(r.mspe, r.mspe_mcse, digits: 4)),
  spans: ((2, []), (2, [Coverage, %]), (2, [Mean over subgroups])),
  caption: [Coverage of the published forest's 95% intervals for the subgroups' true effects, in simulated trials with
    #whole(least(col(rows, "replications"))) replications. The effect is zero in 56 subgroups of the group design and in 63 of
    the sparse one.],
) <tab-intervals>

#claim(above(mean(col(pooled, "coverage")), 0.9))[Where the trees find the true groups, in the uniform and group designs, the
  intervals cover #pct(mean(col(pooled, "coverage")), digits: 0) of the time on average] (@tab-intervals).
The bootstrap sees how an estimate varies, but not the bias that comes from pooling subgroups whose effects differ.
#claim(below(of("affected_coverage", "sparse", 400), 0.75))[In the sparse design at $n = 400$, coverage is
  #pct(of("coverage", "sparse", 400), digits: 0) over all subgroups but #pct(of("affected_coverage", "sparse", 400), digits: 0)
  in the one that has an effect.]
#claim(below(of("coverage", "saturated", 400), 0.9))[In the saturated design at that size, where the trees have too few rows to
  separate all the subgroups, it is #pct(of("coverage", "saturated", 400), digits: 0).]
At $n = 1600$ these last two figures are #pct(of("affected_coverage", "sparse", 1600), digits: 0) and
#pct(of("coverage", "saturated", 1600), digits: 0).
