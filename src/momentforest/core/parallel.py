"""Running independent pieces of work on threads, in order, with a progress bar on a terminal."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from itertools import islice
from numbers import Integral
from typing import TypeVar

from momentforest.core.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

QUIET_SECONDS = 1.0  # work that ends sooner shows no bar
_bar = threading.Lock()  # held by the outermost labelled loop
_thread = threading.local()


def n_workers(n_jobs: int | None) -> int:
    """The number of threads: `n_jobs` if positive, all usable cores for -1, all but one for -2, and so on."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a positive whole number, or -1 for all cores; got {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, cores + 1 + int(n_jobs))


def map_threads(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    n_jobs: int | None,
    label: str | None = None,
    bounded: bool = True,
) -> Iterator[Result]:
    """Yield `function(item)` in the items' order, holding at most two results per thread if `bounded`.

    The bound makes threads wait for a slow item, so a caller that keeps every result may lift it.
    A call from inside another's worker runs on that worker alone. With a `label`, long work shows a
    bar on a terminal. Ctrl-C drops the items not yet started, so keep each item short.
    """
    listed = list(items)
    workers = min(n_workers(n_jobs), len(listed))
    nested = getattr(_thread, "is_worker", False)
    if workers < 2 or nested:
        results = (function(item) for item in listed)
    else:
        results = _pooled(function, listed, workers, 2 * workers if bounded else len(listed))
    if label is None or nested or len(listed) < 2 or not (sys.stderr and sys.stderr.isatty()):
        return results
    return _with_bar(results, len(listed), label)


def _pooled(
    function: Callable[[Item], Result], items: list[Item], workers: int, ahead: int
) -> Generator[Result, None, None]:
    waiting, all_started = iter(items), threading.Event()

    def enter() -> None:
        _thread.is_worker = True
        all_started.wait()  # a busy first thread would take the core on which the others are being started

    pool = ThreadPoolExecutor(workers, initializer=enter)
    try:
        running: deque[Future[Result]] = deque(pool.submit(function, item) for item in islice(waiting, ahead))
        all_started.set()
        while running:
            # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
            while not wait([running[0]], timeout=0.2).done:
                pass
            yield running.popleft().result()
            running.extend(pool.submit(function, item) for item in islice(waiting, 1))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        all_started.set()


def _with_bar(results: Generator[Result, None, None], total: int, label: str) -> Iterator[Result]:
    if not _bar.acquire(blocking=False):
        yield from results
        return
    started, progress = time.monotonic(), None
    try:
        with closing(results):
            for done, result in enumerate(results, start=1):
                if progress is None and done < total and time.monotonic() - started >= QUIET_SECONDS:
                    from rich.console import Console
                    from rich.markup import escape
                    from rich.progress import Progress

                    progress = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                    task = progress.add_task(escape(label), total=total, completed=done)
                    progress.start()
                if progress is not None:
                    progress.update(task, completed=done)
                    if done == total:  # the caller may never ask for the item after the last
                        progress.stop()
                yield result
    finally:
        if progress is not None:
            progress.stop()
        _bar.release()
