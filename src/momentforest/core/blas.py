"""Keeping numpy's linear algebra on one thread, since its sums otherwise depend on the number of cores."""

import threading
from contextlib import ContextDecorator
from typing import Any

import numpy  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController


class _OneBlasThread(ContextDecorator):
    """The limit is global, so the first caller to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._pools: ThreadpoolController | None = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._depth == 0:
                self._pools = self._pools or ThreadpoolController().select(user_api="blas")
                self._limit = self._pools.limit(limits=1)
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
