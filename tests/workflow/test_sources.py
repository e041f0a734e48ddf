"""Finding a job's code from its imports, in a small package written for the purpose."""

import os

import pytest

from momentforest.studies.sources import fingerprint, forget, sources

FILES = {
    "__init__.py": """
from importlib import import_module
if TYPE_CHECKING:
    from pack.forest import Forest as Forest
    from pack.dml import DML as DML
def __getattr__(name):
    return import_module(HOME[name])
""",
    "forest/__init__.py": "from pack.forest._forest import Forest\nfrom ._other import Other",
    "forest/_forest.py": """
from pack.forest import _registered
class Forest:
    def fit(self):
        from ..trees import grow
        return grow.tree()
    def plot(self):
        from pack.reporting.plots import draw
        return draw()
""",
    "forest/_registered.py": "",
    "forest/_other.py": "class Other: ...",
    "trees/__init__.py": "",
    "trees/grow.py": "def tree(): ...",
    "dml/__init__.py": "def __getattr__(name): ...",
    "dml/_lazy.py": "",
    "catalog.py": "from importlib import import_module\ndef find(name):\n    return import_module(name)",
    "reporting/__init__.py": "",
    "reporting/plots.py": "def draw(): ...",
    "reporting/templates/page.html": "",
    "studies/a/__init__.py": "",
    "studies/a/published.csv": "",
    "studies/a/design.py": """
import importlib
import pack as mf
from pack.catalog import find
from pack.reporting import plots
MODELS = {"forest": mf.Forest}
def data(): ...
def grow():
    return _helper()
def _helper():
    return MODELS["forest"]
def cross_fit():
    return mf.DML()
def by_name():
    return importlib.import_module("pack.trees.grow")
def by_any_name(name):
    return getattr(mf, name)
def looked_up(name):
    return find(name)
def figure():
    return plots.draw()
""",
}
FOREST = {"__init__.py", "forest/__init__.py", "forest/_forest.py", "forest/_registered.py", "trees/grow.py"}
DML = {"__init__.py", "dml/__init__.py", "dml/_lazy.py"}


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        ("data", set()),
        ("grow", FOREST),
        ("cross_fit", DML),
        ("by_name", {"trees/grow.py"}),
        ("by_any_name", FOREST | DML),
        ("looked_up", {name for name in FILES if not name.startswith("studies")}),
        ("figure", {"reporting/plots.py", "reporting/templates/page.html"}),
    ],
)
def test_a_function_depends_on_what_it_can_reach_and_nothing_else(tmp_path, function, expected):
    package = tmp_path / "pack"
    for name, text in (FILES | {"studies/__init__.py": ""}).items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)
    found = {
        path.relative_to(package).as_posix() for path in sources(package, f"studies.a.design.{function}")
    }
    assert found == expected | {"studies/a/design.py", "studies/a/published.csv"}


def test_a_fingerprint_follows_content_and_not_dates(tmp_path):
    def current():
        forget()
        return fingerprint([tmp_path])

    file = tmp_path / "deep" / "data.csv"
    file.parent.mkdir()
    file.write_text("1")
    os.utime(file, (0, 0))
    before = current()
    file.touch()
    assert current() == before
    file.write_text("2")
    os.utime(file, (0, 0))
    assert current() != before
