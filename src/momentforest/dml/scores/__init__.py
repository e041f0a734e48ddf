"""The orthogonal scores that `DML` solves, one to a file.

To add one, subclass `dml.fitting.BaseScore` in a new file and name it in `SCORES` of `_catalog.py`, which
gives it its public name and its place on the command line. To be saved, it needs a line in the schema too.
"""
