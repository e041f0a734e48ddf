#import "../lib.typ": *

#let rows = load("designs")
#let overall(name) = value(rows, name, feature: "overall")
#let oracle(name) = value(rows, name, feature: "estimator", value: "oracle")
#let covering = below(overall("miss"), 0.07)
#let titles = (overall: "All", estimator: "By estimator", model: "By model", assignment: "By assignment", blocks: "By blocks")
#let estimators = (did: "difference-in-differences", dml: "DML", pooled: "pooled fit", tree: "single tree")

#let finding = claim(covering)[On designs drawn at random, #pct(overall("miss")) of unwarned 95% intervals for averages miss.]

= Designs drawn at random <sec-designs>

A list of designs checks only the combinations that its author thought of. We therefore drew #whole(overall("designs")) designs at random, each of 3,000 to 5,000
simulated rows. A draw picks the model, the assignment, the blocks, up to two clusterings, weights, frequencies, the outcome's law, whether outcomes are lost or censored, how each column is typed, and
what the effect and the confounding depend on. We withhold an option only where it has no meaning or leaves the mean effect unidentified. Each fit is asked for
its averages, groups, arms' levels, dose-response curves, projections, gains from targeting and from a policy, and leaves, and each answer is set against the population's value.

#results-table(
  titles.keys().map(name => where(rows, feature: name)).flatten(),
  ([Within], r => estimators.at(r.value, default: r.value)),
  ([Designs], r => whole(r.designs)),
  ([Miss, %], r => with-se(100 * r.miss, 100 * r.miss_mcse, digits: 1)),
  ([Far, %], r => num(100 * r.far_headline, digits: 1)),
  ([Warned, %], r => num(100 * r.told_headline, digits: 1)),
  ([RMS of $z$], r => num(r.rms_z, digits: 2)),
  group: r => titles.at(r.feature),
  size: 8pt,
  caption: [Random designs. A miss is an unwarned 95% interval that excludes the truth. A design is far if an unwarned estimate of its overall average lies beyond 3.5
    standard errors, and warned if one came with a warning or was refused. The error over its standard error is $z$. The oracle, and the panel that each draw adds for difference-in-differences, count in their own lines only.],
) <tab-designs>

#claim(below(calc.abs(oracle("miss") - 0.05), 3 * oracle("miss_mcse")))[An oracle with the true nuisances misses #pct(oracle("miss")) of the time, which is 5% within
  Monte Carlo error], so the truths are those that the intervals aim at.
#claim(covering)[Our estimators miss #pct(overall("miss"))] (@tab-designs). In #pct(overall("far_headline")) of designs an overall average is beyond 3.5 standard errors
without a warning, and in #pct(overall("told_headline")) one is warned or refused. The file `designs.csv` gives these rates for every feature and question.
We developed the estimators on designs from this generator, these among them, so the rates may be somewhat kind.
