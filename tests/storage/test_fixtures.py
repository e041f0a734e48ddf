"""Files that earlier versions wrote open whole, and give the numbers that they gave then."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from storage import cases, fixtures
from storage.questions import plain, questions_for

import momentforest as mf

pytestmark = pytest.mark.filterwarnings("ignore::momentforest.DataWarning")
each_file = pytest.mark.parametrize(
    "path", fixtures.files(), ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def answers(path, stored):
    """For one class of questions: each one's name, its answer now, and its answer when `path` was written."""
    questions = questions_for(mf.load(path, **cases.code_for(path.stem)), mf.load(fixtures.DATA))
    for name, recorded in fixtures.recorded_answers(path).items():
        if questions[name].stored == stored:
            yield name, plain(questions[name].ask()), recorded


def assert_same(found, recorded, where):
    if isinstance(recorded, dict):
        assert list(found) == list(recorded), where
        for name in recorded:
            assert_same(found[name], recorded[name], f"{where}[{name}]")
    elif isinstance(recorded, list):
        assert len(found) == len(recorded), where
        for position, pair in enumerate(zip(found, recorded, strict=True)):
            assert_same(*pair, f"{where}[{position}]")
    elif isinstance(recorded, float):
        both_missing = pd.isna(found) and pd.isna(recorded)  # in pandas 2, a gap in text is None
        assert (
            found == recorded or both_missing or abs(found - recorded) <= 1e-9 * max(abs(recorded), 0.01)
        ), f"{where} is {found}, and was {recorded}"
    else:
        assert found == recorded, where


def assert_close(found, recorded, where):
    """The same table, finite where it was, and within the sampling error of two fits to the same rows."""
    assert list(found) == list(recorded), where
    assert {len(column) for column in found.values()} == {len(recorded["index"])}, where
    assert found.get("term") == recorded.get("term"), where
    numbers = [name for name, column in recorded.items() if all(isinstance(cell, float) for cell in column)]
    now, then = ({name: np.array(table[name]) for name in numbers} for table in (found, recorded))
    for name in numbers:
        assert np.isfinite(now[name][np.isfinite(then[name])]).all(), f"{where}[{name}]"
    if "se" in numbers and "estimate" in numbers:
        gap = np.abs(now["estimate"] - then["estimate"])
        assert not (gap > 4 * np.hypot(now["se"], then["se"]) + 1e-9).any(), where
        assert 1 / 3 < (np.nanmean(now["se"]) + 1e-9) / (np.nanmean(then["se"]) + 1e-9) < 3, where
    elif where.endswith(("estimate", "merge")):
        # Predictions carry no errors: they must stay nearer to the recorded ones than those are to zero.
        for name in numbers:
            assert np.abs(now[name] - then[name]).mean() <= 0.5 * np.abs(then[name]).mean() + 0.1, where


@each_file
def test_what_is_stored_gives_the_same_numbers(path):
    for name, found, recorded in answers(path, stored=True):
        assert_same(found, recorded, name)


@each_file
def test_what_fits_anew_still_works(path):
    for name, found, recorded in answers(path, stored=False):
        if isinstance(recorded, str):
            assert found.splitlines()[0].split(":")[0] == recorded.splitlines()[0].split(":")[0], name
        else:
            assert_close(found, recorded, name)


@each_file
def test_saving_again_loses_nothing(path, tmp_path):
    again = tmp_path / path.name
    mf.save(mf.load(path), again)
    fixtures.answers_path(again).write_bytes(fixtures.answers_path(path).read_bytes())
    for name, found, recorded in answers(again, stored=True):
        assert_same(found, recorded, name)


@pytest.mark.parametrize("path", [path for path in fixtures.files() if path.stem == "values"], ids=str)
def test_plain_values_and_tables_come_back(path):
    for name, found in mf.load(path).items():
        expected = cases.values()[name]
        assert repr(found) == repr(expected)
        assert repr(getattr(found, "dtypes", None)) == repr(getattr(expected, "dtypes", None))


def test_the_fixtures_are_of_the_format_that_their_folder_names():
    assert {path.parent.name == f"format-{fixtures.format_of(path)}" for path in fixtures.files()} == {True}


def test_every_kind_opens_in_a_process_that_has_imported_nothing():
    """Otherwise a class may be found only because something else imported it."""
    remaining = {path: fixtures.contents(path) for path in fixtures.files()}
    chosen, missing = [], set().union(*remaining.values())
    while missing:
        chosen.append(max(remaining, key=lambda path: len(remaining[path] & missing)))
        missing -= remaining[chosen[-1]]
    code = """
import sys
for path in sys.argv[1:]:
    for name in [name for name in sys.modules if name.startswith("momentforest")]:
        del sys.modules[name]
    __import__("momentforest").load(path)
"""
    done = subprocess.run([sys.executable, "-c", code, *chosen], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
