"""The trials of Tables 1-4, draw for draw."""

from momentforest.studies.rct.design import generate_data

__all__ = ["generate_data"]
