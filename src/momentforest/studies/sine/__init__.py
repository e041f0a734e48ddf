"""Table 6 and Figures 1-3: one tree on a regression discontinuity whose effect is a sine wave."""
