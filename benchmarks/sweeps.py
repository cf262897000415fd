"""A sweep of 20 wavenumbers against 20 separate solves."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from harness import DISK, PML, PROBLEM, timed, warm_up

from skfem_bspline import scattering_mesh, solve_helmholtz, sweep


def forward(field):
    return field.far_field(0.0)


if __name__ == "__main__":
    warm_up()
    mesh, wavenumbers = scattering_mesh([DISK], PML, 0.55), np.linspace(4, 8, 20)
    separate, _ = timed(
        lambda: [forward(solve_helmholtz(mesh, k, **PROBLEM)) for k in wavenumbers], 2
    )
    print(f"{mesh.nelements} triangles, 20 separate solves: {separate:.1f} s")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, executor in (("serial sweep", None), ("two processes", pool)):
            seconds, _ = timed(
                lambda e=executor: sweep(mesh, wavenumbers, forward, e, **PROBLEM), 2
            )
            print(f"{name}: {seconds:.1f} s, {separate / seconds:.2f} times faster")
