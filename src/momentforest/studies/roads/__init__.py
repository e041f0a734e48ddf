"""Rural roads and bus routes (§5 of the forest paper), on a village file or on simulated villages."""
