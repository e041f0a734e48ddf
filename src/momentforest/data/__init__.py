"""Reading files, checking and encoding columns, and storing results."""

from momentforest.data._errors import DataWarning, InputError

__all__ = ["DataWarning", "InputError"]
