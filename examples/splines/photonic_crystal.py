"""
Where is the band gap of a photonic crystal?
============================================

Rods of permittivity 12 stand on a square lattice, with E along them. Each wave vector q gives Bloch
factors on the sides of the cell, and -laplace E = omega^2 eps E.
"""

import matplotlib.pyplot as plt
import numpy as np
from skfem.models import laplace, mass

import skfem_bspline as sb

cell, rod = sb.Rectangle((-0.5, -0.5), (0.5, 0.5)), sb.Disk((0, 0), 0.2, name="rod")
mesh = sb.scattering_mesh([], cell, size=0.25, inclusions=[rod], periodic=True)
basis = sb.SplineBasis(mesh, sb.ElementTriSpline(7, 1))
A = sb.assemble(laplace, basis)
M = sb.assemble(mass, basis) + 11 * sb.assemble(mass, basis.with_elements("rod"))


def frequencies(q):
    factors = np.exp(1j * q)
    periodic = [("left", "right", factors[0]), ("bottom", "top", factors[1])]
    values, _ = sb.SplineSpace(basis, periodic=periodic).eigen(A, M, near=-1.0, count=4)
    return np.sqrt(np.abs(values)) / (2 * np.pi)


corners, path = np.pi * np.array([[0, 1, 1, 0], [0, 0, 1, 0]]), np.linspace(0, 3, 19)
wave_vectors = np.transpose([np.interp(path, range(4), row) for row in corners])
bands = np.array([frequencies(q) for q in wave_vectors])
gap = np.array([bands[:, 0].max(), bands[:, 1].min()])
print(f"first gap {gap[0]:.9f} to {gap[1]:.9f} (multipole method: 0.280661733 to 0.417162514)")

figure, ax = plt.subplots(layout="constrained")
ax.plot(path, bands, "C0.-")
ax.axhspan(*gap, color="C1", alpha=0.3)
ax.set_xticks(range(4), ["$\\Gamma$", "X", "M", "$\\Gamma$"])
ax.set(
    title="Bands and the first gap",
    xlabel="wave vector",
    ylabel="$\\omega / 2 \\pi c$",
    xlim=(0, 3),
)
figure.savefig("photonic_crystal.png")
