"""A forest's doubly robust scores, from which its averages and tests are made."""
