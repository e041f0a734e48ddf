"""Running the command line inside a test, and the simulated trial that several tests share."""

from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from momentforest.cli._app import app

_EXACT = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}  # the default since
SMALL_FOREST = {"n_trees": 20, "n_draws": 4, "draw_trees": 4}


def trial(n=400, seed=0):
    """Simulated: the effect of w on y is 3 in the north and 1 elsewhere."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "w": rng.integers(2, size=n),
            "age": rng.integers(20, 60, n),
            "region": rng.choice(["north", "south", "west"], n),
            "x": rng.normal(size=n).round(3),
        }
    )
    effect = 1 + 2 * (data["region"] == "north")
    y = effect * data["w"] + 0.5 * data["x"] + 0.5 * rng.normal(size=n)
    return data.assign(y=np.round(1024 * y) / 1024)  # exact even beside 1e9


class Run(NamedTuple):
    status: int
    stdout: str
    stderr: str
    out: Path

    def table(self, name="estimates.csv"):
        assert self.status == 0, self.stderr
        return pd.read_csv(self.out / name if self.out.is_dir() else self.out, **_EXACT)


def command(*words, out, **options):
    """Run `momentforest WORDS --out OUT`, with an option for each keyword."""
    words = [*map(str, words), f"--out={out}"] + (["--n-jobs=1"] if words[0] != "predict" else [])
    for name, value in options.items():
        option = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{option}" if value else f"--no-{option}")
        else:
            words.append(f"--{option}={','.join(value) if isinstance(value, list) else value}")
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert "unexpectedly" not in result.stderr, result.stderr
    return Run(result.exit_code, result.stdout, result.stderr, Path(out))


class Page(HTMLParser):
    """A report's tags, links, and texts by the tag before them."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.text.setdefault(self.tags[-1], []).append(data)

    @property
    def facts(self):
        return dict(zip(self.text["dt"], self.text["dd"], strict=True))


def skip_pages(monkeypatch):
    """Drawing takes longer than fitting, and most tests read only the tables."""
    monkeypatch.setattr("momentforest.reporting.report.render_report", lambda *arguments: ("", []))
