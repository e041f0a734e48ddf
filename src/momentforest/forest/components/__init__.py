"""The parts of the default forest, and their blend."""
