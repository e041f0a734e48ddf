"""Gathering the tables and figures that the paper prints, from this run or from the reference."""

import json
import shutil
from pathlib import Path

from momentforest.core.files import write_text
from momentforest.studies.frame._figures import write_figures
from momentforest.studies.plan import Settings


def gather(run: Settings, results: Path, out: Path) -> None:
    """Fill `tables/` and `figures/` under `out`, and write `run`, as the audit reviewed it, to run.json."""
    tables, figures = out / "tables", out / "figures"
    for folder in (tables, figures):
        folder.mkdir(parents=True, exist_ok=True)
    for study in run["studies"].values():
        origins, redrawn = study["origins"], {}
        for name, origin in origins.items():
            shutil.copyfile(origin.get("file", results / "tables" / f"{name}.csv"), tables / f"{name}.csv")
        for name, figure in study["figures"].items():
            if any("file" in origins[table] for table in figure["tables"]):
                redrawn[name] = figure["tables"]
            else:
                for file in (results / "figures").glob(f"{name}.*"):
                    shutil.copyfile(file, figures / file.name)
        if redrawn:
            write_figures({"package": study["package"], "figures": redrawn}, tables, figures)
    write_text(out / "run.json", json.dumps(run, indent=1))
