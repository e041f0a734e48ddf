#import "../lib.typ": *

#let pooled = load("table_7")
#let simulated = pooled.first().data == "SIMULATED"
#let label = if simulated [*Simulated villages.* ]
#let (states, forests, tree) = ("roads_states", "roads_forests", "roads_tree").map(load)
#let of(term, column) = value(pooled, column, term: term)
#let terms = (
  above: "Above the threshold",
  treated: "New road",
  slope_below: "Population, below the threshold",
  slope_above: "Population, above the threshold",
)
#let names = (by_state: "Published, states only", with_distances: "Published, all columns", default: "Default, all columns")

= Rural roads#if simulated [, on simulated villages] <sec-roads>

India's rural roads programme gave priority to villages above a population threshold @asher. The source paper uses that
fuzzy discontinuity to ask where a new road brings a bus route.
#if simulated [
  Its village file cannot be redistributed, so *everything in this section comes from simulated villages*, and none of it is
  evidence about India. The simulation has the published number of villages, first stage and mean effects in four states,
  which we call A to D. Within a state we invented the pattern, after the paper's description: a road helps only where no
  bus ran before, and most at a short ride from a city. Knowing the truth lets us ask how much of such a pattern one sample
  of this size can reveal.
] else [
  This section repeats its analysis on a village file, whose sample and outcome may differ from the source paper's.
  #for row in load("roads_notes") [#row.note ]
]

== The pooled effect

Crossing the threshold raises the chance of a new road by #with-se(of("above", "estimate"), of("above", "se")), and a road
changes the outcome by #with-se(of("treated", "estimate"), of("treated", "se"))\; see @tab-roads and @fig-roads-pooled.
#if simulated {
  claim(("above", "treated").all(term => between(ratio(of(term, "se"), of(term, "se_published")), 0.8, 1.25)))[Both standard
    errors are close to the printed ones, so the simulated sample is about as informative as the real one.]
}

#results-table(
  pooled,
  ([], r => terms.at(r.term)),
  (if simulated [Simulated] else [This file], r => with-se(r.estimate, r.se)),
  ([Printed], r => with-se(r.estimate_published, r.se_published)),
  group: r => if r.stage == "first" [First stage] else [Two-stage least squares],
  caption: [#label The pooled discontinuity in #whole(of("treated", "n")) villages, beside the source paper's Table 7, with
    robust standard errors. Our slopes are per 100 people; the source does not state its unit.],
) <tab-roads>

#plot("figure_4", width: 92%, caption: [#label Binned means with 95% intervals, and linear fits (the source paper's
  Figure 4).]) <fig-roads-pooled>

#if tree != () [
  == One tree

  #let removed = where(tree, removed: true).len()
  @fig-roads-tree shows a tree grown to a depth of #study("roads").estimators.tree.options.max_depth on a quarter of the
  villages and estimated on the rest. A node needs a first-stage $F$ of #study("roads").estimators.tree.options.min_first_stage_f\;
  the source paper does not give its bound.
  #if removed > 0 [Honest pruning removes #removed of its #tree.len() nodes, which leaves @fig-roads-pruned.] else [Honest
    pruning removes none of its nodes, so @fig-roads-pruned is the same tree.]
  The source paper's Figure 5 prints the estimates from the structure rows, which are biased by the search. Both of our
  drawings show the honest ones.

  #plot("figure_5", width: 70%, caption: [#label A sample tree before honest pruning (the source paper's Figure 5).]) <fig-roads-tree>
  #plot("figure_6", width: 70%, caption: [#label The same tree after pruning (the source paper's Figure 6).]) <fig-roads-pruned>

  == The forests

  #let settings = study("roads").estimators.with_distances
  As in the source, each tree grows on a quarter of its sample, the trees are weighted by inverse variance, and the stopping
  rules are tuned on a holdout of 1,000 villages. Standard errors come from #settings.finish.n_draws bootstrap forests of
  #settings.finish.n_trees trees.
]

#if states != () [
  #let significant = where(states, significant: true).len()
  The first forest splits on states only (@tab-roads-states). It finds an effect that is significant at 5% in
  #if significant == 0 [none] else [#significant] of the #states.len() states. We use two-sided tests. The source paper
  reports three such states, but two of them, with estimates of 0.292 (0.157) and 0.232 (0.126), pass a one-sided test only.
  @fig-roads-split divides the states
  #if significant in (0, states.len()) [by the size of their effect, since significance does not divide them.] else [by
    significance.]

  #results-table(
    states,
    ([State], r => str(r.state)),
    ([Villages], r => whole(r.n)),
    ([Effect], r => with-se(r.estimate, r.se)),
    ([95% interval], interval),
    ..if simulated { (([Truth], r => num(r.true_effect)),) },
    caption: [#label The effect of a new road, from the forest that splits on states only.],
  ) <tab-roads-states>

  #plot("figure_7", width: 92%, caption: [#label The discontinuity in two groups of states (the source paper's Figure 7).]) <fig-roads-split>
]

#if forests != () [
  #let full = where(forests, estimator: "with_distances").first()
  The full forest also splits on distances to towns and on earlier bus service. The middle eight tenths of its effects run
  from #num(full.tenth, digits: 2) to #num(full.ninetieth, digits: 2), and #whole(full.significant) villages have a
  significant one (@tab-roads-forests and @fig-roads-density).
  #if simulated [
    #claim(below(full.rmse, full.pooled_rmse))[It is closer to the truth than the pooled estimate is, with a root mean
      squared error of #num(full.rmse) against #num(full.pooled_rmse).]
    These are results from one simulated sample, and another might rank the forests differently.
  ]

  #results-table(
    forests,
    ([Forest], r => names.at(r.estimator, default: r.estimator)),
    ([Leaves], r => num(r.leaves, digits: 1)),
    ([Mean], r => num(r.mean)),
    ([10%], r => num(r.tenth)),
    ([90%], r => num(r.ninetieth)),
    ([Median s.e.], r => num(r.median_se)),
    ([Significant], r => whole(r.significant)),
    ..if simulated { (([RMSE], r => num(r.rmse)), ([Covered], r => pct(r.covered, digits: 0))) },
    caption: [#label The villages' estimated effects.
      #if simulated [The last two columns compare each village's estimate and 95% interval with its own true effect.]],
  ) <tab-roads-forests>

  #plot("figure_8", width: 85%, caption: [#label The distribution of the full forest's effects (the source paper's Figure 8).]) <fig-roads-density>
  #if load("roads_map") != () {
    plot("figure_9", caption: [#label The full forest's effects, averaged over the villages in each square of a grid
      (the source paper's Figure 9).])
  }
]

// Simulated figures must not float into a section on real data.
#place.flush()
