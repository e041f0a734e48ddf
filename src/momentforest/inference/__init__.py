"""Scores with their nuisances held fixed: solving them, their variance and their bootstrap."""
