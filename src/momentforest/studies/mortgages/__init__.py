"""Military service and home ownership: the roads analysis on real data that anyone can install."""
