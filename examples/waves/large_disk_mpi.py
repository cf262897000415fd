"""
How does one large solve run on several MPI ranks?
==================================================

With the extra ``mpi``: ``mpirun -n 2 python large_disk_mpi.py [k]``.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from skfem_bspline import (
    CartesianPML,
    Disk,
    DiskSeries,
    PlaneWave,
    SoundSoft,
    scattering_mesh,
    solve_helmholtz,
)

comm = MPI.COMM_WORLD
k = float(sys.argv[1]) if sys.argv[1:] else 60.0
disk, pml = Disk((0, 0), 2.0), CartesianPML(3.0, 5.0)
mesh = comm.bcast(scattering_mesh([disk], pml, size=min(11 / k, 0.7)) if comm.rank == 0 else None)

field = solve_helmholtz(
    mesh,
    k,
    pml=pml,
    degree=14,
    incident=PlaneWave(0.0),
    boundaries={"obstacle": SoundSoft()},
    comm=comm,
)

if comm.rank == 0:
    angles = np.linspace(0, np.pi, 721)
    exact = DiskSeries(disk, k).far_field(angles)
    error = np.linalg.norm(field.far_field(angles) - exact) / np.linalg.norm(exact)
    print(f"{mesh.nelements} triangles on {comm.size} ranks; error of the far field: {error:.1e}")
    plt.semilogy(np.degrees(angles), np.abs(exact), label="the series")
    plt.semilogy(np.degrees(angles), np.abs(field.far_field(angles) - exact), label="our error")
    plt.gca().set(title=f"The far field at k = {k:g}", xlabel="angle in degrees", ylabel="modulus")
    plt.legend()
    plt.savefig("large_disk_mpi.png")
