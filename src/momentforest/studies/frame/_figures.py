"""Drawing a study's figures from its summary tables."""

from importlib import import_module
from pathlib import Path

import pandas as pd

from momentforest.reporting.style import save_figure, styled
from momentforest.studies.frame._tables import read_table, write_table
from momentforest.studies.plan import Settings

_PROVISIONAL = "Provisional: few replications"


def write_figures(job: Settings, tables: Path, folder: Path) -> None:
    """Do the job of `Study.figure_job`: each figure as PDF and PNG, with its plotted data as CSV.

    A figure of a table that `job["provisional"]` lists says so on its face.
    """
    module = import_module(f"momentforest.studies.{job['package']}.figures")
    for name, needed in job["figures"].items():
        data = {table: read_table(tables / f"{table}.csv") for table in needed}
        with styled():
            figure = getattr(module, name)(*(table.copy() for table in data.values()))
            if set(needed) & set(job.get("provisional", [])):
                figure.text(0.5, 0.5, _PROVISIONAL, ha="center", va="center", size=16, alpha=0.3, rotation=15)
        save_figure(figure, folder / f"{name}.pdf", folder / f"{name}.png")
        stacked = pd.concat(data, names=["source_table", None]).reset_index(level=0)
        write_table(stacked if len(data) > 1 else data[needed[0]], folder / f"{name}.csv")
