"""
How does a sweep run on Dask workers?
=====================================

This is a dielectric cylinder's cross section against frequency. It needs the extra ``dask``. For a
cluster, pass the address of its scheduler: python cross_section_sweep.py tcp://HOST:8786
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client

from skfem_bspline import (
    CartesianPML,
    Disk,
    DiskSeries,
    Material,
    PlaneWave,
    scattering_mesh,
    sweep,
)

if __name__ == "__main__":
    cylinder, glass = Disk((0, 0), 1.0, name="cylinder"), Material(index=2.0)
    pml = CartesianPML(1.6, 3.2, strength=12.0, order=2)
    mesh = scattering_mesh([], pml, size=0.6, inclusions=[cylinder])
    wavenumbers = np.linspace(1.0, 4.0, 31)

    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(sys.argv[1]) if sys.argv[1:] else Client(n_workers=2, **local) as client:
        scattering = sweep(
            mesh,
            wavenumbers,
            lambda field: field.cross_sections().scattering,
            executor=client,
            pml=pml,
            degree=7,
            incident=PlaneWave(0.0),
            materials={"cylinder": glass},
        )

    def from_series(k):
        angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        pattern = DiskSeries(cylinder, k, condition=glass).far_field(angles)
        return 2 * np.pi * np.mean(np.abs(pattern) ** 2)

    error = max(abs(value / from_series(k) - 1) for k, value in zip(wavenumbers, scattering))
    print(f"largest relative error of the cross section: {error:.1e}")
    dense = np.linspace(1.0, 4.0, 400)
    plt.plot(dense, [from_series(k) for k in dense], color="0.6", label="series")
    plt.plot(wavenumbers, scattering, ".", label="splines")
    plt.gca().set(title="A cylinder of index 2", xlabel="k", ylabel="scattering cross section")
    plt.legend()
    plt.savefig("cross_section_sweep.png")
