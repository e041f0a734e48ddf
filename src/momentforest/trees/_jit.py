"""How kernels are compiled: without the GIL, without allocation, and once per installation and processor."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_CONFIG: Any = numba.config


def target_features() -> str:
    """The instruction sets that numba compiles for, such as "+avx2,-avx512f"; empty if unknown."""
    if _CONFIG.CPU_FEATURES is not None:
        return _CONFIG.CPU_FEATURES
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def _cache_tag() -> str:
    """What machine code depends on, to be put in the names of its files.

    numba watches only the file that defines a kernel, not the kernels that it calls. And it numbers a
    kernel's files without a lock, so two processors that share a folder could each be given the other's code.
    """
    processor = _CONFIG.CPU_NAME or binding.get_host_cpu_name(), target_features(), bool(_CONFIG.ENABLE_AVX)
    digest = hashlib.sha256(repr((binding.get_process_triple(), processor, numba.__version__)).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of some undocumented options that this numba has. They affect only speed."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_TAG = _cache_tag()
# Callers own every array, so reference counting (_nrt), which dominates in small nodes, is off.
_OPTIONS = {"error_model": "numpy", **_if_known(_nrt=False, no_cfunc_wrapper=True)}
_njit: Any = numba.njit
#: A plain integer. numba would compile a function again for each literal or unsigned argument.
as_int = cast(Callable[[Any], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    function.__qualname__ += f"_{_TAG}"
    try:
        return cast(Function, _njit(function, nogil=True, cache=True, **_OPTIONS))
    except RuntimeError:  # no writable place for a cache, neither the package nor the user's home
        return cast(Function, _njit(function, nogil=True, **_OPTIONS))


def step(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, _njit(function, **_if_known(no_cpython_wrapper=True), **_OPTIONS))


def inlined(function: Function) -> Function:
    """A `step` called so often that passing its tuples of arrays would cost more than its work."""
    return cast(Function, _njit(function, **_if_known(no_cpython_wrapper=True, forceinline=True), **_OPTIONS))


def source_inlined(function: Function) -> Function:
    """A `step` whose source is pasted into its caller, so that what it calls is compiled once, not twice."""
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
