"""Sharing the cores between our threads and those of BLAS."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller sees it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_lock = threading.Lock()
_holders = 0
"""How many `serial_blas` blocks are open, in all threads."""
_first_limits: list[AbstractContextManager] = []
"""A context whose exit restores the limits that held before the first of those blocks."""
_idle = threading.local()
"""`threads` is the count that held before the `idle_blas` block that this thread is in, or 0."""

_LEAST_THREADED_ORDER = 1500
"""A smaller dense matrix gains less from BLAS's threads than their spinning costs afterwards."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _allowed_threads() -> int:
    """Return the usable cores, at most OMP_NUM_THREADS, for a BLAS that threadpoolctl cannot see.

    Apple's Accelerate is one.
    """
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    wanted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(wanted), cores) if wanted.isdigit() and int(wanted) else cores


def thread_count() -> int:
    """Return how many threads to run: as many as BLAS may, so that its settings govern both.

    While any `serial_blas` block is open that is 1, so pools do not nest. Directly within
    `idle_blas` it stays what it was before.
    """
    if threads := getattr(_idle, "threads", 0):
        return threads
    if _holders:
        return 1
    return min((library["num_threads"] for library in _blas().info()), default=_allowed_threads())


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread.

    The limit of MKL or OpenMP belongs to a thread, so each block sets and restores it. That of
    OpenBLAS may belong to the process, where blocks that overlap restore each other's limit of 1.
    So the last to leave also restores what the first one found.
    """
    global _holders
    with _lock:
        if not _holders:
            _first_limits.append(_blas().limit(limits=None))
        limit = ExitStack()
        limit.enter_context(_blas().limit(limits=1))
        _holders += 1
    outer, _idle.threads = getattr(_idle, "threads", 0), 0
    try:
        yield
    finally:
        _idle.threads = outer
        with _lock:
            limit.close()
            _holders -= 1
            if not _holders:
                with _first_limits.pop():  # threadpoolctl wants it entered and left by one thread
                    pass
            elif any(library["num_threads"] > 1 for library in _blas().info()):
                # Others are still inside. A passing thread sets a limit of the process again,
                # and leaves those of single threads alone.
                passing = threading.Thread(target=lambda: _blas().limit(limits=1))
                passing.start()
                passing.join()


@contextmanager
def idle_blas() -> Iterator[None]:
    """Hold BLAS to one thread, and leave the cores to `parallel_map`.

    BLAS's threads spin for about 0.1 s after each product that they share. In a short solve they
    would never stop, and take half of the cores from our own.
    """
    threads = thread_count()
    with serial_blas():
        _idle.threads = threads
        yield


def blas_threads_for(order: int) -> AbstractContextManager:
    """Return the context in which to factor a dense matrix: on all threads only if it is large."""
    if order < _LEAST_THREADED_ORDER:
        return serial_blas()
    threads = getattr(_idle, "threads", 0)
    return _blas().limit(limits=threads) if threads else nullcontext()


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    cancel: Callable[[], object] = lambda: None,
) -> list[Result]:
    """Return [function(item) for item in items], computed on `thread_count()` threads.

    While several threads run, BLAS is held to one in each. An error or Ctrl-C drops the work that
    has not begun, and `cancel` is called before waiting for the work that has.
    """
    items = list(items)
    if len(items) < 2 or thread_count() == 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(thread_count(), initializer=lambda: _blas().limit(limits=1))
    with serial_blas():
        try:
            return list(pool.map(function, items))
        except BaseException:
            cancel()
            raise
        finally:
            pool.shutdown(cancel_futures=True)
