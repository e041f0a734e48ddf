"""Tables, figures and reports. The figures are in `plot`, which alone imports matplotlib."""

from momentforest.reporting.tables import write_table

__all__ = ["write_table"]
