"""The paper's disk problem, and running a measurement in a process of its own."""

import multiprocessing
import re
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skfem_bspline import (
    CartesianPML,
    Disk,
    DiskSeries,
    PlaneWave,
    SoundSoft,
    scattering_mesh,
    solve_helmholtz,
)

DISK, PML = Disk((0, 0), 2.0), CartesianPML(3.0, 5.0, strength=13.0, order=4)
PROBLEM = {"pml": PML, "incident": PlaneWave(0.0), "boundaries": {"obstacle": SoundSoft()}}


class Run(NamedTuple):
    degree: int
    size: float
    triangles: int
    seconds: float
    error: float
    gigabytes: float


def peak_gigabytes():
    if sys.platform == "linux":
        # There getrusage would count the peak of the parent process too.
        return (
            int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9
        )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def isolated(function, *arguments):
    """Call a function in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(function, repeats=1):
    """Return the shortest time of some calls, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def in_turns(functions, repeats):
    """Return the shortest time of each call. They take turns, so that all meet the same machine."""
    return np.min([[timed(call)[0] for call in functions] for _ in range(repeats)], axis=0)


def disk_error(evaluate, k):
    """Return the relative L2 error inside the layer, from 26,000 seeded random points."""
    x = np.random.default_rng(0).uniform(-3, 3, (2, 40_000))
    x = x[:, np.hypot(*x) > 2.0001]
    exact = DiskSeries(DISK, k)(x)
    return float(np.linalg.norm(evaluate(x) - exact) / np.linalg.norm(exact))


def warm_up():
    """Load the compiled kernels, which a process does once."""
    with suppress(ImportError):  # the first release, which engine.py may measure, always compiles
        import_module("skfem_bspline.runtime.compiling").compile_from_now_on()
    solve_helmholtz(scattering_mesh([DISK], PML, 1.0), 2.0, degree=5, **PROBLEM)


def run_splines(k, degree, size, smoothness, comm=None):
    warnings.filterwarnings("ignore", "The mesh has only")
    warm_up()
    mesh = scattering_mesh([DISK], PML, size)
    options = {"degree": degree, "smoothness": smoothness, "comm": comm, **PROBLEM}
    seconds, field = timed(lambda: solve_helmholtz(mesh, k, **options), 3 if k < 20 else 1)
    gigabytes = peak_gigabytes()
    return Run(degree, size, mesh.nelements, seconds, disk_error(field, k), gigabytes)
