"""A new model and a new analysis need a file and an entry each, and no other change."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
from command_line import Page, trial

import momentforest

MODEL = """
from dataclasses import dataclass
from momentforest.moments import Treatment

@dataclass(frozen=True, repr=False)
class Scaled(Treatment):
    per: str = ""

    @property
    def columns(self):
        return (*super().columns, self.per)

    def _bind(self, data, *arguments, **named):
        return super()._bind(data.assign(y=data["y"] / data[self.per]), *arguments, **named)
"""
TOPIC = """
import pandas as pd
from momentforest.reporting.section import Section

def compute(subject, earlier):
    gain = subject.fit.estimates[0] - subject.settings.get("price", 0)
    return {"table": pd.DataFrame({"gain": [gain]}), "saved": {"gain": float(gain)}}

def say(part, findings, term):
    yield "It pays." if part["table"]["gain"][0] > 0 else "It does not pay."

def show(part, findings):
    yield Section("gain", "Net of its price", table=part["table"])
"""
ENTRIES = """
PER = Setting("per", "column", "read", FIT, "Divide by this.", role="divisor")
MODELS["scaled"] = Estimator("moments._scaled:Scaled", (PER,))
TOPICS += (Topic("gain", "pooled", (Setting("price", "number", "summarize", FIT, "Of treating."),)),)
"""


def test_one_file_and_one_entry_reach_python_the_command_line_and_the_report(tmp_path):
    package = shutil.copytree(Path(momentforest.__file__).parent, tmp_path / "momentforest")
    (package / "moments/_scaled.py").write_text(MODEL)
    (package / "reporting/topics/gain.py").write_text(TOPIC)
    with (package / "_catalog.py").open("a") as catalog:
        catalog.write(ENTRIES)
    data = trial()
    data.to_csv(tmp_path / "d.csv")
    code = "import momentforest as mf, momentforest.cli as cli; assert mf.Scaled; cli.main()"
    options = "fit d.csv --model scaled --outcome y --treatment w --per age --price 9 --out out"
    subprocess.run([sys.executable, "-c", code, *options.split()], cwd=tmp_path, check=True)

    expected = (data["y"] / data["age"]).groupby(data["w"]).mean().diff()[1] - 9
    assert abs(pd.read_csv(tmp_path / "out/tables/gain.csv")["gain"][0] - expected) < 1e-12
    assert abs(momentforest.load(tmp_path / "out/result.mf")["gain"] - expected) < 1e-12
    page = Page(tmp_path / "out/report.html")
    assert "Net of its price" in page.text["h2"] and "divisor" in page.text["td"]
    assert page.text["p"][0].endswith("It does not pay.")
