import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import momentforest as mf

MAKER = runpy.run_path(str(Path(__file__).with_name("make_format_1.py")))
FILE = MAKER["FILE"]


def test_the_committed_file_gives_the_values_it_gave_when_written():
    assert FILE.read_bytes()[12:16] == (1).to_bytes(4, "little")
    expected, found = json.loads(FILE.with_suffix(".json").read_text()), MAKER["values"](mf.load(FILE))
    assert found.keys() == expected.keys()
    for name, numbers in expected.items():
        assert found[name] == pytest.approx(numbers, rel=1e-9), name


def test_what_it_holds_can_be_worked_on():
    stored = mf.load(FILE, moments=MAKER["mean_gap"])
    assert stored["gmm"].forest.model.fit(stored["data"]).estimates == pytest.approx(
        [stored["data"]["y"].mean()]
    )
    assert np.isfinite(stored["forest"].bootstrap(n_draws=2, n_trees=2).tidy(MAKER["NEW"])["se"]).all()
    assert stored["dml"].bootstrap(n_draws=500).tidy()["se"][0] == pytest.approx(stored["dml"].se[0], rel=0.2)


def test_a_fresh_process_finds_every_class():
    code = "import sys, momentforest as mf; print(type(mf.load(sys.argv[1])['forest']).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code, FILE], text=True).strip() == "ForestFit"
