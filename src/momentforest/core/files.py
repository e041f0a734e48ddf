"""Writing files so that a reader finds the old contents or the new, never half of either."""

import os
import secrets
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from threading import current_thread, main_thread
from typing import TypeAlias

from momentforest.core.errors import InputError, suggestion

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file; got {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def existing_file(path: PathLike) -> Path:
    """The path of a file to read, or an error that suggests a neighbour with a similar name."""
    path = as_path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it.")
        if path.exists():
            return path
        neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    raise InputError(f"There is no file {path}.{suggestion(path.name, neighbours)}")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block succeeds.

    Missing folders are made, a symbolic link is followed, and a replaced file keeps its permissions.
    Within `all_or_nothing`, the replacement waits for the end of that block.
    """
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write.")
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with _Change(path, path).named():
            yield path
        return
    change, waiting = _Change(path, path.resolve()), _WAITING.get()
    if waiting is not None:
        waiting.append(change)
    with _cleaning_up_first(), change.named():
        try:
            change.target.parent.mkdir(parents=True, exist_ok=True)
            yield change.new
            with change.new.open("rb+") as written:
                os.fsync(written.fileno())
            if change.target.exists():
                change.new.chmod(change.target.stat().st_mode & 0o777)
            if waiting is None:
                change.new.replace(change.target)
        finally:
            if waiting is None:
                _discard([change.new])


@contextmanager
def all_or_nothing(obsolete: Iterable[Path] = ()) -> Iterator[None]:
    """Put all files that the block writes in place and remove the `obsolete` ones, or else change nothing."""
    changes = [_Change(path, path) for path in obsolete]
    with _cleaning_up_first():
        token = _WAITING.set(changes)
        try:
            yield
            _swap(changes)
        finally:
            _WAITING.reset(token)
            _discard(change.new for change in changes)
            for folder in sorted((each for change in changes for each in change.absent), reverse=True):
                with suppress(OSError):  # only an empty one goes
                    folder.rmdir()


class _Change:
    """A file to replace or remove, with hidden neighbours for its new contents and its old."""

    def __init__(self, given: Path, target: Path) -> None:
        self.given, self.target, mark = given, target, secrets.token_hex(6)
        self.new, self.old = (target.with_name(f".{mark}.{age}{target.suffix}") for age in ("partial", "old"))
        self.absent = [folder for folder in target.parents if not os.path.exists(folder)]

    @contextmanager
    def named(self) -> Iterator[None]:
        """Errors name the path as the user gave it."""
        try:
            yield
        except OSError as error:
            ours = map(str, (None, self.new, self.target, *self.target.parents))
            if error.errno is None or str(error.filename) not in ours:
                raise
            raise OSError(error.errno, error.strerror, str(self.given)) from None


#: The changes that wait for the end of `all_or_nothing`.
_WAITING: ContextVar[list[_Change] | None] = ContextVar("waiting", default=None)


def _swap(changes: list[_Change]) -> None:
    """Every old file leaves before a new one comes, so not even a killed process leaves the two mixed."""
    written = [change for change in changes if change.new.exists()]
    try:
        for change in reversed(changes):
            with change.named(), suppress(FileNotFoundError):
                change.target.replace(change.old)
        for change in written:
            with change.named():
                change.new.replace(change.target)
    except BaseException:
        _discard(change.target for change in written if not change.new.exists())
        for change in changes:
            with suppress(OSError):
                change.old.replace(change.target)
        raise
    try:
        _discard(change.old for change in changes)
    finally:  # once more, in case a signal cut that short
        _discard(change.old for change in changes)


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@contextmanager
def _cleaning_up_first() -> Iterator[None]:
    """Let the block unwind before SIGTERM or SIGHUP ends the process, unless the program handles them."""
    received: list[int] = []

    def unwind(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise SystemExit(128 + number)

    ours = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]
    ours = [
        each
        for each in ours
        if current_thread() is main_thread() and signal.getsignal(each) is signal.SIG_DFL
    ]
    try:
        for each in ours:
            signal.signal(each, unwind)
        yield
    finally:
        for each in ours:
            signal.signal(each, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with the same bytes on every platform."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", errors="backslashreplace"))
