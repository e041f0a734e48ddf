"""How kernels are compiled: without the GIL, without allocation, and once per installation."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's cache watches only the file that defines a kernel, not the kernels that it calls.
_REVISION = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
# Callers own every array, so reference counting (_nrt), which dominates in small nodes, is off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_njit: Any = numba.njit
#: A plain integer. numba would compile a function again for each literal or unsigned argument.
as_int = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    function.__qualname__ += f"_{_REVISION:08x}"
    try:
        return cast(Function, _njit(function, nogil=True, cache=True, **_OPTIONS))
    except RuntimeError:  # no writable place for a cache, neither the package nor the user's home
        return cast(Function, _njit(function, nogil=True, **_OPTIONS))


def step(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, _njit(function, no_cpython_wrapper=True, **_OPTIONS))


def inlined(function: Function) -> Function:
    """A `step` called so often that passing its tuples of arrays would cost more than its work."""
    return cast(Function, _njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS))


def passage(function: Function) -> Function:
    """A `step` pasted into its caller. Compiled alone, it would compile all that it calls once more."""
    return cast(Function, _njit(function, inline="always", **_OPTIONS))


class _Announcer(event.Listener):
    """Explains the pause when our first kernel is compiled rather than read from the cache."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.announced = True
            print("momentforest: compiling the tree kernels, once per installation ...", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
