#import "../lib.typ": *

#let forests = load("schooling_forests")
#let (linear, iv) = ("linear", "iv").map(name => where(forests, estimator: name).first())
#let test(row) = [#if below(row.p_value, 0.05) [rejects] else [does not reject] at the 5% level (#p-value(row.p_value))]

= The return to schooling <sec-schooling>

For the #whole(linear.n) young men studied by #cite(<card>, form: "prose"), least squares associates a year of schooling with
a rise in the log wage of #with-se(linear.pooled, linear.pooled_se). Using a nearby four-year college as the instrument gives
#with-se(iv.pooled, iv.pooled_se). Both hold experience, race and place of residence fixed. Our two forests keep those
controls and let the return vary with race, the region and kind of place in which a man grew up, his parents' schooling, and
whether he lived with both of them. Men whose parents' schooling is unknown stay in the sample: each split learns where to
send them.

The linear forest's returns run from #num(linear.tenth) to #num(linear.ninetieth) over the middle eight tenths of the men
(@fig-schooling), and its test of a constant return #test(linear). These are associations, and not causal effects.
#claim(below(iv.first_stage_f, 20) and below(iv.leaves, 2))[The IV forest has almost nothing to work with. The first-stage
  $F$ is #num(iv.first_stage_f, digits: 1) in the whole sample, a leaf must have 10, and so its trees average
  #num(iv.leaves, digits: 1) leaves.]
We regard that as the right answer. An instrument that barely identifies one return cannot identify several, and a forest
without this guard would average the wild estimates of weakly identified leaves.

#plot("schooling_returns", width: 92%, caption: [The return to a year of schooling, averaged in fifty groups of men by rising
  estimate, with their mean pointwise limits.]) <fig-schooling>
