"""Reading files; checking and encoding columns; the sample and its design."""

from momentforest.core.errors import DataWarning, InputError
from momentforest.data._reading import read_table
from momentforest.storage.saving import load, save

__all__ = ["DataWarning", "InputError", "load", "read_table", "save"]
