"""Theorem 1: the coverage of a tree's leaf intervals, with and without honesty."""
