"""A Gaussian process of low rank, for functions that are smooth or depend a little on many columns."""
