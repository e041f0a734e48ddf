#import "../lib.typ": *

#let pooled = load("mortgages_pooled")
#let forests = load("mortgages_forests")
#let of(term, column, sample: "all") = value(pooled, column, term: term, sample: sample)
#let effect(sample) = with-se(of("treated", "estimate", sample: sample), of("treated", "se", sample: sample))
#let forest(name, column) = value(forests, column, estimator: name)

= Military service and home ownership <sec-mortgages>

The same analysis can be run on real data that anyone can install. American men born just too late to serve in Korea
missed the mortgage subsidies that veterans received @fetter. We take the #whole(of("treated", "n")) men born within
#study("mortgages").settings.bandwidth quarters of that cutoff. Being born after it changes the chance of being a veteran by
#with-se(of("above", "estimate"), of("above", "se")).
#claim(above(of("treated", "lower"), 0))[Service raises the chance of owning a home, by #effect("all").]
@fig-mortgages-pooled shows that service falls over several quarters around the cutoff and not in one step, so the estimate
leans on the linear fit. The standard errors do not cluster by quarter of birth.

#plot("mortgages_discontinuity", width: 92%, caption: [Service and ownership by quarter of birth, with 95% intervals and
  linear fits.]) <fig-mortgages-pooled>

#let gap = of("treated", "estimate", sample: "white") - of("treated", "estimate", sample: "nonwhite")
#let gap-se = calc.norm(of("treated", "se", sample: "white"), of("treated", "se", sample: "nonwhite"))
We let the effect vary with birth state and race.
#claim(every(forests, r => above(r.p_value, 0.05)))[Neither forest finds that it does.]
The test of a constant effect gives #p-value(forest("published", "p_value")) for the published preset and
#p-value(forest("default", "p_value")) for the default forest. The preset's estimates spread from
#num(forest("published", "tenth"), digits: 2) to #num(forest("published", "ninetieth"), digits: 2) over the middle eight
tenths of the men, with a median standard error of #num(forest("published", "median_se"), digits: 2)\; the default's run from
#num(forest("default", "tenth"), digits: 2) to #num(forest("default", "ninetieth"), digits: 2) (@fig-mortgages). Finding no
variation is not showing that there is none. Fitted apart, the effect is #effect("white") for white men and
#effect("nonwhite") for others,
#claim(below(calc.abs(gap), 1.96 * gap-se))[a gap that these data cannot tell from zero.]

#plot("mortgages_heterogeneity", width: 92%, caption: [The effect of service for each birth state and race, in rising order,
  with pointwise intervals.]) <fig-mortgages>
