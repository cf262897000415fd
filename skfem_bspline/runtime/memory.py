"""Refusing work that cannot fit in memory."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_GROUPS = Path("/sys/fs/cgroup")
_GROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
"""The limit, the use, and the file cache within that, for versions 2 and 1 of control groups."""


def _group_bounds(own_use: int) -> Iterator[int]:
    """Yield what is left in each control group around this process, such as a Slurm job's."""
    groups = dict.fromkeys(_GROUP_FILES, "/")
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= {name: group for name in controllers.split(",") if name in groups}
    for controller, (limit, current, cache) in _GROUP_FILES.items():
        own = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (_GROUPS / controller / name for name in (own, *own.parents)):
            used = own_use
            with suppress(OSError, ValueError, KeyError):
                statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                used = int((folder / current).read_text()) - int(statistics[cache])
            with suppress(OSError, ValueError):
                yield int((folder / limit).read_text()) - used


def available_memory(sharers: int = 1) -> float:
    """Return the bytes that this process can still get, if so many on its machine want as much."""
    used = psutil.Process().memory_info()
    available = min([psutil.virtual_memory().available, *_group_bounds(used.rss)]) / sharers
    if sys.platform == "linux":
        address_space = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            available = min(available, address_space - used.vms)
    return float(available)


def require_memory(needed: float, limit: float | None, remedy: str, sharers: int = 1) -> None:
    """Raise MemoryError, with the estimate and the remedy, unless `needed` bytes are to be had."""
    available = available_memory(sharers) if limit is None else limit
    if needed > available:
        bound = (
            ("are available" + " to each rank" * (sharers > 1))
            if limit is None
            else "is the memory_limit"
        )
        raise MemoryError(
            f"This problem needs an estimated {needed / 1e9:,.2f} GB of memory, but "
            f"{available / 1e9:,.2f} GB {bound}. {remedy}"
        )
