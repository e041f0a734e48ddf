"""Reading files, checking and encoding columns, and storing results."""

from momentforest.data._errors import DataWarning, InputError
from momentforest.data._reading import read_table
from momentforest.data._storage import load, save

__all__ = ["DataWarning", "InputError", "load", "read_table", "save"]
