"""Refusing work that cannot fit in memory."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
"""By controller, for versions 2 and 1 of Linux's control groups: the files with the limit and the
use, and the key in memory.stat of the file cache, which counts as used but can be reclaimed."""
_UNLIMITED = 2**62
"""Version 1 gives a group without a limit one of almost 2^63 bytes."""


def _cgroup_free_bytes(process_bytes: int) -> Iterator[int]:
    """Yield the free bytes of each control group around this process, such as a Slurm job's.

    Where a group's use cannot be read, `process_bytes`, the use of this process, stands for it.
    """
    groups = dict.fromkeys(_CGROUP_FILES, "/")
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= {name: group for name in controllers.split(",") if name in groups}
    for controller, (limit, current, cache) in _CGROUP_FILES.items():
        innermost = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (
            _CGROUP_ROOT / controller / name for name in (innermost, *innermost.parents)
        ):
            try:
                allowed = int((folder / limit).read_text())
            except (OSError, ValueError):  # a group without a limit has "max", or no file
                continue
            if allowed >= _UNLIMITED:
                continue
            used = process_bytes
            with suppress(OSError, ValueError, KeyError):
                statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                used = int((folder / current).read_text()) - int(statistics[cache])
            yield allowed - used


def available_memory(sharers: int = 1) -> float:
    """Return the bytes that this process can still get, as one of `sharers` on its machine."""
    process = psutil.Process()
    used = process.memory_info()
    free = min([psutil.virtual_memory().available, *_cgroup_free_bytes(used.rss)])
    available = free / sharers
    if sys.platform == "linux":
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            available = min(available, address_space - used.vms)
    return float(available)


def require_memory(needed: float, limit: float | None, remedy: str, sharers: int = 1) -> None:
    """Raise MemoryError, with the estimate and the remedy, if `needed` bytes exceed the limit.

    A `limit` of None stands for `available_memory(sharers)`.
    """
    available = available_memory(sharers) if limit is None else limit
    if needed > available:
        if limit is not None:
            bound = "is the memory_limit"
        elif sharers > 1:
            bound = "are available to each rank"
        else:
            bound = "are available"
        raise MemoryError(
            f"This problem needs an estimated {needed / 1e9:,.2f} GB of memory, but "
            f"{available / 1e9:,.2f} GB {bound}. {remedy}"
        )
