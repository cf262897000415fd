"""Refusing work that cannot fit in memory."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Return the bytes that this process can still get, within container and `ulimit` bounds."""
    used = psutil.Process().memory_info()
    bounds = [psutil.virtual_memory().available]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            bounds.append(int(Path(name).read_text()) - used.rss)
    if sys.platform == "linux":
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            bounds.append(address_space - used.vms)
    return float(min(bounds))


def require_memory(needed: float, limit: float | None, remedy: str) -> None:
    """Raise MemoryError, with the estimate and the remedy, unless `needed` bytes are to be had."""
    available = available_memory() if limit is None else limit
    if needed > available:
        bound = "are available" if limit is None else "is the memory_limit"
        raise MemoryError(
            f"This problem needs an estimated {needed / 1e9:,.2f} GB of memory, but "
            f"{available / 1e9:,.2f} GB {bound}. {remedy}"
        )
