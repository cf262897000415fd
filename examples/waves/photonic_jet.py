"""A glass cylinder, five wavelengths across, focuses light into a narrow jet behind it."""

import numpy as np

from skfem_bspline import (
    CartesianPML,
    Disk,
    DiskSeries,
    Material,
    PlaneWave,
    scattering_mesh,
    solve_helmholtz,
)

k = 2 * np.pi  # lengths are in wavelengths
cylinder, glass = Disk((0, 0), 2.5, name="cylinder"), Material(index=1.5)
pml = CartesianPML.from_tolerance(((-3.2, -3.2), (6.5, 3.2)), k, 1e-5)
mesh = scattering_mesh([], pml, size=0.7, inclusions=[cylinder])
field = solve_helmholtz(mesh, k, pml=pml, incident=PlaneWave(0.0), materials={"cylinder": glass})

axis = np.array([np.linspace(2.5, 6, 351), np.zeros(351)])
intensity = np.abs(field.total(axis)) ** 2
error = np.abs(field(axis) - DiskSeries(cylinder, k, condition=glass)(axis)).max()
print(f"peak intensity {intensity.max():.2f} at x = {axis[0, intensity.argmax()]:.2f}")
print(f"largest error on the axis: {error:.1e}")
field.plot(part="abs").figure.savefig("photonic_jet.png", dpi=130, bbox_inches="tight")
