import io
import os
import signal
import threading

import pytest

import momentforest as mf
from momentforest.core import parallel as _parallel
from momentforest.core.parallel import map_threads, n_workers


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_results_come_in_order_with_bounded_look_ahead(n_jobs):
    started = []
    for position, result in enumerate(map_threads(lambda i: started.append(i) or i * i, range(50), n_jobs)):
        assert result == position**2
        assert len(started) <= position + 2 * n_jobs
    assert len(started) == 50


def test_without_the_bound_a_slow_item_holds_up_no_other():
    last_started = threading.Event()

    def work(item):
        if item == 19:
            last_started.set()
        return last_started.wait(30) if item == 0 else item

    assert list(map_threads(work, range(20), 2, bounded=False)) == [True, *range(1, 20)]


def test_all_cores_means_those_this_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 5, 7}, raising=False)
    assert [n_workers(n) for n in (-1, -2, -9, 8, None)] == [3, 2, 1, 8, 1]
    for bad in (0, 1.5, True, "2"):
        with pytest.raises(mf.InputError, match="n_jobs"):
            n_workers(bad)


def test_a_nested_loop_stays_on_its_worker():
    def outer(_):
        return set(map_threads(lambda _: threading.get_ident(), range(5), 4)) == {threading.get_ident()}

    assert all(map_threads(outer, range(4), 2))


def test_ctrl_c_returns_while_workers_are_busy_and_drops_the_rest():
    release, started, finished = threading.Event(), [], []

    def work(item):
        started.append(item)
        if item == 1:
            signal.raise_signal(signal.SIGINT)
        release.wait(30)
        finished.append(item)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(map_threads(work, range(100), 2))
        assert not finished and len(started) == 2
    finally:
        release.set()
        signal.signal(signal.SIGINT, previous)


def test_no_thread_is_left_waiting_when_another_cannot_start(monkeypatch):
    start, started = threading.Thread.start, []

    def start_only_one(thread):
        if started:
            raise RuntimeError("can't start new thread")
        thread.daemon = True
        started.append(thread)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_only_one)
    with pytest.raises(RuntimeError, match="start new thread"):
        list(map_threads(abs, range(9), 2))
    started[0].join(30)
    assert not started[0].is_alive()


@pytest.mark.parametrize(
    ("stream", "quiet", "shown"), [(Terminal, 0, True), (Terminal, 1e9, False), (io.StringIO, 0, False)]
)
def test_only_the_outer_bar_shows_and_only_for_long_work_on_a_terminal(monkeypatch, stream, quiet, shown):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen := stream())
    monkeypatch.setattr(_parallel, "QUIET_SECONDS", quiet)
    sums = map_threads(lambda _: sum(map_threads(abs, range(3), 1, "inner")), range(3), 1, "[b]outer")
    assert list(sums) == [3, 3, 3]
    assert ("[b]outer" in screen.getvalue()) == shown
    assert "inner" not in screen.getvalue()
