#import "../lib.typ": *

= Coverage on the designs of applied work <sec-validity>

#let rows = load("validity")
#let fits = (
  pooled: [Pooled fit],
  density: [Pooled fit],
  tree: [Tree],
  forest: [Forest],
  constant: [Forest],
  rows: [Forest],
  dml: [DML, linear learners],
  default_learner: [DML, default learner],
)
#let count(lines, verdict) = where(lines, verdict: verdict).len()
#let kinds = rows.map(r => (fit: r.fit, statement: r.statement)).dedup()
#let lines(kind) = where(rows, ..kind)
#let unwarned(kind) = lines(kind).filter(r => r.verdict != "warned")
#let extent(values, print) = if missing(least(values)) [–] else if least(values) == most(values) {
  print(least(values))
} else [#print(least(values))–#print(most(values))]
#let spaced(name) = name.replace("_", " ")

The source papers simulate independent rows. Applied data come with weights, clusters, matched pairs and panels, and
their outcomes are often binary, rare or skewed. We crossed the models and scores with such designs, choosing the
#rows.map(r => (r.fit, r.model, r.design)).dedup().len() cells for what they could break, and set each statement of each
fit against a known truth. Samples have 800 to 3,000 rows, and forests 50 trees.

An interval _holds_ if it covers 93–97% of the time and a test if it rejects at most 7% of true hypotheses, within two
Monte Carlo standard errors. Wider intervals are _conservative_. A statement that falls short is _warned_ if most fits
warned or refused and at most 7% missed in silence, and otherwise it _fails_. A forest's mean prediction counts as
right when it lies within one standard error of the doubly robust average.

#results-table(
  kinds,
  ([Statement], kind => kind.statement),
  ([Replications], kind => extent(col(lines(kind), "replications"), whole)),
  ([Holds], kind => whole(count(lines(kind), "holds"))),
  ([Conservative], kind => whole(count(lines(kind), "conservative"))),
  ([Warned], kind => whole(count(lines(kind), "warned"))),
  ([Fails], kind => whole(count(lines(kind), "fails"))),
  ([Coverage or size, %], kind => extent(col(unwarned(kind), "rate"), x => num(100 * x, digits: 0))),
  ([SE / spread], kind => if kind.statement == "mean prediction" [–] else {
    extent(col(unwarned(kind), "se_ratio").filter(x => not missing(x)), x => num(x, digits: 2))
  }),
  spans: ((2, []), (4, [Cells]), (2, [Range, where not warned])),
  group: kind => fits.at(kind.fit),
  caption: [
    Verdicts on each kind of statement, on simulated data. The last column divides the reported standard error by the
    standard deviation of the errors. The manual lists every cell.
  ],
) <tab-validity>

#let failing = where(rows, verdict: "fails")
Of #rows.len() statements, the verdict is _holds_ for #count(rows, "holds"), _conservative_ for
#count(rows, "conservative"), _warned_ for #count(rows, "warned") and _fails_ for #failing.len() (@tab-validity).
#claim(above(count(rows, "holds") + count(rows, "conservative"), 0.75 * rows.len()))[
  More than three quarters thus keep their stated level.
]
A hundred replications cannot tell 91% from 95%, so a single cell that holds is evidence against gross faults only.

#if failing != () [
  #results-table(
    failing,
    ([Statement], r => [#fits.at(r.fit): #r.statement]),
    ([Model], r => spaced(r.model)),
    ([Design], r => spaced(r.design)),
    ([Coverage or size, %], r => with-se(100 * r.rate, 100 * r.rate_mcse, digits: 1)),
    ([Bias / spread], r => with-se(ratio(r.bias, r.spread), ratio(r.bias_mcse, r.spread), digits: 2)),
    ([SE / spread], r => with-se(r.se_ratio, r.se_ratio_mcse, digits: 2)),
    ([Warned], r => pct(r.warned, digits: 0)),
    left: 3,
    caption: [The statements that fall short without a warning. Parentheses hold Monte Carlo standard errors.],
  )
]
