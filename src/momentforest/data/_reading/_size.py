"""The largest table that is read, so that a larger one is refused at once instead of filling the memory."""

import os
from contextlib import suppress
from pathlib import Path

from momentforest.core.errors import InputError

#: The share of the machine's memory that a file may fill once unpacked. Parsing text needs several copies.
SHARE = 1 / 5
_ASSUMED_MEMORY = 16 * 2**30  # where the system does not say


def size_limit() -> int:
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = _ASSUMED_MEMORY
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's own limit
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path("/sys/fs/cgroup", name).read_text()))
    return int(SHARE * memory)


def check_size(n_bytes: float) -> None:
    if n_bytes > (limit := size_limit()):
        raise InputError(
            f"The table takes at least {n_bytes / 1e9:.3g} GB once unpacked, and the limit is "
            f"{limit / 1e9:.3g} GB, a fifth of this machine's memory. Save only the rows and columns needed."
        )
