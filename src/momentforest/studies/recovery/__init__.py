"""Each moment model on simulated data whose groups and effects are known."""
