"""Telling the user: timings, progress, warnings at the caller's line, and the import of pyplot."""

import inspect
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from tqdm import tqdm

logger = logging.getLogger("skfem_bspline")
_PACKAGE = str(Path(__file__).parents[1])


@contextmanager
def timed(phase: str) -> Iterator[None]:
    """Log the duration of a phase at level INFO."""
    start = time.perf_counter()
    yield
    logger.info("%s: %.3f s", phase, time.perf_counter() - start)


def progress_bar(total: float, description: str) -> tqdm:
    """Return a bar that appears after a second, in a terminal or a notebook, but not in a log."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    # None leaves it to tqdm, which asks whether standard error is a terminal.
    hidden = False if hasattr(shell, "kernel") else None
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    return tqdm(
        total=total, desc=description, delay=1, disable=hidden, leave=False, bar_format=layout
    )


def warn(message: str) -> None:
    """Issue a UserWarning from the first caller outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, stacklevel=level)


def pyplot() -> ModuleType:
    """Import matplotlib, which only pictures need."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Pictures need matplotlib: pip install matplotlib, or skfem_bspline's extra 'plot'."
        ) from error
    return pyplot
