"""Compiling the inner loops with numba, without keeping a small problem waiting for the compiler.

A function that needs compiled kernels has a NumPy fallback. The fallback runs while the kernels are
not in numba's cache, until a problem is large or the fallbacks have taken as long as compiling
would. A listener finds out that a kernel is not cached: it hears that numba starts to compile, and
stops it with an exception. Importing this module registers that listener.
"""

import threading
import time
from collections.abc import Callable
from functools import cache, update_wrapper
from hashlib import sha256
from pathlib import Path
from typing import Generic, ParamSpec, TypeVar

from numba import config, njit, typeof
from numba.core import event
from numpy import ndarray

from .reporting import logger

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}

compiled = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
"""The decorator for a function that only kernels call. It is cached as a part of them."""
inlined = njit(inline="always", no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
"""`compiled`, for a function so short that counting references to its arrays would be noticed."""

_FALLBACK_SECONDS = 15.0
"""The time that all NumPy fallbacks may take in one process, which is about that of compiling."""


class _NotCompiled(Exception):
    """A kernel would have to be compiled, and its NumPy fallback can do the work."""


class _CompileListener(event.Listener):
    """Hears when numba is about to compile, which it does only if its cache has nothing.

    Attributes
    ----------
    seconds_left
        How much longer the NumPy fallbacks may run.
    thread
        Flags for each thread: `in_kernel` during the loading of a `Kernel`, as opposed to someone
        else's numba code, and `has_fallback` if a NumPy fallback could take that call.
    """

    def __init__(self) -> None:
        self.seconds_left = _FALLBACK_SECONDS
        self.has_warned = False
        self.thread = threading.local()

    def on_start(self, _: event.Event) -> None:
        """Stop the compiler if a fallback can do the work; otherwise warn of the wait, once."""
        if getattr(self.thread, "has_fallback", False):
            raise _NotCompiled
        if getattr(self.thread, "in_kernel", False) and not self.has_warned:
            self.has_warned = True
            logger.warning(
                "skfem_bspline is compiling its solver, once; that can take half a minute."
            )

    def on_end(self, _: event.Event) -> None:
        pass


_listener = _CompileListener()
event.register("numba:compile", _listener)


def compile_from_now_on() -> None:
    """Stop using the NumPy fallbacks in this process: the work ahead is worth compiling for."""
    _listener.seconds_left = 0.0


@cache
def _source_stamp(folder: Path) -> str:
    """Return a hash of the Python files in a folder, of this one, and of `simd.py`."""
    sources = [Path(__file__), Path(__file__).with_name("simd.py"), *sorted(folder.glob("*.py"))]
    return sha256(b"".join(path.read_bytes() for path in sources if path.is_file())).hexdigest()[
        :12
    ]


def _kind(argument: object) -> object:
    """Return what numba's type of an argument depends on. Asking numba would take longer."""
    if isinstance(argument, ndarray):
        return argument.dtype, argument.ndim, argument.flags.num
    return type(argument)


class Kernel(Generic[Arguments, Result]):
    """A function that numba compiles and caches. It takes positional arguments only.

    A cache that cannot be written, or is damaged, only costs time.
    """

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        update_wrapper(self, function)
        # numba watches only the kernel's own file, but a kernel holds code from the files beside
        # it too. The name of the function names its cache, so the stamp goes there.
        function.__qualname__ += "_" + _source_stamp(Path(function.__code__.co_filename).parent)
        self._ready: set[tuple[object, ...]] = set()
        self._uncached = njit(function, **OPTIONS)
        try:
            self._compiled = njit(function, cache=True, **OPTIONS)
        except RuntimeError:  # numba found no folder that it can write to
            self._compiled = self._uncached

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if keywords:
            raise TypeError(f"A kernel takes positional arguments only, not {', '.join(keywords)}.")
        kinds = tuple(map(_kind, arguments))
        if kinds not in self._ready:
            _listener.thread.in_kernel = True
            try:
                self._load(tuple(map(typeof, arguments)))
            finally:
                _listener.thread.in_kernel = False
            self._ready.add(kinds)
        try:
            return self._compiled(*arguments)
        except SystemError as error:
            # A signal's handler ran while numba made the result, and its exception was wrapped.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    def _load(self, types: tuple[object, ...]) -> None:
        """Load or compile the kernel; if that fails, with its cache emptied, then without one."""
        for is_mended in (False, True):
            try:
                if is_mended:
                    self._compiled.recompile()  # this empties its cache
                self._compiled.compile(types)
                return
            except (_NotCompiled, MemoryError):
                raise
            except Exception as error:  # reading and writing the cache can fail in any way
                logger.info("numba's cache failed: %r", error)
        self._compiled = self._uncached
        self._compiled.compile(types)


def with_numpy_fallback(
    fallback: Callable[..., Result],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Return a decorator that runs `fallback` in place of a function with uncached kernels.

    The fallback gets the same arguments. The function may be stopped at any kernel that it calls,
    so it must not change its arguments before the last of them starts.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        if config.DISABLE_JIT:  # as plain Python the kernels could not call LAPACK
            return fallback
        is_uncached = False

        def dispatch(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            nonlocal is_uncached
            if _listener.seconds_left <= 0:
                return function(*arguments, **options)
            if not is_uncached:
                _listener.thread.has_fallback = True
                try:
                    return function(*arguments, **options)
                except _NotCompiled:
                    is_uncached = True
                finally:
                    _listener.thread.has_fallback = False
            start = time.thread_time()
            result = fallback(*arguments, **options)
            _listener.seconds_left -= time.thread_time() - start
            return result

        return update_wrapper(dispatch, function)

    return decorate
