"""The default forest beside the published one and EconML, with each of its ingredients removed in turn."""
