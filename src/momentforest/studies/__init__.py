"""The simulations and applications of the paper. Internal to the workflow: no name here is promised."""
