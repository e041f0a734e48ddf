"""Random designs with known effects: every question of every fit, set against the population's answer."""
