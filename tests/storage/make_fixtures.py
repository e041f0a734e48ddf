"""Write fixtures in the current format, each beside the answers that it gave when it was written.

    ./run python tests/storage/make_fixtures.py [CASE ...]

Without names, a case of cases.py is written only if it holds a class or field that no fixture has. Fixtures
stand for the files that users hold, so an existing one is never replaced. Commit 2af88d1 wrote format 1.
"""

import gzip
import json
import sys
import tempfile
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from storage import cases, fixtures
from storage.questions import plain, questions_for

import momentforest as mf


def record(results, data):
    """Each question's answer. Those that the result refuses are left out."""
    answers = {}
    for name, question in questions_for(results, data).items():
        try:
            answers[name] = plain(question.ask())
        except mf.InputError as refusal:
            print(f"  {name} is refused: {refusal}")
    return answers


def write(name, data, only_if_new):
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "draft.mf")
        mf.save(cases.CASES[name](data), draft)
        path = fixtures.FOLDER / f"format-{fixtures.format_of(draft)}" / f"{name}.mf"
        covered = set().union(*map(fixtures.contents, fixtures.files()))
        if path.exists() or (only_if_new and fixtures.contents(draft) <= covered):
            return
        print(f"Writing {path}")
        answers = json.dumps(record(mf.load(draft, **cases.code_for(name)), data))
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(draft.read_bytes())
        fixtures.answers_path(path).write_bytes(gzip.compress(answers.encode(), mtime=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.DataWarning)
    if not fixtures.DATA.exists():
        mf.save(cases.sample(), fixtures.DATA)
    for name in sys.argv[1:] or cases.CASES:
        write(name, mf.load(fixtures.DATA), only_if_new=not sys.argv[1:])
