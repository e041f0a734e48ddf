"""Reading a table as people really save it."""

from momentforest.data._reading._read import read_table

__all__ = ["read_table"]
