"""Tables 1-4 of the forest paper: randomised trials with 64 subgroups."""
