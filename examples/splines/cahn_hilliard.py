"""
How do two mixed phases separate?
=================================

The Cahn-Hilliard equation is ``c_t = laplace(c^3 - c - e^2 laplace c)``, here on a periodic square.
C^1 splines take the equation of fourth order as it stands. The scheme is linear and stabilised, so
one factorisation serves every step.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import dd, dot, grad, trace
from skfem.models import laplace, mass

from skfem_bspline import ElementTriSpline, SplineBasis, SplineSpace, assemble

WIDTH, STEP, STABILITY = 0.025, 1e-4, 2.0

basis = SplineBasis(skfem.MeshTri().refined(4).with_defaults(), ElementTriSpline(5, 1), intorder=16)
space = SplineSpace(basis, periodic=[("left", "right"), ("bottom", "top")])
bending = assemble(lambda u, v, w: trace(dd(u)) * trace(dd(v)), basis)
inertia = assemble(mass, basis) / STEP + STABILITY * assemble(laplace, basis)
factors = space.factorize(inertia + WIDTH**2 * bending)


@skfem.LinearForm
def separation(v, w):
    return (1 - 3 * w.c**2) * dot(grad(w.c), grad(v))


@skfem.Functional
def energy(w):
    return (w.c**2 - 1) ** 2 / 4 + WIDTH**2 / 2 * dot(grad(w.c), grad(w.c))


c = space.project(np.random.default_rng(0).uniform(-0.3, 0.3, basis.dx.shape))
figure, axes = plt.subplots(1, 4, figsize=(14, 3.5), layout="constrained")
pictures, masses, energies = dict(zip((100, 200, 500), axes)), [], []
for step in range(1, 501):
    field = basis.interpolate(c)
    masses.append((field * basis.dx).sum())
    energies.append(energy.assemble(basis, c=field))
    c = factors.solve([inertia @ c, (separation, {"c": field})])
    if step in pictures:
        basis.plot(c, ax=pictures[step], nrefs=2, shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1)
        pictures[step].set(title=f"c at t = {step * STEP:g}", xlabel="x", ylabel="y", aspect=1)
        pictures[step].set(xticks=[0, 1], yticks=[0, 1])
print(f"the mass varies by {np.ptp(masses):.0e}")
print(f"the energy falls from {energies[0]:.4f} to {energies[-1]:.4f}")

axes[3].plot(STEP * np.arange(len(energies)), energies)
axes[3].set(title="Energy", xlabel="t", ylabel="free energy")
figure.savefig("cahn_hilliard.png")
