"""Compiled kernels are kept apart by processor, and need none of numba's undocumented options."""

import os
import subprocess
import sys

# numba caches only functions that are defined in a file.
SCRIPT = """
{before}
from momentforest.trees._jit import inlined, kernel, step

half = inlined(lambda x: x / 2)
square = step(lambda x: x * x)

@kernel
def both(x):
    return half(square(x))

print(both(3.0), sum(both.stats.cache_hits.values()))
"""


def run(folder, before="", **variables):
    """The kernel's value, and whether it came from the cache."""
    script = folder / "script.py"
    if not script.exists():
        script.write_text(SCRIPT.format(before=before))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    value, hits = subprocess.check_output([sys.executable, script], env=environment).split()
    return float(value), bool(int(hits))


def test_two_processors_that_share_a_folder_share_no_file(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic"}
    assert run(tmp_path, **generic) == (4.5, False)
    first = {path: path.read_bytes() for path in tmp_path.rglob("*.nb[ic]")}
    assert run(tmp_path, **generic, NUMBA_ENABLE_AVX="0", NUMBA_CPU_FEATURES="-avx") == (4.5, False)
    # numba alone would keep both in one index, which two nodes can write at the same moment.
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
    assert all(path.read_bytes() == content for path, content in first.items())
    assert run(tmp_path, **generic) == (4.5, True)


def test_kernels_compile_under_a_numba_without_the_undocumented_options(tmp_path):
    before = """
from numba.core.cpu import CPUTargetOptions
for base in CPUTargetOptions.__mro__:
    for name in {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"} & set(vars(base)):
        delattr(base, name)
"""
    assert run(tmp_path, before) == (4.5, False)
