"""Table 5: one tree on a sharp regression discontinuity with six effects."""
