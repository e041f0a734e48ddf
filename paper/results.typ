#import "lib.typ": *

#let verdicts = {
  // Each table with its design, the column of its error, and the columns that describe its trees.
  let trials = ("Trial, one effect", "Trial, two groups", "Trial, one rare group", "Trial, 64 effects")
  if typeset("trials") { trials.enumerate(start: 1).map(((number, design)) => (number, design, "mspe", ("leaves",))) }
  if typeset("trees") {
    (
      (5, "Discontinuity, six effects", "rmspe", ("leaves", "discrete_splits", "continuous_splits", "threshold")),
      (6, "Discontinuity, a sine wave", "rmspe", ("leaves",)),
    )
  }
}
#let overview = if verdicts != none [
  #let read((number, design, error, shape)) = {
    let rows = load("table_" + str(number))
    let judged(rows, measures) = measures.map(name => col(rows, name + "_reproduced")).flatten().filter(x => not missing(x))
    (
      number: number,
      design: design,
      errors: judged(rows, (error,)),
      shapes: judged(if number <= 4 { rows.filter(can-split) } else { rows }, shape),
      ratios: rows.map(r => ratio(r.at(error), r.at(error + "_published"))),
    )
  }
  #let held(cells) = if cells == () [–] else { tally(cells, cell => cell == true) }
  The forest paper reports six simulations, and our @tab-verdicts gathers the verdicts on them. We chose among the
  readings of its text with those tables in view, so agreement shows that a reading suffices, and not that the authors used it.

  #results-table(
    verdicts.map(read),
    ([Its table], r => str(r.number)),
    ([Design], r => r.design),
    ([Errors], r => held(r.errors)),
    ([Leaves and splits], r => held(r.shapes)),
    ([Our error over the printed], r => range-of(r.ratios, x => num(x, digits: 2))),
    spans: ((2, []), (2, [Cells reproduced]), (1, [])),
    left: 2,
    from: verdicts.map(each => "table_" + str(each.first())),
    caption: [The forest paper's simulations. The errors are mean squared errors in the trials, and their roots in the
      discontinuities. In large trials they are printed to one figure, so rounding widens the last column's range. Leaf counts are left out where the printed stopping rules
      allow no split, since any program gives them.],
  ) <tab-verdicts>
]

#chapter([= What replicates, and what does not <sec-replication>], lead: overview, sections("trials", "trees"))
#if overview != none { parts("pointer", "recovery") }

#sections("bootstrap")

#chapter(
  [= Where inference holds <sec-inference>],
  lead: [A tree or forest makes statements of two kinds: about the mean effect in a group, and about an individual's effect. We
    measure both, first in the forest paper's setting and then outside it.],
  parts("leaves", "trees") + sections("intervals", "validity", "designs"),
)

#chapter(
  [= Against other methods <sec-peers>],
  lead: [How much of the trouble with individual effects belongs to one forest, and how much to the problem? We set the default forest
    beside the published one and beside the methods in common use.],
  sections("default-forest") + if typeset("default-forest") { parts("tuned", "trials") } + sections("acic"),
)

#chapter(
  [= Applications <sec-applications>],
  lead: [Real data have no known truth, so each estimate here stands beside a published or a plain one. We take the assumptions that
    make an estimate causal from the original study.],
  sections(..applications()),
)
