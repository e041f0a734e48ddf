"""Keeping compiled libraries on one thread, since their sums otherwise depend on the number of cores."""

import sys
import threading
from contextlib import AbstractContextManager, ContextDecorator
from functools import lru_cache
from typing import Any

import numpy  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from threadpoolctl import ThreadpoolController


def _thread_pools() -> ThreadpoolController:
    """The loaded BLAS and OpenMP libraries. Finding them is slow, so it is redone only after an import."""
    return _find_pools(len(sys.modules))


@lru_cache(maxsize=1)
def _find_pools(n_modules: int) -> ThreadpoolController:
    return ThreadpoolController()


class _OneBlasThread(ContextDecorator):
    """The limit is global, so the first caller to enter sets it and the last to leave lifts it.

    A later caller extends it to any library loaded since, such as scipy's own BLAS.
    """

    def __init__(self) -> None:
        self._lock, self._depth = threading.Lock(), 0
        self._limited: ThreadpoolController | None = None
        self._limits: list[Any] = []

    def __enter__(self) -> None:
        with self._lock:
            if (pools := _thread_pools()) is not self._limited:
                self._limits.append(pools.select(user_api="blas").limit(limits=1))
                self._limited = pools
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self._limited = None
                while self._limits:
                    self._limits.pop().restore_original_limits()


one_blas_thread = _OneBlasThread()


def one_openmp_thread() -> AbstractContextManager[Any]:
    """OpenMP's limit belongs to the calling thread, so each worker sets its own."""
    return _thread_pools().select(user_api="openmp").limit(limits=1)
