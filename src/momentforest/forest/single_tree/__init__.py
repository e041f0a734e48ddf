"""One honest tree, small enough to read."""
