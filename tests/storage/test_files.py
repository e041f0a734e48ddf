import signal
import subprocess
import sys
from pathlib import Path

import pytest

import momentforest as mf
from momentforest.core.files import all_or_nothing, write_text


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text() for path in folder.rglob("*")
    }


@pytest.mark.parametrize("n_renames", range(8))
def test_files_change_together_or_not_at_all(tmp_path, monkeypatch, n_renames):
    for name in ("a", "b", "stale", "mine"):
        (tmp_path / name).write_text("old")
    before, replace, calls = contents(tmp_path), Path.replace, iter(range(99))

    def interrupted(source, target):
        try:
            return replace(source, target)
        finally:
            if next(calls) == n_renames:
                raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    try:
        with all_or_nothing(obsolete=[tmp_path / "stale"]):
            for name in ("a", "new/c", "b"):
                write_text(tmp_path / name, "new")
    except KeyboardInterrupt:
        assert n_renames < 7 and contents(tmp_path) == before
    else:
        assert contents(tmp_path) == {"a": "new", "b": "new", "new": False, "new/c": "new", "mine": "old"}


def test_an_error_names_the_path_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    with pytest.raises(OSError) as failure:
        mf.save([1], "file/fit.mf")
    assert failure.value.filename == str(Path("file/fit.mf"))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
@pytest.mark.parametrize("block", ["nullcontext", "all_or_nothing"])
def test_a_terminated_write_leaves_no_partial_file(tmp_path, block):
    (tmp_path / "a").write_text("old")
    code = f"""
import signal
from contextlib import nullcontext
from momentforest.core.files import all_or_nothing, atomic_path
with {block}(), atomic_path("a") as path:
    path.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -signal.SIGTERM
    assert contents(tmp_path) == {"a": "old"}
