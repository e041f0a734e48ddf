"""Typesetting the paper from summary tables and figures."""

import json
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from momentforest.core.files import atomic_path
from momentforest.studies.frame._tables import write_table
from momentforest.studies.plan import Settings


def typeset(source: Path, run: Settings, tables: Iterable[Path], figures: Iterable[Path], out: Path) -> None:
    """Write `paper.pdf` to the folder `out`, and `claims.csv`: each checked sentence, and whether it holds.

    The source is compiled in a scratch folder, where it sees only the given files and `run` as run.json.
    """
    import typst

    with tempfile.TemporaryDirectory() as scratch:
        build = Path(scratch, "paper")
        shutil.copytree(source, build, ignore=shutil.ignore_patterns("reference"))
        for folder, files in {"tables": tables, "figures": figures}.items():
            (build / folder).mkdir()
            for file in files:
                shutil.copyfile(file, build / folder / file.name)
        (build / "run.json").write_text(json.dumps(run), encoding="utf-8")
        # With Typst's own fonts only, every machine sets the same pages.
        compiler = typst.Compiler(str(build / "main.typ"), root=str(build), ignore_system_fonts=True)
        try:
            pdf = compiler.compile(format="pdf")
        except typst.TypstError as error:
            raise ValueError(f"The paper does not compile.\n{error.diagnostic}") from None
        claims = json.loads(compiler.query("<claim>", field="value"))
    assert isinstance(pdf, bytes)
    with atomic_path(out / "paper.pdf") as temporary:
        temporary.write_bytes(pdf)
    write_table(pd.DataFrame(claims, columns=["page", "holds", "provisional", "text"]), out / "claims.csv")
