#import "lib.typ": *

= Conclusion

We asked which of the numbers that these two methods print can be taken at face value.
#parts("finding", "trials", "trees", "bootstrap")

#parts("finding", "validity", "designs", "intervals", "default-forest", "acic")

#parts("finding", ..applications())

Our advice follows from this. Use a forest to explore: to rank people, to suggest groups, to propose a rule. Report
averages of orthogonal scores, over groups that were fixed in advance or chosen on other rows, and test for heterogeneity before
interpreting it. Read the interval for an individual as a guide whose level holds on average over people, and only if the variation is strong enough to be found.
In DML, spend effort on the learner before the choice of bootstrap, and with few clusters avoid the Bayesian and Gamma weights.

*Limits.* A simulation speaks for its own designs. Ours were chosen to match the source papers and to probe cases that we
expected to be hard, and the same designs guided our software, so other data may be less kind. The groups whose averages we checked were large; a small
group has the troubles of an individual. We offer no theorem for the
default forest or its intervals. We worked from the text of one undated version of the forest paper, and did not run its authors'
program, so a table that we cannot reproduce is not thereby wrong. We use the forest paper's printed stopping rules as they stand, and do not repeat the
cross-validation that chose them. We did not have its village file, so we could not repeat its application#if typeset(
  "roads",
) [; @sec-roads runs the same analysis on simulated villages, or on a copy of the file if the reader has one]. The code is our
own, and its errors are not those of either paper's authors.

The open problem is the one that the thesis names: an interval for an individual effect that allows for the bias of smoothing
where it is large, without being needlessly wide everywhere else.
