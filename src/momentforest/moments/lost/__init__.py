"""Outcomes that were lost or censored: completed before a fit, and described after it."""
