#import "lib.typ": *

#align(center, text(9.5pt)[
  Built by `momentforest` #run.version in its *#run.size* configuration, with seed #str(run.seed) (@sec-build).
  \ #build-note
  #if run.size == "tiny" [\ #text(alarm)[This configuration tests the workflow. Its numbers mean nothing.]]
])

#let reproduced(measure) = {
  let verdicts = col(range(1, 5).map(number => load("table_" + str(number))).join(), measure + "_reproduced")
  [#verdicts.filter(verdict => verdict == true).len() of the #verdicts.filter(verdict => not missing(verdict)).len()]
}

#pad(x: 1.2cm, y: 0.6em, text(9.5pt)[
  *Abstract.* We implement two methods from their papers and put both to the test. Moment forests let the parameters of
  any moment model vary across groups that the data select. The exchangeably weighted bootstrap gives intervals for
  double/debiased machine learning without refitting any learner.
  #if has("rct") [
    Of the figures that the forest paper prints for its forest in simulated trials, we reproduce #reproduced("mspe")
    prediction errors and #reproduced("leaves") leaf counts within Monte Carlo error, by averaging the trees plainly
    where its text weights them.
  ]
  #if "intervals" in run.sections [We measure how often that forest's bootstrap intervals cover, which the paper does not.]
  #if "trees" in run.sections [We repeat its experiments with single trees, both literally and under other readings.]
  #if "default-forest" in run.sections [We also build a forest that tunes itself, and compare it with its peers.]
  #if "bootstrap" in run.sections [
    The bootstrap paper has no simulations, so we supply them, together with controls that ought to fail.
  ]
  #if has("pension") {
    let wald = where(load("pension_dml"), score: "plr", scheme: "efron", method: "percentile")
    for row in wald [
      In survey data, eligibility for a 401(k) plan raises net financial assets by an estimated
      #num(row.estimate, digits: 1) thousand dollars, with a 95% bootstrap interval from #num(row.lower, digits: 1) to
      #num(row.upper, digits: 1).
    ]
  }
  One command regenerates every number, and an audit checks each against a committed reference.
])

= Introduction

An applied researcher who has estimated an effect usually faces two more questions: for whom does it differ, and how sure
are we? Searching subgroups by hand answers the first at the cost of the second, because the usual standard errors know
nothing of the search. #cite(<nekipelov>, form: "prose") let a tree do the search on one part of the sample and estimate on
another, for any model that can be written as moment conditions. #cite(<lin>, form: "prose") address the second question
where machine learning has adjusted for many controls: they prove that a bootstrap which leaves the learners untouched is
valid.

This report asks whether the first paper's results can be obtained from its description, and whether the second paper's
theorem is a good guide at ordinary sample sizes. Below, "the source paper" is the one whose method is under discussion, and
"printed" marks a value copied from it. A number in small parentheses is a standard error: in a simulation, the Monte Carlo
error of the mean before it.

One rule judges every printed mean. It is _reproduced_ when ours differs from it, in either direction, by at most three
joint Monte Carlo errors plus 0.0005 for its rounding. The joint error is $sqrt(e^2 + s^2 \/ 500)$, where $e$ is our
standard error and $s$ the printed standard deviation over the source's 500 replications. Two runs of one program would fail
this test in about one cell of 370. In the tables, a dagger marks a cell that fails it.
