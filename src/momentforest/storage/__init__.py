"""Saving and loading results: the container, one explicit schema, and migrations from older formats."""
