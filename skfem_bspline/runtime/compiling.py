"""Compiling the inner loops, without keeping a small problem waiting for the compiler.

Each kernel has a twin in NumPy. A twin stands in for a kernel that is not in numba's cache, until
a problem is large or the twins have taken as long as compiling would.
"""

import threading
import time
from collections.abc import Callable
from functools import update_wrapper
from typing import Generic, ParamSpec, TypeVar

from numba import njit
from numba.core import event

from .reporting import logger

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}

compiled = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
"""For a function that only kernels call. It is cached as a part of them."""

_PATIENCE = 15.0
"""The seconds that the twins may take in one process, which is about what compiling takes."""


class _NotCompiled(Exception):
    """A kernel would have to be compiled, and its twin can do the work."""


class _Compiler(event.Listener):
    """Hears when numba is about to compile, which it does only if its cache has nothing."""

    def __init__(self) -> None:
        self.patience, self.has_spoken, self.thread = _PATIENCE, False, threading.local()

    def on_start(self, _: event.Event) -> None:
        if getattr(self.thread, "has_twin", False):
            raise _NotCompiled
        if getattr(self.thread, "is_ours", False) and not self.has_spoken:
            self.has_spoken = True
            logger.warning(
                "skfem_bspline is compiling its solver, once; that can take half a minute."
            )

    def on_end(self, _: event.Event) -> None:
        pass


_compiler = _Compiler()
event.register("numba:compile", _compiler)


def compile_from_now_on() -> None:
    """Say that the work ahead is worth the wait."""
    _compiler.patience = 0.0


class Kernel(Generic[Arguments, Result]):
    """A compiled function. A cache that cannot be written, or is damaged, only costs time."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        update_wrapper(self, function)
        self._uncached = njit(function, **OPTIONS)
        try:
            self._compiled = njit(function, cache=True, **OPTIONS)
        except RuntimeError:
            self._compiled = self._uncached

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Result:
        _compiler.thread.is_ours = True
        try:
            return self._call_and_mend(arguments)
        finally:
            _compiler.thread.is_ours = False

    def _call_and_mend(self, arguments: tuple[object, ...]) -> Result:
        for is_mended in (False, True):
            try:
                if is_mended:
                    self._compiled.recompile()  # this empties its cache
                return self._compiled(*arguments)
            except (_NotCompiled, MemoryError):
                raise
            except Exception as error:
                # Reading and writing the cache can fail in any way, and come before any work.
                logger.info("numba's cache failed: %r", error)
        self._compiled = self._uncached
        return self._compiled(*arguments)


def with_twin(
    twin: Callable[..., Result],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Return a decorator for a function that needs kernels, which lets a twin stand in for it."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        is_missing = False

        def either(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            nonlocal is_missing
            if _compiler.patience <= 0:
                return function(*arguments, **options)
            if not is_missing:
                _compiler.thread.has_twin = True
                try:
                    return function(*arguments, **options)
                except _NotCompiled:
                    is_missing = True
                finally:
                    _compiler.thread.has_twin = False
            start = time.thread_time()
            result = twin(*arguments, **options)
            _compiler.patience -= time.thread_time() - start
            return result

        return update_wrapper(either, function)

    return decorate
