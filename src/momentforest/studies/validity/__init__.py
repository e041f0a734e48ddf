"""Whether intervals cover and tests keep their size, for each model on the designs that it accepts."""
