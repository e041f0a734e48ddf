"""Which source files each job depends on, since Snakemake does not watch imported code.

A stage depends on whole packages of the library, less the files listed as belonging elsewhere. A new file is
therefore watched until someone says otherwise.
"""

import ast
from functools import cache
from pathlib import Path

_DML = ("core", "storage", "data", "moments", "resampling", "learners", "inference", "dml")
_FOREST = (*_DML, "analysis", "trees", "forest")
_UNUSED = ("data/_reading/*", "data/_display.py")
_BOOTSTRAP = ("resampling/_schemes.py", "resampling/_intervals.py", "*/_bootstrap.py")
_FOREST_RESULTS = tuple(f"forest/_{name}.py" for name in ("fit", "averages", "held_out", "importance"))

# part of the work -> (packages, files of theirs that cannot change what it writes)
_LIBRARY: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "generate_data": (("data",), _UNUSED),
    "grow_structure": (_FOREST, _UNUSED + _BOOTSTRAP + _FOREST_RESULTS),
    "estimate_honest": (_FOREST, _UNUSED + _BOOTSTRAP + _FOREST_RESULTS),
    "aggregate_forest": (_FOREST, _UNUSED),
    "cross_fit": (_DML, _UNUSED + _BOOTSTRAP),
    "bootstrap_dml": (_DML, _UNUSED),
    "estimate_directly": (("data", "moments", "resampling"), _UNUSED),
    "kernels": (("trees",), ()),
    "forest": (_FOREST, _UNUSED),
    "dml": (_DML, _UNUSED),
    "reading": (("data",), ()),
    "reporting": (("reporting",), ()),
    "all": ((*_FOREST, "reporting"), ()),
}


@cache
def library_sources(root: Path, part: str) -> tuple[Path, ...]:
    """The library files that a part of the work runs. `root` is the folder of the `momentforest` package."""
    packages, unused = _LIBRARY[part]
    files = (file for package in packages for file in (root / package).rglob("*") if file.is_file())
    return tuple(
        sorted(file for file in files if "__pycache__" not in file.parts and not any(map(file.match, unused)))
    )


@cache
def study_sources(root: Path, package: str, module: str) -> tuple[Path, ...]:
    """One module of a study, what it imports from studies/ at any remove, and the CSV files beside these."""
    found: set[Path] = set()
    pending = [root / "studies" / package / f"{module}.py"]
    while pending:
        file = pending.pop()
        if file not in found:
            found.add(file)
            pending += _imported(root, file)
    return tuple(sorted(found | {table for file in found for table in file.parent.glob("*.csv")}))


def _imported(root: Path, file: Path) -> list[Path]:
    """The modules under studies/ that a file imports, other than the frame, which the rules list by stage."""
    names: list[list[str]] = []
    for node in ast.walk(ast.parse(file.read_bytes(), file)):
        if isinstance(node, ast.Import):
            names += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = list(file.relative_to(root.parent).parts[: -node.level]) if node.level else []
            base += node.module.split(".") if node.module else []
            names += [base, *([*base, alias.name] for alias in node.names)]
    inside = [name for name in names if name[:2] == ["momentforest", "studies"] and name[2:3] != ["frame"]]
    stems = [root.joinpath(*name[1:]) for name in inside]
    return [
        path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.exists()
    ]
